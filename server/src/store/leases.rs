//! Leases: who holds a task, and until when.

use axum::http::StatusCode;
use nestling_api::task::{Claim, MeasureTask, Renewal, Task, TrainTask, Work};
use nestling_api::{Hash, Uuid};
use sqlx::sqlite::SqliteRow;
use sqlx::{query, query_scalar};
use std::time::Duration;

use super::regressions::Side;
use super::{Columns, Db, json, now};
use crate::error::{Error, Result};

/// What a task is part of.
#[derive(Clone, Copy)]
pub enum Owner {
    Job(Uuid),
    Regression(Uuid, Side),
}

impl Owner {
    pub fn job(self) -> Option<Uuid> {
        match self {
            Self::Job(job) => Some(job),
            Self::Regression(..) => None,
        }
    }
}

/// A task that has been claimed at least once.
pub struct Held {
    pub id: Uuid,
    pub owner: Owner,
    pub board: String,
    pub holder: Claim,
    pub failures: u32,
    /// The holder has already ended this lease.
    pub finished: bool,
    /// The lease ran out, and nobody has claimed the task since.
    pub lapsed: bool,
    pub log_lines: u32,
    pub checkpoint: Option<Hash>,
    /// The model to measure.
    pub model: Option<Uuid>,
}

fn held(row: &SqliteRow) -> Result<Held> {
    let owner = match row.at("job_id")? {
        Some(job) => Owner::Job(job),
        None => Owner::Regression(row.at("regression_id")?, row.parse("side")?),
    };
    let finished = row.at("lease_finished")?;
    Ok(Held {
        id: row.at("id")?,
        owner,
        board: row.at("board")?,
        holder: row.json("holder")?,
        failures: row.at("failures")?,
        finished,
        lapsed: !finished && row.at::<&str>("state")? == "queued",
        log_lines: row.at("lease_log_lines")?,
        checkpoint: row.parse_optional("checkpoint")?,
        model: row.at("model_id")?,
    })
}

fn from_now(time: Duration) -> i64 {
    now() + time.as_millis() as i64
}

/// Whether [`claim`] would find a task.
pub async fn is_claimable(db: &mut Db, board: &str, lease: Uuid) -> Result<bool> {
    let sql = "SELECT EXISTS (SELECT 1 FROM tasks
                   WHERE state = 'queued' AND board = ? AND not_before <= ?)
               OR EXISTS (SELECT 1 FROM tasks WHERE lease = ?)";
    Ok(query_scalar(sql).bind(board).bind(now()).bind(lease).fetch_one(db).await?)
}

/// The task that an earlier sending of this claim was given, if it still runs.
pub async fn replay(db: &mut Db, board: &str, claim: &Claim) -> Result<Option<Held>> {
    let select = query("SELECT * FROM tasks WHERE lease = ?");
    let Some(row) = select.bind(claim.lease).fetch_optional(&mut *db).await? else {
        return Ok(None);
    };
    let task = held(&row)?;
    if task.holder.worker != claim.worker || task.board != board {
        return Err(Error::field("lease", "belongs to another claim", "choose a new random id"));
    }
    if row.at::<&str>("state")? == "running" {
        return Ok(Some(task));
    }
    query("UPDATE tasks SET lease = NULL WHERE id = ?").bind(task.id).execute(db).await?;
    Ok(None)
}

/// Gives the claim the most urgent task for `board` and, of those, the oldest.
pub async fn claim(
    db: &mut Db,
    board: &str,
    claim: &Claim,
    life: Duration,
) -> Result<Option<Held>> {
    let row = query(
        "UPDATE tasks SET state = 'running', attempts = attempts + 1, lease = ?, holder = ?,
             lease_expires_at = ?, lease_finished = 0, lease_log_lines = 0
         WHERE seq = (SELECT seq FROM tasks WHERE state = 'queued' AND board = ? AND not_before <= ?
                      ORDER BY priority DESC, seq LIMIT 1)
         RETURNING *",
    )
    .bind(claim.lease)
    .bind(json(claim))
    .bind(from_now(life))
    .bind(board)
    .bind(now())
    .fetch_all(db)
    .await?;
    row.first().map(held).transpose()
}

/// The task as its holder is told of it.
pub async fn describe(db: &mut Db, task: &Held, life: Duration) -> Result<Task> {
    let sql = "SELECT t.attempts, t.init_weights, t.firmware, j.spec, d.artifact, m.file, m.samples
               FROM tasks t LEFT JOIN jobs j ON j.id = t.job_id
               LEFT JOIN datasets d ON d.id = j.dataset_id LEFT JOIN models m ON m.id = t.model_id
               WHERE t.id = ?";
    let row = query(sql).bind(task.id).fetch_one(db).await?;
    let work = match task.model {
        None => Work::Train(Box::new(TrainTask {
            spec: row.json("spec")?,
            dataset: row.parse("artifact")?,
            checkpoint: task.checkpoint.clone(),
            init_weights: row.parse_optional("init_weights")?,
        })),
        Some(_) => Work::Measure(MeasureTask {
            board: task.board.clone(),
            model: row.parse("file")?,
            samples: row.parse("samples")?,
            firmware: row.parse_optional("firmware")?,
        }),
    };
    Ok(Task {
        id: task.id,
        job: task.owner.job(),
        lease: task.holder.lease,
        lease_seconds: life.as_secs_f64(),
        attempt: row.at("attempts")?,
        work,
    })
}

/// The task, if `lease` is its latest.
pub async fn get(db: &mut Db, id: Uuid, lease: Uuid) -> Result<Held> {
    let gone = || Error::refuse(StatusCode::GONE, format!("task {id} was cancelled or deleted"));
    let row = query("SELECT * FROM tasks WHERE id = ?").bind(id).fetch_optional(db).await?;
    let row = row.ok_or_else(gone)?;
    if row.at::<Option<Uuid>>("lease")? != Some(lease) {
        return Err(passed_on());
    }
    match (row.at("state")?, row.at("lease_finished")?) {
        ("cancelled", _) => Err(gone()),
        ("failed", false) => Err(passed_on()),
        _ => held(&row),
    }
}

pub fn passed_on() -> Error {
    Error::conflict("this lease has ended, and the task has passed on")
}

/// The running tasks whose leases have run out.
pub async fn expired(db: &mut Db) -> Result<Vec<Held>> {
    let select = query("SELECT * FROM tasks WHERE state = 'running' AND lease_expires_at < ?");
    select.bind(now()).fetch_all(db).await?.iter().map(held).collect()
}

/// Gives every holder a whole lease, for none could renew while the server was down.
pub async fn extend_all(db: &mut Db, life: Duration) -> Result<()> {
    let update = query("UPDATE tasks SET lease_expires_at = ? WHERE state = 'running'");
    update.bind(from_now(life)).execute(db).await?;
    Ok(())
}

/// Extends a lease, or revives one that has lapsed.
pub async fn renew(db: &mut Db, task: &Held, renewal: &Renewal, life: Duration) -> Result<()> {
    // A task that keeps getting further is not the kind that retries are bounded against.
    let advanced = renewal.checkpoint.is_some() && renewal.checkpoint != task.checkpoint;
    let failures = if advanced { 0 } else { task.failures.saturating_sub(task.lapsed.into()) };
    let log_lines = renewal.log_offset.saturating_add(renewal.log.len() as u32);
    query(
        "UPDATE tasks SET state = 'running', lease_expires_at = ?, failures = ?,
             progress = coalesce(?, progress), checkpoint = coalesce(?, checkpoint),
             lease_log_lines = max(lease_log_lines, ?)
         WHERE id = ?",
    )
    .bind(from_now(life))
    .bind(failures)
    .bind(renewal.progress.as_ref().map(json))
    .bind(renewal.checkpoint.as_ref().map(Hash::as_str))
    .bind(log_lines)
    .bind(task.id)
    .execute(db)
    .await?;
    Ok(())
}

/// Records that the holder itself ended the lease, so that a repeat of its request is harmless.
pub async fn mark_finished(db: &mut Db, task: &Held) -> Result<()> {
    query("UPDATE tasks SET lease_finished = 1 WHERE id = ?").bind(task.id).execute(db).await?;
    Ok(())
}

/// Queues a task again after `pause`. An `error` counts as a failure.
pub async fn requeue(db: &mut Db, task: &Held, error: Option<&str>, pause: Duration) -> Result<()> {
    let sql = "UPDATE tasks SET state = 'queued', progress = NULL, error = ?1, not_before = ?2,
                   failures = failures + (?1 IS NOT NULL) WHERE id = ?3";
    query(sql).bind(error).bind(from_now(pause)).bind(task.id).execute(db).await?;
    Ok(())
}

/// Ends a task for good: as failed if there is an `error`, and otherwise as done.
pub async fn close(db: &mut Db, task: &Held, error: Option<&str>) -> Result<()> {
    let sql = "UPDATE tasks SET state = iif(?1 IS NULL, 'done', 'failed'), error = ?1,
                   progress = NULL, checkpoint = NULL, init_weights = NULL WHERE id = ?2";
    query(sql).bind(error).bind(task.id).execute(db).await?;
    Ok(())
}
