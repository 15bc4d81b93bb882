//! Which artifacts are still wanted.

use std::collections::HashSet;

use nestling_api::Hash;
use sqlx::{query, query_scalar};

use super::{Columns, Db, now};
use crate::error::Result;

const HOUR_MS: i64 = 3_600_000;
const UPLOAD_LIFE_MS: i64 = 6 * HOUR_MS;
const FIRMWARE_LIFE_MS: i64 = 30 * 24 * HOUR_MS;

/// Keeps an artifact that has just been uploaded, and that nothing refers to yet.
pub async fn pin(db: &mut Db, hash: &Hash) -> Result<()> {
    let insert = query("INSERT INTO uploads (hash, expires_at) VALUES (?, ?)");
    insert.bind(hash.as_str()).bind(now() + UPLOAD_LIFE_MS).execute(db).await?;
    Ok(())
}

/// Undoes one [`pin`]. Another holder may have uploaded the same bytes, and keeps its own.
pub async fn unpin(db: &mut Db, hash: &Hash) -> Result<()> {
    let sql = "DELETE FROM uploads WHERE seq = (SELECT min(seq) FROM uploads WHERE hash = ?)";
    query(sql).bind(hash.as_str()).execute(db).await?;
    Ok(())
}

pub async fn is_live(db: &mut Db, hash: &Hash) -> Result<bool> {
    let sql = "SELECT EXISTS (SELECT 1 FROM live_artifacts WHERE hash = ?)";
    Ok(query_scalar(sql).bind(hash.as_str()).fetch_one(db).await?)
}

pub async fn live(db: &mut Db) -> Result<HashSet<Hash>> {
    let rows = query("SELECT DISTINCT hash FROM live_artifacts").fetch_all(db).await?;
    rows.iter().map(|row| row.parse("hash")).collect()
}

/// Forgets the uploads that nothing claimed, and the firmware that has long gone unused.
pub async fn expire(db: &mut Db) -> Result<()> {
    query("DELETE FROM uploads WHERE expires_at < ?").bind(now()).execute(&mut *db).await?;
    let sql = "DELETE FROM firmware WHERE used_at < ?
               AND NOT EXISTS (SELECT 1 FROM baselines WHERE firmware = hash)";
    query(sql).bind(now() - FIRMWARE_LIFE_MS).execute(db).await?;
    Ok(())
}

pub async fn forget_uploads(db: &mut Db) -> Result<()> {
    query("DELETE FROM uploads").execute(db).await?;
    Ok(())
}

pub async fn add_firmware(db: &mut Db, hash: &Hash) -> Result<()> {
    let sql = "INSERT INTO firmware VALUES (?1, ?2) ON CONFLICT DO UPDATE SET used_at = ?2";
    query(sql).bind(hash.as_str()).bind(now()).execute(&mut *db).await?;
    unpin(db, hash).await
}

/// Marks a firmware as used. Returns whether it was ever uploaded as one.
pub async fn use_firmware(db: &mut Db, hash: &Hash) -> Result<bool> {
    let update = query("UPDATE firmware SET used_at = ? WHERE hash = ?");
    Ok(update.bind(now()).bind(hash.as_str()).execute(db).await?.rows_affected() > 0)
}
