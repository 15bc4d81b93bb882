//! `/jobs`

use std::sync::Arc;
use std::time::Duration;

use axum::http::StatusCode;
use axum::response::sse::{Event, KeepAlive};
use axum::response::{IntoResponse, Sse};
use futures_util::stream;
use nestling_api::estimate::Estimate;
use nestling_api::job::{EpochMetrics, Job, JobState, LogLine};
use nestling_api::model::{MeasureRequest, Results};
use nestling_api::spec::JobRequest;
use nestling_api::{Page, Uuid};
use serde::Deserialize;
use utoipa::IntoParams;

use super::State;
use super::extract::{Idempotency, Json, Paging, Path, Query, Unfiltered};
use crate::app::{App, Watch};
use crate::deletion::{self, Target};
use crate::error::Result;
use crate::store::{Window, datasets, jobs};
use crate::{plan, results};

async fn job(app: &App, id: Uuid) -> Result<Job> {
    jobs::get(&mut *app.store.read().await?, id, &app.presence).await
}

/// Queue a job. One that cannot work is refused here.
#[utoipa::path(post, path = "/jobs", params(Idempotency), responses((status = 202, body = Job)))]
pub async fn submit_job(
    app: State,
    once: Idempotency,
    Json(request): Json<JobRequest>,
) -> Result<(StatusCode, Json<Job>)> {
    let id = plan::submit(&app, request, once.key()).await?;
    Ok((StatusCode::ACCEPTED, Json(job(&app, id).await?)))
}

/// Say what a job would make, without queueing it.
#[utoipa::path(post, path = "/jobs/estimate", responses((status = 200, body = Estimate)))]
pub async fn estimate_job(app: State, Json(request): Json<JobRequest>) -> Result<Json<Estimate>> {
    Ok(Json(plan::plan(&app, request).await?.estimate))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct JobFilter {
    state: Option<JobState>,
    /// An id or a name.
    dataset: Option<String>,
    study: Option<Uuid>,
    /// Part of a job's name, or the start of its id.
    search: Option<String>,
}

/// List jobs, the newest first.
#[utoipa::path(get, path = "/jobs", params(Paging, JobFilter),
    responses((status = 200, body = Page<Job>)))]
pub async fn list_jobs(
    app: State,
    window: Window,
    Query(query): Query<JobFilter>,
) -> Result<Json<Page<Job>>> {
    let mut db = app.store.read().await?;
    let dataset = match &query.dataset {
        Some(key) => Some(datasets::get(&mut db, key).await?.id),
        None => None,
    };
    let filter =
        jobs::Filter { state: query.state, dataset, study: query.study, search: query.search };
    jobs::list(&mut db, &filter, window, &app.presence).await.map(Json)
}

/// Get a job.
#[utoipa::path(get, path = "/jobs/{id}", responses((status = 200, body = Job)))]
pub async fn get_job(app: State, Path(id): Path<Uuid>) -> Result<Json<Job>> {
    job(&app, id).await.map(Json)
}

/// Follow a job.
///
/// Each event's data is the job as JSON: once at the start, and then whenever it changes. The
/// stream ends after a final state.
#[utoipa::path(get, path = "/jobs/{id}/events",
    responses((status = 200, content_type = "text/event-stream")))]
pub async fn watch_job(app: State, Path(id): Path<Uuid>) -> Result<impl IntoResponse> {
    let start = (Arc::clone(&app), app.watch(), None);
    job(&app, id).await?;
    let events = stream::unfold(start, move |(app, mut watch, last)| async move {
        let job = next_change(&app, &mut watch, id, last).await?;
        Some((Event::default().json_data(&job), (app, watch, Some(job))))
    });
    // Without this header nginx would hold the events back.
    Ok(([("x-accel-buffering", "no")], Sse::new(events).keep_alive(KeepAlive::default())))
}

async fn next_change(app: &App, watch: &mut Watch, id: Uuid, last: Option<Job>) -> Option<Job> {
    let Some(last) = last else { return job(app, id).await.ok() };
    // Who is online changes with no commit, hence the limit on the wait.
    while !last.state.is_final() && watch.wait(Duration::from_secs(2)).await {
        let job = job(app, id).await.ok()?;
        if job != last {
            return Some(job);
        }
        // Other jobs' changes may come in floods.
        tokio::time::sleep(Duration::from_millis(100)).await;
    }
    None
}

/// Cancel a job that has not ended.
#[utoipa::path(post, path = "/jobs/{id}/cancel", responses((status = 200, body = Job)))]
pub async fn cancel_job(app: State, Path(id): Path<Uuid>) -> Result<Json<Job>> {
    let mut db = app.store.write().await?;
    jobs::cancel(&mut db, id).await?;
    app.commit(db).await?;
    job(&app, id).await.map(Json)
}

/// Measure a trained job's model on one more board, or again.
#[utoipa::path(post, path = "/jobs/{id}/measure", responses((status = 202, body = Job)))]
pub async fn measure_job(
    app: State,
    Path(id): Path<Uuid>,
    Json(request): Json<MeasureRequest>,
) -> Result<(StatusCode, Json<Job>)> {
    results::measure(&app, id, &request.board).await?;
    Ok((StatusCode::ACCEPTED, Json(job(&app, id).await?)))
}

/// Delete a job with its model and its files. If it is running, it stops.
#[utoipa::path(delete, path = "/jobs/{id}", responses((status = 204)))]
pub async fn delete_job(app: State, Path(id): Path<Uuid>) -> Result<StatusCode> {
    deletion::delete(&app, Target::Job(id)).await.map(|()| StatusCode::NO_CONTENT)
}

/// Get each level's quality and cost. The status is 409 until the job has trained.
#[utoipa::path(get, path = "/jobs/{id}/results", responses((status = 200, body = Results)))]
pub async fn get_results(app: State, Path(id): Path<Uuid>) -> Result<Json<Results>> {
    results::of_job(&mut *app.store.read().await?, id).await.map(Json)
}

/// List a job's log lines, the oldest first.
#[utoipa::path(get, path = "/jobs/{id}/log", params(Paging),
    responses((status = 200, body = Page<LogLine>)))]
pub async fn list_log(
    app: State,
    Path(id): Path<Uuid>,
    window: Window,
    _: Query<Unfiltered>,
) -> Result<Json<Page<LogLine>>> {
    jobs::log_lines(&mut *app.store.read().await?, id, window).await.map(Json)
}

/// List a job's loss and validation quality, epoch by epoch.
#[utoipa::path(get, path = "/jobs/{id}/metrics", params(Paging),
    responses((status = 200, body = Page<EpochMetrics>)))]
pub async fn list_metrics(
    app: State,
    Path(id): Path<Uuid>,
    window: Window,
    _: Query<Unfiltered>,
) -> Result<Json<Page<EpochMetrics>>> {
    jobs::epochs(&mut *app.store.read().await?, id, window).await.map(Json)
}
