//! Jobs, their logs and their metrics.

use nestling_api::job::{EpochMetrics, Job, JobState, LogLine};
use nestling_api::spec::JobRequest;
use nestling_api::{Page, Time, Uuid};
use sqlx::sqlite::SqliteRow;
use sqlx::{QueryBuilder, Sqlite, query, query_scalar};

use super::tasks::{self, OpenTask};
use super::{Columns, Db, Window, datasets, json, key_reused, models, now};
use crate::error::{Error, Result};
use crate::plan::Plan;
use crate::presence::Presence;

const MAX_LOG_LINE_CHARS: usize = 4000;

const SELECT: &str = "
    SELECT j.id, j.name, j.study_id, j.state, j.error, j.created_at, j.started_at, j.finished_at,
        j.spec, j.request, d.name AS dataset_name, m.id AS model_id, m.best_quality,
        CASE WHEN j.finished_at IS NULL THEN (
            SELECT json_group_array(json_object(
                'board', board, 'running', json(iif(state = 'running', 'true', 'false')),
                'error', error, 'progress', json(progress)))
            FROM tasks WHERE job_id = j.id AND +state IN ('queued', 'running')
        ) ELSE '[]' END AS open_tasks
    FROM jobs j JOIN datasets d ON d.id = j.dataset_id LEFT JOIN models m ON m.job_id = j.id";

fn job(row: &SqliteRow, presence: &Presence) -> Result<Job> {
    let open: Vec<OpenTask> = row.json("open_tasks")?;
    Ok(Job {
        id: row.at("id")?,
        name: row.at("name")?,
        state: row.parse("state")?,
        error: row.at("error")?,
        waiting_for: presence.waiting_for(&open),
        dataset_name: row.at("dataset_name")?,
        spec: row.json("spec")?,
        request: row.json("request")?,
        progress: open.iter().find_map(|task| task.progress),
        model: row.at("model_id")?,
        best_quality: row.at("best_quality")?,
        study: row.at("study_id")?,
        created_at: Time::from_millis(row.at("created_at")?),
        started_at: row.time("started_at")?,
        finished_at: row.time("finished_at")?,
    })
}

pub async fn get(db: &mut Db, id: Uuid, presence: &Presence) -> Result<Job> {
    let mut select = QueryBuilder::new(SELECT);
    let row = select.push(" WHERE j.id = ").push_bind(id).build().fetch_optional(db).await?;
    job(&row.ok_or_else(|| Error::not_found("job", id))?, presence)
}

pub async fn state(db: &mut Db, id: Uuid) -> Result<JobState> {
    let row = query("SELECT state FROM jobs WHERE id = ?").bind(id).fetch_optional(db).await?;
    row.ok_or_else(|| Error::not_found("job", id))?.parse("state")
}

#[derive(Default)]
pub struct Filter {
    pub state: Option<JobState>,
    pub dataset: Option<Uuid>,
    pub study: Option<Uuid>,
    /// Part of a name, or the start of an id.
    pub search: Option<String>,
}

impl Filter {
    fn push_to(&self, sql: &mut QueryBuilder<Sqlite>) {
        let mut joint = " WHERE ";
        let mut next = || std::mem::replace(&mut joint, " AND ");
        if let Some(state) = self.state {
            sql.push(next()).push("state = ").push_bind(state.as_str());
        }
        if let Some(dataset) = self.dataset {
            sql.push(next()).push("dataset_id = ").push_bind(dataset);
        }
        if let Some(study) = self.study {
            sql.push(next()).push("study_id = ").push_bind(study);
        }
        if let Some(text) = &self.search {
            sql.push(next()).push("(instr(lower(name), lower(").push_bind(text).push("))");
            sql.push(" OR instr(hex(id), ").push_bind(text.replace('-', "").to_uppercase());
            sql.push(") = 1)");
        }
    }
}

/// The newest first.
pub async fn list(
    db: &mut Db,
    filter: &Filter,
    window: Window,
    presence: &Presence,
) -> Result<Page<Job>> {
    let mut count = QueryBuilder::new(match filter.search {
        Some(_) => "SELECT count(*) FROM jobs",
        None => "SELECT coalesce(sum(count), 0) FROM job_counts",
    });
    filter.push_to(&mut count);
    let total = count.build_query_scalar().fetch_one(&mut *db).await?;
    // The rows that an offset skips are then read from an index, and never joined.
    let mut select = QueryBuilder::new(SELECT);
    filter.push_to(select.push(" WHERE j.seq IN (SELECT seq FROM jobs"));
    window.push_to(select.push(" ORDER BY seq DESC"));
    let rows = select.push(") ORDER BY j.seq DESC").build().fetch_all(db).await?;
    Ok(window.page(rows.iter().map(|row| job(row, presence)).collect::<Result<_>>()?, total))
}

pub async fn count_by_state(db: &mut Db) -> Result<Vec<(String, i64)>> {
    let sql = "SELECT state, sum(count) FROM job_counts GROUP BY state";
    Ok(sqlx::query_as(sql).fetch_all(db).await?)
}

/// The job that an earlier submission of `request` with this key made.
pub async fn replay(db: &mut Db, key: Option<&str>, request: &JobRequest) -> Result<Option<Uuid>> {
    let select = query("SELECT id, request FROM jobs WHERE idempotency_key = ?");
    match select.bind(key).fetch_optional(db).await? {
        Some(row) if row.json::<JobRequest>("request")? != *request => Err(key_reused()),
        row => row.map(|row| row.at("id")).transpose(),
    }
}

/// Adds a job and queues its training.
pub async fn insert(
    db: &mut Db,
    plan: &Plan,
    study: Option<Uuid>,
    key: Option<&str>,
) -> Result<Uuid> {
    let (id, spec) = (Uuid::new_v4(), &plan.estimate.spec);
    // Either may have been deleted since the plan was made.
    datasets::get(db, &spec.dataset.to_string()).await.map_err(|e| e.in_field("dataset"))?;
    let init_weights = match spec.init_from {
        Some(job) => Some(models::get(db, job).await.map_err(|e| e.in_field("init_from"))?.weights),
        None => None,
    };
    let predicted: Vec<_> = plan.estimate.levels.iter().map(|l| l.predicted_instructions).collect();
    query(
        "INSERT INTO jobs (id, name, dataset_id, study_id, state, idempotency_key, created_at,
             predicted, spec, request) VALUES (?, ?, ?, ?, 'queued', ?, ?, ?, ?, ?)",
    )
    .bind(id)
    .bind(&spec.name)
    .bind(spec.dataset)
    .bind(study)
    .bind(key)
    .bind(now())
    .bind(json(&predicted))
    .bind(json(spec))
    .bind(json(&plan.request))
    .execute(&mut *db)
    .await?;
    tasks::queue_training(db, id, spec.priority, init_weights.as_ref()).await?;
    Ok(id)
}

/// Brings a job's state in line with its tasks'.
pub async fn settle(db: &mut Db, id: Uuid) -> Result<()> {
    let select = query("SELECT board, state, error FROM tasks WHERE job_id = ? ORDER BY seq");
    let (mut open, mut errors, mut cancelled) = (None, Vec::new(), false);
    for row in select.bind(id).fetch_all(&mut *db).await? {
        match (row.at::<&str>("board")?, row.at::<&str>("state")?) {
            (tasks::TRAINING, "queued") => open = Some(JobState::Queued),
            (tasks::TRAINING, "running") => open = Some(JobState::Training),
            (_, "queued" | "running") => open = Some(JobState::Measuring),
            (tasks::TRAINING, "failed") => errors.push(row.at("error")?),
            (board, "failed") => errors.push(format!("on {board}: {}", row.at::<&str>("error")?)),
            (_, state) => cancelled |= state == "cancelled",
        }
    }
    let state = open.unwrap_or(match (cancelled, errors.is_empty()) {
        (true, _) => JobState::Cancelled,
        (false, true) => JobState::Succeeded,
        (false, false) => JobState::Failed,
    });
    let changed = query(
        "UPDATE jobs SET state = ?1, error = ?2, finished_at = iif(?3, ?4, NULL),
             started_at = coalesce(started_at, iif(?1 = 'training', ?4, NULL))
         WHERE id = ?5 AND state <> ?1",
    )
    .bind(state.as_str())
    .bind((state == JobState::Failed).then(|| errors.join("\n")))
    .bind(state.is_final())
    .bind(now())
    .bind(id)
    .execute(db)
    .await?;
    if changed.rows_affected() > 0 {
        tracing::info!(job = %id, "the job is now {state}");
    }
    Ok(())
}

/// Cancelling a job that was cancelled changes nothing.
pub async fn cancel(db: &mut Db, id: Uuid) -> Result<()> {
    match state(db, id).await? {
        JobState::Cancelled => Ok(()),
        state if state.is_final() => Err(Error::conflict(format!("the job has already {state}"))),
        _ => {
            tasks::drop_further_measurements(db, id).await?;
            tasks::cancel(db, id).await?;
            log(db, id, "cancelled").await?;
            settle(db, id).await
        }
    }
}

/// Deletes a job with its model and measurements. A holder of its task finds it cancelled.
pub async fn delete(db: &mut Db, id: Uuid) -> Result<()> {
    let sql = "SELECT 'the baseline ' || b.name || ' on ' || b.board
               FROM models m JOIN baselines b ON b.model_id = m.id WHERE m.job_id = ?1
               UNION ALL SELECT 'a regression run that is under way'
               FROM regressions r JOIN tasks t ON t.regression_id = r.id
               WHERE r.state IN ('queued', 'measuring')
                   AND t.model_id = (SELECT id FROM models WHERE job_id = ?1)";
    let user: Option<String> = query_scalar(sql).bind(id).fetch_optional(&mut *db).await?;
    if let Some(user) = user {
        return Err(Error::conflict(format!("{user} needs the model of job {id}"))
            .help("move or delete the baseline, or let the run end"));
    }
    match query("DELETE FROM jobs WHERE id = ?").bind(id).execute(db).await?.rows_affected() {
        0 => Err(Error::not_found("job", id)),
        _ => {
            tracing::info!(job = %id, "deleting the job");
            Ok(())
        }
    }
}

pub async fn log(db: &mut Db, id: Uuid, message: &str) -> Result<()> {
    let message: String = message.chars().take(MAX_LOG_LINE_CHARS).collect();
    let insert = query("INSERT INTO log_lines (job_id, at, message) VALUES (?, ?, ?)");
    insert.bind(id).bind(now()).bind(message).execute(db).await?;
    Ok(())
}

/// The oldest first.
pub async fn log_lines(db: &mut Db, id: Uuid, window: Window) -> Result<Page<LogLine>> {
    state(db, id).await?;
    let count = query_scalar("SELECT count(*) FROM log_lines WHERE job_id = ?");
    let total = count.bind(id).fetch_one(&mut *db).await?;
    let mut select = QueryBuilder::new("SELECT at, message FROM log_lines WHERE job_id = ");
    window.push_to(select.push_bind(id).push(" ORDER BY seq"));
    let rows = select.build().fetch_all(db).await?;
    let line = |row: &SqliteRow| {
        Ok(LogLine { at: Time::from_millis(row.at("at")?), message: row.at("message")? })
    };
    Ok(window.page(rows.iter().map(line).collect::<Result<_>>()?, total))
}

pub async fn record_epoch(db: &mut Db, id: Uuid, metrics: &EpochMetrics) -> Result<()> {
    let insert = query("INSERT OR REPLACE INTO epochs VALUES (?, ?, ?)");
    insert.bind(id).bind(metrics.epoch).bind(json(metrics)).execute(db).await?;
    Ok(())
}

pub async fn epochs(db: &mut Db, id: Uuid, window: Window) -> Result<Page<EpochMetrics>> {
    state(db, id).await?;
    let count = query_scalar("SELECT count(*) FROM epochs WHERE job_id = ?");
    let total = count.bind(id).fetch_one(&mut *db).await?;
    let mut select = QueryBuilder::new("SELECT metrics FROM epochs WHERE job_id = ");
    window.push_to(select.push_bind(id).push(" ORDER BY epoch"));
    let rows = select.build().fetch_all(db).await?;
    Ok(window.page(rows.iter().map(|row| row.json("metrics")).collect::<Result<_>>()?, total))
}
