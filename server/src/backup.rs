//! Backups: a tar file of the database at one instant, with the artifacts that it refers to.

use std::fs::{self, File};
use std::io::{self, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use axum::body::Body;
use futures_util::{StreamExt, stream};
use nestling_api::Hash;
use tempfile::TempDir;
use tokio_util::io::{ReaderStream, SyncIoBridge};

use crate::app::App;
use crate::artifacts;
use crate::error::{Error, Result, blocking};
use crate::store::{self, Store, artifacts as references};

/// Streams a backup while the server goes on working. A failure breaks the stream off.
pub(crate) async fn stream(app: Arc<App>) -> Result<Body> {
    let (reader, writer) = tokio::io::duplex(1 << 18);
    let (ready, snapshot_taken) = tokio::sync::oneshot::channel();
    let packing = tokio::spawn(async move {
        let (scratch, names) = snapshot(&app).await?;
        let _ = ready.send(());
        let writer = SyncIoBridge::new(writer);
        blocking(move || Ok(pack(scratch.path(), &names, writer)?)).await
    });
    let packed = async { packing.await.map_err(Error::internal)? };
    if snapshot_taken.await.is_err() {
        return packed.await.map(|()| Body::empty());
    }
    let end = stream::once(packed).filter_map(async |packed: Result<()>| {
        let error = packed.err()?;
        tracing::error!(%error, "a backup broke off");
        Some(Err(io::Error::other(error)))
    });
    Ok(Body::from_stream(ReaderStream::with_capacity(reader, 1 << 16).chain(end)))
}

/// A folder with all that the backup holds, and the names in it. Since it has its own links to the
/// artifacts, a slow download holds up no deletion.
async fn snapshot(app: &App) -> Result<(TempDir, Vec<PathBuf>)> {
    let _paused = app.artifacts.pause_collection().await;
    let scratch = app.artifacts.scratch_directory()?;
    app.store.copy_to(&scratch.path().join(store::FILE_NAME)).await?;
    let copy = Store::open(scratch.path()).await?;
    let mut db = copy.write().await?;
    // An upload that nothing refers to yet may still be on its way.
    references::forget_uploads(&mut db).await?;
    let hashes = references::live(&mut db).await?;
    db.commit().await?;
    copy.close().await;
    let mut names: Vec<PathBuf> = hashes.iter().map(entry_name).collect();
    let data = app.config.data.clone();
    blocking(move || {
        fs::create_dir(scratch.path().join(artifacts::DIRECTORY))?;
        for name in &names {
            let (file, link) = (data.join(name), scratch.path().join(name));
            fs::hard_link(&file, &link).or_else(|_| fs::copy(&file, &link).map(drop))?;
        }
        names.push(store::FILE_NAME.into());
        Ok((scratch, names))
    })
    .await
}

fn entry_name(hash: &Hash) -> PathBuf {
    Path::new(artifacts::DIRECTORY).join(hash.as_str())
}

fn pack(folder: &Path, names: &[PathBuf], writer: impl Write) -> io::Result<()> {
    let mut archive = tar::Builder::new(BufWriter::with_capacity(1 << 16, writer));
    archive.sparse(false);
    names.iter().try_for_each(|name| archive.append_path_with_name(folder.join(name), name))?;
    archive.into_inner()?.flush()
}

/// Unpacks a backup into `data`, which must be empty or absent, and checks that it is whole.
/// If it is not, `data` is left empty.
pub fn restore(backup: impl Read, data: &Path) -> Result<()> {
    fs::create_dir_all(data)?;
    if fs::read_dir(data)?.flatten().any(|entry| entry.file_name() != "lost+found") {
        let detail = format!("{} is not empty", data.display());
        return Err(Error::conflict(detail).help("restore into a new directory"));
    }
    let staging = TempDir::new_in(data)?;
    unpack(backup, staging.path())
        .and_then(|()| check(staging.path()))
        .map_err(|error| Error::internal(format!("the backup cannot be restored: {error}")))?;
    for name in [artifacts::DIRECTORY, store::FILE_NAME] {
        fs::rename(staging.path().join(name), data.join(name))?;
    }
    Ok(File::open(data)?.sync_all()?)
}

/// Takes only the two kinds of name that a backup has, so nothing lands outside `directory`.
fn unpack(backup: impl Read, directory: &Path) -> Result<()> {
    fs::create_dir(directory.join(artifacts::DIRECTORY))?;
    for entry in tar::Archive::new(backup).entries()? {
        let mut entry = entry.map_err(|_| Error::internal("it is cut short, or not a tar file"))?;
        let name = entry.path()?.into_owned();
        let hash = name.file_name().and_then(|name| name.to_str()?.parse::<Hash>().ok());
        if name != hash.as_ref().map_or(store::FILE_NAME.into(), entry_name) {
            return Err(Error::internal(format!("{} is no part of a backup", name.display())));
        }
        let path = directory.join(&name);
        let mut file = File::create(&path)?;
        let whole = io::copy(&mut entry, &mut file)? == entry.size();
        file.sync_all()?;
        let found = Hash::of_reader(File::open(&path)?)?;
        if !whole || hash.is_some_and(|hash| hash != found) {
            return Err(Error::internal(format!("{} is damaged or cut short", name.display())));
        }
    }
    Ok(())
}

fn check(directory: &Path) -> Result<()> {
    if !directory.join(store::FILE_NAME).exists() {
        return Err(Error::internal("it has no database"));
    }
    match faults(directory)?.into_iter().next() {
        Some(fault) => Err(Error::Internal(fault)),
        None => Ok(()),
    }
}

/// What is wrong with a data directory: the database's own checks, and any missing artifact.
pub fn faults(data: &Path) -> Result<Vec<String>> {
    tokio::runtime::Builder::new_current_thread().enable_all().build()?.block_on(async {
        let store = Store::open(data).await?;
        let mut faults = store.faults().await?;
        let mut db = store.write().await?;
        references::forget_uploads(&mut db).await?;
        let wanted = references::live(&mut db).await?;
        db.rollback().await?;
        store.close().await;
        let missing = wanted.iter().filter(|hash| !data.join(entry_name(hash)).exists());
        faults.extend(missing.map(|hash| format!("the artifact {hash} is missing")));
        Ok(faults)
    })
}
