//! `/regressions`, `/baselines` and `/firmware`

use axum::http::StatusCode;
use axum::response::Response;
use nestling_api::artifact::Artifact;
use nestling_api::regression::{
    Baseline, BaselineRequest, Regression, RegressionMeasurements, RegressionRequest, ReportFormat,
};
use nestling_api::{Page, Uuid};
use serde::Deserialize;
use utoipa::IntoParams;

use super::State;
use super::extract::{Idempotency, Json, Paging, Path, Query, Upload};
use super::files::{self, Binary};
use crate::error::Result;
use crate::regression::{self, report};
use crate::store::{Window, baselines, regressions};

/// Measure a candidate against a baseline.
#[utoipa::path(post, path = "/regressions", params(Idempotency),
    responses((status = 202, body = Regression)))]
pub async fn submit_regression(
    app: State,
    once: Idempotency,
    Json(request): Json<RegressionRequest>,
) -> Result<(StatusCode, Json<Regression>)> {
    let id = regression::submit(&app, &request, once.key()).await?;
    Ok((StatusCode::ACCEPTED, Json(regression::get(&app, id).await?)))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct History {
    board: Option<String>,
    /// A baseline's name.
    baseline: Option<String>,
}

/// List regression runs, the newest first.
#[utoipa::path(get, path = "/regressions", params(Paging, History),
    responses((status = 200, body = Page<Regression>)))]
pub async fn list_regressions(
    app: State,
    window: Window,
    Query(query): Query<History>,
) -> Result<Json<Page<Regression>>> {
    let (board, baseline) = (query.board.as_deref(), query.baseline.as_deref());
    regressions::list(&mut *app.store.read().await?, board, baseline, window).await.map(Json)
}

/// Get a regression run.
#[utoipa::path(get, path = "/regressions/{id}", responses((status = 200, body = Regression)))]
pub async fn get_regression(app: State, Path(id): Path<Uuid>) -> Result<Json<Regression>> {
    regression::get(&app, id).await.map(Json)
}

/// Get all that the board reported in a run.
#[utoipa::path(get, path = "/regressions/{id}/measurements",
    responses((status = 200, body = RegressionMeasurements)))]
pub async fn get_measurements(
    app: State,
    Path(id): Path<Uuid>,
) -> Result<Json<RegressionMeasurements>> {
    regressions::reports(&mut *app.store.read().await?, id).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct Report {
    format: ReportFormat,
}

/// Download a run's verdict.
#[utoipa::path(get, path = "/regressions/{id}/report", params(Report),
    responses((status = 200, content((String = "application/xml"), (String = "text/markdown")))))]
pub async fn get_report(
    app: State,
    Path(id): Path<Uuid>,
    Query(query): Query<Report>,
) -> Result<Response> {
    let run = regression::get(&app, id).await?;
    let (extension, media_type, text) = match query.format {
        ReportFormat::Junit => ("xml", "application/xml", report::junit(&run)),
        ReportFormat::Markdown => ("md", "text/markdown; charset=utf-8", report::markdown(&run)),
    };
    Ok(files::attachment(&format!("regression-{id}"), extension, media_type, text))
}

/// End a run that has no verdict yet, as `unmeasured`.
#[utoipa::path(post, path = "/regressions/{id}/cancel", responses((status = 200, body = Regression)))]
pub async fn cancel_regression(app: State, Path(id): Path<Uuid>) -> Result<Json<Regression>> {
    regression::abandon(&app, id, "cancelled".to_owned()).await?;
    regression::get(&app, id).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct BaselineFilter {
    board: Option<String>,
}

/// List the named baselines.
#[utoipa::path(get, path = "/baselines", params(Paging, BaselineFilter),
    responses((status = 200, body = Page<Baseline>)))]
pub async fn list_baselines(
    app: State,
    window: Window,
    Query(query): Query<BaselineFilter>,
) -> Result<Json<Page<Baseline>>> {
    let mut db = app.store.read().await?;
    Ok(Json(window.cut(baselines::list(&mut db, query.board.as_deref(), None).await?)))
}

/// Create or move a named baseline.
#[utoipa::path(put, path = "/baselines/{board}/{name}", responses((status = 200, body = Baseline)))]
pub async fn set_baseline(
    app: State,
    Path((board, name)): Path<(String, String)>,
    Json(request): Json<BaselineRequest>,
) -> Result<Json<Baseline>> {
    regression::set_baseline(&app, &board, &name, request).await.map(Json)
}

/// Delete a named baseline. Its history stays.
#[utoipa::path(delete, path = "/baselines/{board}/{name}", responses((status = 204)))]
pub async fn delete_baseline(
    app: State,
    Path((board, name)): Path<(String, String)>,
) -> Result<StatusCode> {
    let mut db = app.store.write().await?;
    baselines::delete(&mut db, &board, &name).await?;
    db.commit().await?;
    Ok(StatusCode::NO_CONTENT)
}

/// Upload a firmware's ELF file.
///
/// It is kept while a named baseline has it, and otherwise for 30 days after its last use.
#[utoipa::path(post, path = "/firmware",
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 201, body = Artifact)))]
pub async fn upload_firmware(
    app: State,
    Upload(body): Upload,
) -> Result<(StatusCode, Json<Artifact>)> {
    Ok((StatusCode::CREATED, Json(regression::add_firmware(&app, body).await?)))
}
