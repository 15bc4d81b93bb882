//! `/datasets`

use axum::http::{StatusCode, header};
use axum::response::IntoResponse;
use nestling_api::catalog::{Dataset, PresetRequest};
use nestling_api::dataset::{Sample, Split};
use nestling_api::{Page, Uuid};
use serde::Deserialize;
use utoipa::IntoParams;

use super::State;
use super::extract::{Json, Paging, Path, Query, Unfiltered, Upload};
use super::files::Binary;
use crate::catalog;
use crate::deletion::{self, Target};
use crate::error::Result;
use crate::store::{Window, datasets};

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct Naming {
    /// It must be new.
    name: String,
}

/// Import a zip, tar or tar.gz archive of labelled images.
#[utoipa::path(post, path = "/datasets", params(Naming),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 201, body = Dataset)))]
pub async fn upload_dataset(
    app: State,
    Query(query): Query<Naming>,
    Upload(archive): Upload,
) -> Result<(StatusCode, Json<Dataset>)> {
    Ok((StatusCode::CREATED, Json(catalog::upload(app.0, query.name, archive).await?)))
}

/// Have the server download and import cifar10, cifar100, fashion-mnist or voc.
#[utoipa::path(post, path = "/presets", responses((status = 201, body = Dataset)))]
pub async fn fetch_preset(
    app: State,
    Json(request): Json<PresetRequest>,
) -> Result<(StatusCode, Json<Dataset>)> {
    Ok((StatusCode::CREATED, Json(catalog::fetch_preset(app.0, request).await?)))
}

/// List datasets, the newest first.
#[utoipa::path(get, path = "/datasets", params(Paging),
    responses((status = 200, body = Page<Dataset>)))]
pub async fn list_datasets(
    app: State,
    window: Window,
    _: Query<Unfiltered>,
) -> Result<Json<Page<Dataset>>> {
    datasets::list(&mut *app.store.read().await?, window).await.map(Json)
}

/// Get a dataset by its id or its name.
#[utoipa::path(get, path = "/datasets/{id}", responses((status = 200, body = Dataset)))]
pub async fn get_dataset(app: State, Path(id): Path<String>) -> Result<Json<Dataset>> {
    datasets::get(&mut *app.store.read().await?, &id).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct Deletion {
    /// Whether its jobs and studies go too. Without this, a dataset that has jobs is kept.
    with_jobs: Option<bool>,
}

/// Delete a dataset and its file.
#[utoipa::path(delete, path = "/datasets/{id}", params(Deletion), responses((status = 204)))]
pub async fn delete_dataset(
    app: State,
    Path(id): Path<String>,
    Query(query): Query<Deletion>,
) -> Result<StatusCode> {
    deletion::delete(
        &app,
        Target::Dataset { key: &id, with_jobs: query.with_jobs.unwrap_or(false) },
    )
    .await?;
    Ok(StatusCode::NO_CONTENT)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct SampleFilter {
    /// An index into the dataset's classes.
    class: Option<u32>,
}

/// List a split's samples, with their labels or boxes.
#[utoipa::path(get, path = "/datasets/{id}/samples/{split}", params(Paging, SampleFilter),
    responses((status = 200, body = Page<Sample>)))]
pub async fn list_samples(
    app: State,
    Path((id, split)): Path<(String, Split)>,
    window: Window,
    Query(filter): Query<SampleFilter>,
) -> Result<Json<Page<Sample>>> {
    catalog::samples(&app, &id, split, filter.class, window).await.map(Json)
}

/// Get a sample's image as it was imported.
#[utoipa::path(get, path = "/datasets/{id}/samples/{split}/{index}/image",
    responses((status = 200, body = Binary, content_type = "image/png")))]
pub async fn get_sample_image(
    app: State,
    Path((id, split, index)): Path<(String, Split, u32)>,
) -> Result<impl IntoResponse> {
    // A name can pass to another dataset, and an id cannot.
    let caching = if Uuid::parse_str(&id).is_ok() { "private, max-age=86400" } else { "no-store" };
    let headers = [(header::CONTENT_TYPE, "image/png"), (header::CACHE_CONTROL, caching)];
    Ok((headers, catalog::png(&app, &id, split, index).await?))
}
