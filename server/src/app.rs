//! What every request shares.

use std::time::Duration;

use sqlx::{Sqlite, Transaction};
use tokio::sync::{Semaphore, watch};
use tokio_util::sync::CancellationToken;

use crate::artifacts::Artifacts;
use crate::cache::Caches;
use crate::catalog::Catalog;
use crate::error::Result;
use crate::presence::Presence;
use crate::server::Config;
use crate::store::Store;
use crate::telemetry::Telemetry;
use crate::tokens;

pub struct App {
    pub config: Config,
    pub store: Store,
    pub artifacts: Artifacts,
    pub catalog: Catalog,
    pub presence: Presence,
    pub telemetry: Telemetry,
    pub caches: Caches,
    /// Bounds how many photos are decoded at once, for each may take hundreds of megabytes.
    pub decoders: Semaphore,
    pub shutdown: CancellationToken,
    /// The token of the worker and the agent that run in this process. It is never stored.
    pub own_secret: String,
    changes: watch::Sender<()>,
}

impl App {
    pub async fn open(config: Config) -> Result<Self> {
        Ok(Self {
            artifacts: Artifacts::open(&config.data)?,
            store: Store::open(&config.data).await?,
            catalog: Catalog::default(),
            presence: Presence::default(),
            telemetry: Telemetry::default(),
            caches: Caches::default(),
            decoders: Semaphore::new(2),
            shutdown: CancellationToken::new(),
            own_secret: tokens::new_secret(),
            changes: watch::Sender::new(()),
            config,
        })
    }

    /// Commits a change to jobs or tasks, and wakes whoever waits for one.
    pub async fn commit(&self, transaction: Transaction<'_, Sqlite>) -> Result<()> {
        transaction.commit().await?;
        self.changes.send_replace(());
        Ok(())
    }

    pub fn watch(&self) -> Watch {
        Watch { changes: self.changes.subscribe(), shutdown: self.shutdown.clone() }
    }
}

/// Sees every [`App::commit`] from its creation on.
pub struct Watch {
    changes: watch::Receiver<()>,
    shutdown: CancellationToken,
}

impl Watch {
    /// Waits for a change, for `limit` at most. Returns `false` when the server is stopping.
    pub async fn wait(&mut self, limit: Duration) -> bool {
        let change = tokio::time::timeout(limit, self.changes.changed());
        self.shutdown.run_until_cancelled(change).await.is_some()
    }
}
