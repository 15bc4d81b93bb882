//! Studies. Their state is read from their jobs, so nothing has to be resumed after a restart.

use nestling_api::job::JobState;
use nestling_api::study::{JobCounts, Study, StudyRequest, StudyState};
use nestling_api::{Page, Time, Uuid};
use sqlx::sqlite::SqliteRow;
use sqlx::{QueryBuilder, query, query_scalar};

use super::{Columns, Db, Window, datasets, jobs, json, key_reused, now};
use crate::error::{Error, Result};
use crate::plan::Plan;

const SELECT: &str = "
    SELECT s.*, d.name AS dataset_name, (
        SELECT json_group_array(json_array(state, count)) FROM job_counts WHERE study_id = s.id
    ) AS counts
    FROM studies s JOIN datasets d ON d.id = s.dataset_id";

fn study(row: &SqliteRow) -> Result<Study> {
    let mut jobs = JobCounts::default();
    for (state, count) in row.json::<Vec<(JobState, u64)>>("counts")? {
        jobs.total += count;
        *match state {
            JobState::Queued => &mut jobs.queued,
            JobState::Training | JobState::Measuring => &mut jobs.running,
            JobState::Succeeded => &mut jobs.succeeded,
            JobState::Failed => &mut jobs.failed,
            JobState::Cancelled => &mut jobs.cancelled,
        } += count;
    }
    let state = match jobs {
        JobCounts { queued: 1.., .. } if jobs.queued == jobs.total => StudyState::Queued,
        JobCounts { queued: 1.., .. } | JobCounts { running: 1.., .. } => StudyState::Running,
        JobCounts { cancelled: 1.., .. } | JobCounts { total: 0, .. } => StudyState::Cancelled,
        JobCounts { failed: 1.., .. } => StudyState::Failed,
        _ => StudyState::Succeeded,
    };
    Ok(Study {
        id: row.at("id")?,
        name: row.at("name")?,
        state,
        dataset: row.at("dataset_id")?,
        dataset_name: row.at("dataset_name")?,
        request: row.json("request")?,
        jobs,
        rows: Vec::new(),
        created_at: Time::from_millis(row.at("created_at")?),
    })
}

/// A study, without its rows.
pub async fn get(db: &mut Db, id: Uuid) -> Result<Study> {
    let mut select = QueryBuilder::new(SELECT);
    let row = select.push(" WHERE s.id = ").push_bind(id).build().fetch_optional(db).await?;
    study(&row.ok_or_else(|| Error::not_found("study", id))?)
}

pub async fn list(db: &mut Db, window: Window) -> Result<Page<Study>> {
    let total = query_scalar("SELECT count(*) FROM studies").fetch_one(&mut *db).await?;
    let mut select = QueryBuilder::new(SELECT);
    window.push_to(select.push(" ORDER BY s.seq DESC"));
    let rows = select.build().fetch_all(db).await?;
    Ok(window.page(rows.iter().map(study).collect::<Result<_>>()?, total))
}

/// The study that an earlier submission of `request` with this key made.
pub async fn replay(
    db: &mut Db,
    key: Option<&str>,
    request: &StudyRequest,
) -> Result<Option<Uuid>> {
    let select = query("SELECT id, request FROM studies WHERE idempotency_key = ?");
    match select.bind(key).fetch_optional(db).await? {
        Some(row) if row.json::<StudyRequest>("request")? != *request => Err(key_reused()),
        row => row.map(|row| row.at("id")).transpose(),
    }
}

/// Adds a study with all its jobs.
pub async fn insert(
    db: &mut Db,
    request: &StudyRequest,
    plans: &[Plan],
    key: Option<&str>,
) -> Result<Uuid> {
    let id = Uuid::new_v4();
    let dataset = datasets::get(db, &request.job.dataset).await;
    let dataset = dataset.map_err(|error| error.in_field("job.dataset"))?;
    query("INSERT INTO studies VALUES (NULL, ?, ?, ?, ?, ?, ?)")
        .bind(id)
        .bind(request.name.clone().unwrap_or_else(|| format!("study of {}", dataset.name)))
        .bind(dataset.id)
        .bind(key)
        .bind(now())
        .bind(json(request))
        .execute(&mut *db)
        .await?;
    for plan in plans {
        jobs::insert(db, plan, Some(id), None).await?;
    }
    Ok(id)
}

/// Cancels the jobs that have not ended.
pub async fn cancel(db: &mut Db, id: Uuid) -> Result<()> {
    let select = query_scalar("SELECT id FROM jobs WHERE study_id = ? AND finished_at IS NULL");
    for job in select.bind(id).fetch_all(&mut *db).await? {
        jobs::cancel(db, job).await?;
    }
    Ok(())
}

/// Deletes a study with its jobs.
pub async fn delete(db: &mut Db, id: Uuid) -> Result<()> {
    get(db, id).await?;
    let select = query_scalar("SELECT id FROM jobs WHERE study_id = ?");
    for job in select.bind(id).fetch_all(&mut *db).await? {
        jobs::delete(db, job).await?;
    }
    query("DELETE FROM studies WHERE id = ?").bind(id).execute(db).await?;
    Ok(())
}
