//! Importing datasets, and reading their samples.

use std::collections::HashMap;
use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use axum::body::Body;
use axum::http::StatusCode;
use nestling_api::artifact::Artifact;
use nestling_api::catalog::{Dataset, PresetRequest};
use nestling_api::dataset::{DatasetTask, Sample, Split};
use nestling_api::resolve::check_name;
use nestling_api::{Hash, Page, Time, Uuid};
use nestling_datasets::{Dataset as DatasetFile, FetchError, Preset};
use tempfile::TempPath;

use crate::app::App;
use crate::artifacts::Incoming;
use crate::error::{Error, Result, blocking};
use crate::store::{Db, Window, artifacts, datasets};

const OPEN_FILES: usize = 8;

#[derive(Default)]
pub struct Catalog {
    /// One import uses every core, so a second would only double the memory.
    importing: tokio::sync::Mutex<()>,
    open: Mutex<HashMap<Hash, Arc<DatasetFile>>>,
}

impl Catalog {
    pub fn close_files(&self) {
        self.open_files().clear();
    }

    fn open_files(&self) -> MutexGuard<'_, HashMap<Hash, Arc<DatasetFile>>> {
        self.open.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Imports the archive that `body` streams.
pub async fn upload(app: Arc<App>, name: String, body: Body) -> Result<Dataset> {
    check_new_name(&mut *app.store.read().await?, &name).await?;
    let archive = app.artifacts.receive(body, app.config.limits.upload_bytes).await?;
    // On a task of its own, so that a client that hangs up cannot cut the clean-up short.
    tokio::spawn(import(app, name, archive.path)).await.map_err(Error::internal)?
}

/// Fetches a well-known dataset and imports it.
pub async fn fetch_preset(app: Arc<App>, request: PresetRequest) -> Result<Dataset> {
    let preset = Preset::named(&request.preset).ok_or_else(|| {
        let names: Vec<&str> = Preset::all().iter().map(|preset| preset.name).collect();
        let message = format!("there is no preset called {:?}", request.preset);
        Error::field("preset", message, format!("choose from {}", names.join(", ")))
    })?;
    let name = request.name.unwrap_or(request.preset);
    check_new_name(&mut *app.store.read().await?, &name).await?;
    let (downloads, archive) = (app.artifacts.scratch_directory()?, app.artifacts.scratch_file()?);
    let mirror = app.config.preset_mirror.clone();
    let archive = blocking(move || {
        let folder =
            preset.fetch(downloads.path(), mirror.as_deref(), |_| {}).map_err(unfetched)?;
        let mut writer = BufWriter::new(archive.as_file());
        nestling_datasets::pack_folder(&folder, &mut writer)?;
        writer.flush()?;
        drop(writer);
        Ok(archive.into_temp_path())
    });
    tokio::spawn(import(app, name, archive.await?)).await.map_err(Error::internal)?
}

fn unfetched(error: FetchError) -> Error {
    let detail = match error {
        FetchError::Disk { cause, .. } => return cause.into(),
        error => error.to_string().lines().next().unwrap_or_default().to_owned(),
    };
    Error::refuse(StatusCode::FAILED_DEPENDENCY, detail)
        .help("try again, or fetch it on another machine with `nestling dataset add`")
}

async fn check_new_name(db: &mut Db, name: &str) -> Result<()> {
    check_name("name", name)?;
    if Uuid::parse_str(name).is_ok() {
        return Err(Error::field("name", "could be mistaken for an id", "choose another name"));
    }
    match datasets::find(db, name).await? {
        None => Ok(()),
        Some(_) => Err(Error::conflict(format!("there is already a dataset called {name:?}"))
            .help("choose another name, or delete that dataset first")),
    }
}

async fn import(app: Arc<App>, name: String, archive: TempPath) -> Result<Dataset> {
    let turn = app.catalog.importing.lock().await;
    let (scratch, limits) = (app.artifacts.scratch_directory()?, app.config.limits.clone());
    let output = scratch.path().join("dataset");
    let (summary, incoming) = blocking(move || {
        let summary = nestling_datasets::import(&archive, &output, &limits)?;
        Ok((summary, hashed(&output)?))
    })
    .await?;
    drop(turn);
    let Artifact { hash, bytes } = app.artifacts.keep(&app.store, incoming).await?;
    let (id, created_at) = (Uuid::new_v4(), Time::now());
    let dataset = Dataset { id, name, artifact: hash.clone(), bytes, created_at, summary };
    let mut db = app.store.write().await?;
    artifacts::unpin(&mut db, &hash).await?;
    // Another upload may have taken the name meanwhile.
    let free = check_new_name(&mut db, &dataset.name).await;
    if free.is_ok() {
        datasets::insert(&mut db, &dataset).await?;
        tracing::info!(dataset = %id, name = dataset.name, "imported a dataset");
    }
    db.commit().await?;
    app.artifacts.collect(&app.store, free.is_err().then_some(hash)).await;
    free.map(|()| dataset)
}

fn hashed(path: &Path) -> Result<Incoming> {
    let file = File::open(path)?;
    let artifact = Artifact { bytes: file.metadata()?.len(), hash: Hash::of_reader(file)? };
    Ok(Incoming { path: TempPath::try_from_path(path)?, artifact })
}

async fn open(app: &App, key: &str) -> Result<Arc<DatasetFile>> {
    let hash = datasets::get(&mut *app.store.read().await?, key).await?.artifact;
    if let Some(file) = app.catalog.open_files().get(&hash) {
        return Ok(Arc::clone(file));
    }
    let path = app.artifacts.path(&hash);
    let file = Arc::new(blocking(move || Ok(DatasetFile::open(&path)?)).await?);
    let mut open = app.catalog.open_files();
    if open.len() >= OPEN_FILES {
        open.clear();
    }
    open.insert(hash, Arc::clone(&file));
    Ok(file)
}

/// The samples of a split or, given a `class`, those that show it.
pub async fn samples(
    app: &App,
    key: &str,
    split: Split,
    class: Option<u32>,
    window: Window,
) -> Result<Page<Sample>> {
    let file = open(app, key).await?;
    blocking(move || {
        let shows = |index: usize, class: u32| match file.task() {
            DatasetTask::Classification => file.label(split, index) == class as usize,
            DatasetTask::Detection => file.boxes(split, index).iter().any(|b| b.class == class),
        };
        let chosen = (0..file.len(split)).filter(|&at| class.is_none_or(|class| shows(at, class)));
        let Page { items, total, next_offset } = window.cut(Vec::from_iter(chosen));
        let items = items.into_iter().map(|at| file.sample(split, at)).collect::<Result<_, _>>()?;
        Ok(Page { items, total, next_offset })
    })
    .await
}

pub async fn png(app: &App, key: &str, split: Split, index: u32) -> Result<Vec<u8>> {
    let file = open(app, key).await?;
    if index as usize >= file.len(split) {
        return Err(Error::not_found("sample", format_args!("{index} in {split}"))
            .help(format!("the split has {}, counted from 0", file.len(split))));
    }
    blocking(move || Ok(file.png(split, index as usize)?)).await
}
