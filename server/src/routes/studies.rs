//! `/studies`

use axum::http::StatusCode;
use axum::response::Response;
use nestling_api::study::{ExportFormat, Study, StudyRequest};
use nestling_api::{Page, Uuid};
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{Idempotency, Json, Paging, Path, Query, Unfiltered};
use super::{State, files};
use crate::deletion::{self, Target};
use crate::error::Result;
use crate::store::{Window, studies};
use crate::{export, study};

/// Queue a grid of jobs: all of them or, if one cannot work, none.
#[utoipa::path(post, path = "/studies", params(Idempotency), responses((status = 202, body = Study)))]
pub async fn submit_study(
    app: State,
    once: Idempotency,
    Json(request): Json<StudyRequest>,
) -> Result<(StatusCode, Json<Study>)> {
    let id = study::submit(&app, request, once.key()).await?;
    Ok((StatusCode::ACCEPTED, get_study(app, Path(id)).await?))
}

/// List studies, the newest first.
#[utoipa::path(get, path = "/studies", params(Paging), responses((status = 200, body = Page<Study>)))]
pub async fn list_studies(
    app: State,
    window: Window,
    _: Query<Unfiltered>,
) -> Result<Json<Page<Study>>> {
    studies::list(&mut *app.store.read().await?, window).await.map(Json)
}

/// Get a study, with the results that it has so far.
#[utoipa::path(get, path = "/studies/{id}", responses((status = 200, body = Study)))]
pub async fn get_study(app: State, Path(id): Path<Uuid>) -> Result<Json<Study>> {
    study::get(&app, id).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct Export {
    format: ExportFormat,
}

/// Download a study's results.
#[utoipa::path(get, path = "/studies/{id}/export", params(Export), responses((status = 200,
    content((Study = "application/json"), (String = "text/csv"), (String = "text/markdown")))))]
pub async fn export_study(
    app: State,
    Path(id): Path<Uuid>,
    Query(query): Query<Export>,
) -> Result<Response> {
    let (study, format) = (get_study(app, Path(id)).await?.0, query.format);
    let body = export::study(&study, format)?;
    Ok(files::attachment(&study.name, export::extension(format), export::media_type(format), body))
}

/// Cancel a study's jobs that have not ended.
#[utoipa::path(post, path = "/studies/{id}/cancel", responses((status = 200, body = Study)))]
pub async fn cancel_study(app: State, Path(id): Path<Uuid>) -> Result<Json<Study>> {
    let mut db = app.store.write().await?;
    studies::cancel(&mut db, id).await?;
    app.commit(db).await?;
    get_study(app, Path(id)).await
}

/// Delete a study with its jobs.
#[utoipa::path(delete, path = "/studies/{id}", responses((status = 204)))]
pub async fn delete_study(app: State, Path(id): Path<Uuid>) -> Result<StatusCode> {
    deletion::delete(&app, Target::Study(id)).await.map(|()| StatusCode::NO_CONTENT)
}
