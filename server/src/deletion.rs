//! Deleting what users stored, with its files.
//!
//! A deletion must be written to the database before any file goes, and is most needed when the
//! disk is full. So some room is held in reserve for it.

use nestling_api::Uuid;
use tokio::fs;

use crate::app::App;
use crate::error::Result;
use crate::store::{datasets, jobs, studies};

const RESERVE_NAME: &str = "nestling.reserve";
const RESERVE_BYTES: usize = 8 << 20;

#[derive(Clone, Copy)]
pub enum Target<'a> {
    Job(Uuid),
    Study(Uuid),
    Dataset { key: &'a str, with_jobs: bool },
}

pub async fn delete(app: &App, target: Target<'_>) -> Result<()> {
    match forget(app, target).await {
        Err(error) if error.is_disk_full() => {
            fs::remove_file(app.config.data.join(RESERVE_NAME)).await.map_err(|_| error)?;
            forget(app, target).await?;
        }
        other => other?,
    }
    if let Target::Dataset { .. } = target {
        // An open file would keep its space.
        app.catalog.close_files();
    }
    app.artifacts.sweep(&app.store).await?;
    keep_reserve(app).await;
    Ok(())
}

async fn forget(app: &App, target: Target<'_>) -> Result<()> {
    let mut db = app.store.write().await?;
    match target {
        Target::Job(id) => jobs::delete(&mut db, id).await?,
        Target::Study(id) => studies::delete(&mut db, id).await?,
        Target::Dataset { key, with_jobs } => datasets::delete(&mut db, key, with_jobs).await?,
    }
    app.commit(db).await
}

/// Takes as much of the reserve as there is room for.
pub async fn keep_reserve(app: &App) {
    let path = app.config.data.join(RESERVE_NAME);
    if fs::metadata(&path).await.is_ok_and(|file| file.len() == RESERVE_BYTES as u64) {
        return;
    }
    // Zeros would take no room on a file system that compresses.
    let mut noise = vec![0; RESERVE_BYTES];
    rand::fill(&mut noise[..]);
    if let Err(error) = fs::write(&path, noise).await {
        tracing::warn!(%error, "cannot hold room in reserve for deletions");
    }
}
