//! The SQLite database. All SQL is in this module.

pub mod artifacts;
pub mod baselines;
pub mod datasets;
pub mod jobs;
pub mod leases;
pub mod models;
pub mod regressions;
pub mod studies;
pub mod tasks;
pub mod tokens;

use std::fmt::Display;
use std::path::Path;
use std::str::FromStr;
use std::time::Duration;

use nestling_api::Time;
use nestling_api::page::MAX_LIMIT;
use serde::Serialize;
use serde::de::DeserializeOwned;
use sqlx::migrate::{MigrateError, Migrator};
use sqlx::pool::PoolConnection;
use sqlx::sqlite::{
    SqliteConnectOptions, SqliteJournalMode, SqlitePoolOptions, SqliteRow, SqliteSynchronous,
};
use sqlx::{Decode, QueryBuilder, Row, Sqlite, SqliteConnection, SqlitePool, Transaction, Type};

use crate::error::{Error, Result};

pub const FILE_NAME: &str = "nestling.db";
static MIGRATOR: Migrator = sqlx::migrate!("../migrations");

/// A connection, or a transaction on one.
pub type Db = SqliteConnection;
/// One of the few read-only connections, for which requests queue.
pub type Reader = PoolConnection<Sqlite>;

pub struct Store {
    /// One connection, so that writers queue fairly here instead of polling SQLite's lock.
    writer: SqlitePool,
    readers: SqlitePool,
}

impl Store {
    /// Opens the database in `directory`, creating or upgrading it.
    pub async fn open(directory: &Path) -> Result<Self> {
        check_not_lost(directory)?;
        let options = SqliteConnectOptions::new()
            .filename(directory.join(FILE_NAME))
            .foreign_keys(true)
            .busy_timeout(Duration::from_secs(10));
        let pool = |size| SqlitePoolOptions::new().max_connections(size).test_before_acquire(false);
        let durable = options
            .clone()
            .create_if_missing(true)
            .journal_mode(SqliteJournalMode::Wal)
            .synchronous(SqliteSynchronous::Full);
        let writer = pool(1).idle_timeout(None).max_lifetime(None).connect_with(durable).await?;
        MIGRATOR.run(&writer).await.map_err(|error| match error {
            MigrateError::VersionMissing(_) | MigrateError::VersionMismatch(_) => Error::internal(
                "its database was written by another release of Nestling\n\
                 help: use that release or a newer one, or another directory",
            ),
            other => Error::internal(other),
        })?;
        // A reader has 8 MiB of cache, and hands over a whole page of rows without waiting.
        let reading = options.read_only(true).pragma("cache_size", "-8192");
        let readers = pool(4).connect_with(reading.row_buffer_size(MAX_LIMIT as usize)).await?;
        Ok(Self { writer, readers })
    }

    pub async fn read(&self) -> Result<Reader> {
        Ok(self.readers.acquire().await?)
    }

    pub async fn write(&self) -> Result<Transaction<'static, Sqlite>> {
        Ok(self.writer.begin_with("BEGIN IMMEDIATE").await?)
    }

    /// Writes a consistent copy of the database to a new file.
    pub async fn copy_to(&self, path: &Path) -> Result<()> {
        let path = path.to_str().ok_or_else(|| Error::internal("the data path is not UTF-8"))?;
        sqlx::query("VACUUM INTO ?").bind(path).execute(&self.readers).await?;
        Ok(())
    }

    /// What SQLite's own checks find wrong.
    pub async fn faults(&self) -> Result<Vec<String>> {
        let sql = "SELECT integrity_check FROM pragma_integrity_check WHERE integrity_check <> 'ok'
                   UNION ALL SELECT 'a row of ' || \"table\" || ' refers to nothing'
                   FROM pragma_foreign_key_check";
        Ok(sqlx::query_scalar(sql).fetch_all(&self.readers).await?)
    }

    pub async fn close(&self) {
        self.readers.close().await;
        self.writer.close().await;
    }
}

/// A new database would refer to none of the artifacts, and they would all be deleted.
fn check_not_lost(directory: &Path) -> Result<()> {
    let files = directory.join(crate::artifacts::DIRECTORY);
    let has_database = directory.join(FILE_NAME).metadata().is_ok_and(|file| file.len() > 0);
    if has_database || !files.read_dir().is_ok_and(|mut files| files.next().is_some()) {
        return Ok(());
    }
    Err(Error::internal(format!(
        "it has artifacts, but {FILE_NAME} is missing or empty\n\
         help: put the database back; to start afresh, move {} away",
        files.display()
    )))
}

/// Which stretch of a list is wanted.
#[derive(Clone, Copy)]
pub struct Window {
    pub limit: u32,
    pub offset: u32,
}

impl Window {
    fn push_to(self, sql: &mut QueryBuilder<Sqlite>) {
        // Without the `+`, SQLite would compile the statement anew whenever the limit is bound.
        sql.push(" LIMIT +").push_bind(self.limit).push(" OFFSET ").push_bind(self.offset);
    }

    pub fn page<T>(self, items: Vec<T>, total: i64) -> nestling_api::Page<T> {
        nestling_api::Page::new(items, self.offset.into(), total as u64)
    }

    /// The page of a list that is held whole.
    pub fn cut<T>(
        self,
        all: impl IntoIterator<Item = T, IntoIter: ExactSizeIterator>,
    ) -> nestling_api::Page<T> {
        let all = all.into_iter();
        let total = all.len() as i64;
        let items = all.skip(self.offset as usize).take(self.limit as usize);
        self.page(items.collect(), total)
    }
}

fn now() -> i64 {
    Time::now().millis()
}

fn json(value: &impl Serialize) -> String {
    serde_json::to_string(value).expect("wire types serialise")
}

/// Reads a row's columns as our types.
trait Columns {
    fn at<'r, T: Decode<'r, Sqlite> + Type<Sqlite>>(&'r self, column: &str) -> Result<T>;

    fn time(&self, column: &str) -> Result<Option<Time>> {
        Ok(self.at::<Option<i64>>(column)?.map(Time::from_millis))
    }

    /// A NULL reads as JSON's `null`.
    fn json<T: DeserializeOwned>(&self, column: &str) -> Result<T> {
        serde_json::from_str(self.at::<Option<&str>>(column)?.unwrap_or("null"))
            .map_err(|error| Error::internal(format!("column {column}: {error}")))
    }

    fn parse<T: FromStr<Err: Display>>(&self, column: &str) -> Result<T> {
        self.parse_optional(column)?.ok_or_else(|| Error::internal(format!("{column} is NULL")))
    }

    fn parse_optional<T: FromStr<Err: Display>>(&self, column: &str) -> Result<Option<T>> {
        let parsed = self.at::<Option<&str>>(column)?.map(str::parse).transpose();
        parsed.map_err(|error| Error::internal(format!("column {column}: {error}")))
    }
}

impl Columns for SqliteRow {
    fn at<'r, T: Decode<'r, Sqlite> + Type<Sqlite>>(&'r self, column: &str) -> Result<T> {
        Ok(self.try_get(column)?)
    }
}

/// The refusal of an `Idempotency-Key` that came before with another request.
fn key_reused() -> Error {
    Error::field("Idempotency-Key", "was used before, for another request", "use a new key")
}
