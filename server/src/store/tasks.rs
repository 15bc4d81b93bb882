//! The queue: adding, cancelling and counting tasks.

use nestling_api::job::Progress;
use nestling_api::regression::Subject;
use nestling_api::task::Queue;
use nestling_api::{Hash, Uuid};
use serde::Deserialize;
use sqlx::query;

use super::regressions::Side;
use super::{Columns, Db};
use crate::error::{Error, Result};

/// A training task's `board`.
pub const TRAINING: &str = "";
/// Above any job's, because a pipeline waits for the run and it is short.
const REGRESSION_PRIORITY: i32 = 1000;

/// A task that is queued or running.
#[derive(Deserialize)]
pub struct OpenTask {
    pub board: String,
    pub running: bool,
    /// Why its last attempt failed.
    pub error: Option<String>,
    pub progress: Option<Progress>,
}

pub async fn queue_training(
    db: &mut Db,
    job: Uuid,
    priority: i32,
    init_weights: Option<&Hash>,
) -> Result<()> {
    query(
        "INSERT INTO tasks (id, job_id, board, state, priority, init_weights)
         VALUES (?, ?, '', 'queued', ?, ?)",
    )
    .bind(Uuid::new_v4())
    .bind(job)
    .bind(priority)
    .bind(init_weights.map(Hash::as_str))
    .execute(db)
    .await?;
    Ok(())
}

/// Queues the measurement of a job's model, in place of an earlier one on the same board.
pub async fn queue_measurement(db: &mut Db, job: Uuid, board: &str) -> Result<()> {
    let sql = "DELETE FROM tasks WHERE job_id = ?1
               AND (+state = 'cancelled' OR (board = ?2 AND +state IN ('done', 'failed')))";
    query(sql).bind(job).bind(board).execute(&mut *db).await?;
    query(
        "INSERT INTO tasks (id, job_id, board, state, priority, model_id)
         SELECT ?1, ?2, ?3, 'queued', priority, (SELECT id FROM models WHERE job_id = ?2)
         FROM tasks WHERE job_id = ?2 AND board = '' ON CONFLICT DO NOTHING",
    )
    .bind(Uuid::new_v4())
    .bind(job)
    .bind(board)
    .execute(db)
    .await?;
    Ok(())
}

/// If a job has all the measurements that it asked for, deletes its open tasks, so that it goes
/// back to the state that it had. One on a budget's board stays: it has replaced a verdict.
pub async fn drop_further_measurements(db: &mut Db, job: Uuid) -> Result<()> {
    let sql = "WITH job AS (SELECT spec FROM jobs WHERE id = ?1)
               DELETE FROM tasks WHERE job_id = ?1 AND +state IN ('queued', 'running')
                   AND model_id IS NOT NULL
                   AND board IS NOT (SELECT spec ->> '$.budget.board' FROM job)
                   AND NOT EXISTS (
                       SELECT 1 FROM job, json_each(spec, '$.boards') WHERE value NOT IN (
                           SELECT board FROM measurements e WHERE e.model_id = tasks.model_id))";
    query(sql).bind(job).execute(db).await?;
    Ok(())
}

pub async fn queue_side(
    db: &mut Db,
    regression: Uuid,
    side: Side,
    board: &str,
    subject: &Subject,
) -> Result<()> {
    query(
        "INSERT INTO tasks (id, regression_id, side, board, state, priority, model_id, firmware)
         VALUES (?, ?, ?, ?, 'queued', ?, ?, ?)",
    )
    .bind(Uuid::new_v4())
    .bind(regression)
    .bind(side.as_str())
    .bind(board)
    .bind(REGRESSION_PRIORITY)
    .bind(subject.model)
    .bind(subject.firmware.as_ref().map(Hash::as_str))
    .execute(db)
    .await?;
    Ok(())
}

/// Cancels the open tasks of a job or of a regression run.
pub async fn cancel(db: &mut Db, owner: Uuid) -> Result<()> {
    let sql = "UPDATE tasks
               SET state = 'cancelled', progress = NULL, checkpoint = NULL, init_weights = NULL
               WHERE (job_id = ?1 OR regression_id = ?1) AND +state IN ('queued', 'running')";
    query(sql).bind(owner).execute(db).await?;
    Ok(())
}

pub async fn open_of_regression(db: &mut Db, regression: Uuid) -> Result<Vec<OpenTask>> {
    let sql = "SELECT board, state = 'running' AS running, error FROM tasks
               WHERE regression_id = ? AND +state IN ('queued', 'running') ORDER BY seq";
    let rows = query(sql).bind(regression).fetch_all(db).await?;
    let open = rows.iter().map(|row| {
        let (board, running, error) = (row.at("board")?, row.at("running")?, row.at("error")?);
        Ok::<_, Error>(OpenTask { board, running, error, progress: None })
    });
    open.collect()
}

/// The counts of open tasks. Who is online is not known here.
pub async fn queue(db: &mut Db) -> Result<Queue> {
    let sql = "SELECT state, board, count(*) AS count FROM tasks
               WHERE state IN ('queued', 'running') GROUP BY state, board";
    let mut queue = Queue::default();
    for row in query(sql).fetch_all(db).await? {
        let backlog = match row.at("board")? {
            TRAINING => &mut queue.train,
            board => queue.measure.entry(board.to_owned()).or_default(),
        };
        match row.at("state")? {
            "queued" => backlog.queued = row.at("count")?,
            _ => backlog.running = row.at("count")?,
        }
    }
    Ok(queue)
}
