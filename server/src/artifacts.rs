//! The artifact store: files named by their hash.
//!
//! A file is pinned in the database before it appears, and is deleted only inside a write
//! transaction that finds nothing referring to it. So an upload and a collection cannot cross.

use std::fs;
use std::io;
use std::path::{Path, PathBuf};

use axum::body::Body;
use axum::http::StatusCode;
use futures_util::StreamExt;
use nestling_api::Hash;
use nestling_api::artifact::{Artifact, Hasher};
use nestling_api::board::grouped;
use tempfile::{NamedTempFile, TempDir, TempPath};
use tokio::io::{AsyncWriteExt, BufWriter};
use tokio::sync::{RwLock, RwLockReadGuard};

use crate::error::{Error, Result, blocking};
use crate::store::{Store, artifacts as references};

pub const DIRECTORY: &str = "artifacts";

pub struct Artifacts {
    directory: PathBuf,
    /// Files on their way in. On the same file system, so that a rename finishes them.
    scratch: PathBuf,
    collection: RwLock<()>,
}

/// A file that is not yet in the store. Dropping it deletes it.
pub struct Incoming {
    pub path: TempPath,
    pub artifact: Artifact,
}

impl Artifacts {
    /// Opens the store in `data`, and clears what an earlier server left unfinished.
    pub fn open(data: &Path) -> Result<Self> {
        let (directory, scratch) = (data.join(DIRECTORY), data.join("incoming.tmp"));
        if scratch.exists() {
            fs::remove_dir_all(&scratch)?;
        }
        fs::create_dir_all(&scratch)?;
        fs::create_dir_all(&directory)?;
        Ok(Self { directory, scratch, collection: RwLock::new(()) })
    }

    pub fn path(&self, hash: &Hash) -> PathBuf {
        self.directory.join(hash.as_str())
    }

    pub fn scratch_directory(&self) -> Result<TempDir> {
        Ok(TempDir::new_in(&self.scratch)?)
    }

    pub fn scratch_file(&self) -> Result<NamedTempFile> {
        Ok(NamedTempFile::new_in(&self.scratch)?)
    }

    pub async fn read(&self, hash: &Hash) -> Result<Vec<u8>> {
        tokio::fs::read(self.path(hash)).await.map_err(|error| missing(error, hash))
    }

    /// Streams a request's body to a scratch file.
    pub async fn receive(&self, body: Body, limit: u64) -> Result<Incoming> {
        use axum::body::HttpBody;
        if body.size_hint().lower() > limit {
            return Err(too_large(limit));
        }
        let (file, path) = self.scratch_file()?.into_parts();
        let mut file = BufWriter::with_capacity(1 << 18, tokio::fs::File::from_std(file));
        let (mut chunks, mut hasher, mut bytes) = (body.into_data_stream(), Hasher::default(), 0);
        let mut written = Ok(());
        while let Some(chunk) = chunks.next().await {
            let chunk = chunk.map_err(|_| {
                Error::refuse(StatusCode::BAD_REQUEST, "the upload broke off").help("send it again")
            })?;
            bytes += chunk.len() as u64;
            if bytes > limit {
                return Err(too_large(limit));
            }
            // After a failed write the rest is still read, or the client would not hear the cause.
            if written.is_ok() {
                hasher.update(&chunk);
                written = file.write_all(&chunk).await;
                if written.is_err() {
                    file.get_ref().set_len(0).await?;
                }
            }
        }
        written?;
        file.flush().await?;
        Ok(Incoming { path, artifact: Artifact { hash: hasher.finish(), bytes } })
    }

    /// Moves a file into the store, durably, and pins it.
    pub async fn keep(&self, store: &Store, incoming: Incoming) -> Result<Artifact> {
        let Incoming { path, artifact } = incoming;
        tokio::fs::File::open(&path).await?.sync_all().await?;
        let mut db = store.write().await?;
        references::pin(&mut db, &artifact.hash).await?;
        db.commit().await?;
        path.persist(self.path(&artifact.hash)).map_err(io::Error::from)?;
        tokio::fs::File::open(&self.directory).await?.sync_all().await?;
        Ok(artifact)
    }

    /// Deletes those of `hashes` that nothing refers to. What is missed waits for a later sweep.
    pub async fn collect(&self, store: &Store, hashes: impl IntoIterator<Item = Hash>) {
        let hashes: Vec<Hash> = hashes.into_iter().collect();
        for batch in hashes.chunks(64) {
            if let Err(error) = self.collect_batch(store, batch).await {
                return tracing::warn!(%error, "cannot delete unused artifacts");
            }
        }
    }

    async fn collect_batch(&self, store: &Store, hashes: &[Hash]) -> Result<()> {
        let mut db = store.write().await?;
        let Ok(_collecting) = self.collection.try_write() else { return Ok(()) };
        for hash in hashes {
            if !references::is_live(&mut db, hash).await? {
                // Not on another thread, where it could outlast the transaction.
                match fs::remove_file(self.path(hash)) {
                    Err(error) if error.kind() == io::ErrorKind::NotFound => {}
                    removed => removed?,
                }
            }
        }
        Ok(())
    }

    /// Deletes every file that nothing refers to.
    pub async fn sweep(&self, store: &Store) -> Result<()> {
        let live = references::live(&mut *store.read().await?).await?;
        let directory = self.directory.clone();
        let unused = blocking(move || {
            let names = fs::read_dir(directory)?.flatten().map(|entry| entry.file_name());
            let hashes = names.filter_map(|name| name.to_str()?.parse().ok());
            Ok(hashes.filter(|hash| !live.contains(hash)).collect::<Vec<Hash>>())
        });
        self.collect(store, unused.await?).await;
        Ok(())
    }

    /// No file is deleted while the guard is held.
    pub async fn pause_collection(&self) -> RwLockReadGuard<'_, ()> {
        self.collection.read().await
    }
}

pub fn missing(error: io::Error, hash: &Hash) -> Error {
    match error.kind() {
        io::ErrorKind::NotFound => Error::not_found("artifact", hash),
        _ => error.into(),
    }
}

pub fn too_large(limit: u64) -> Error {
    let detail = format!("the body is larger than the limit of {} bytes", grouped(limit));
    Error::refuse(StatusCode::PAYLOAD_TOO_LARGE, detail)
}
