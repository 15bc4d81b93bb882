//! `/models`. A job's id serves for its model's.

use axum::response::Response;
use nestling_api::model::{Layer, Mask, Model, Prediction};
use nestling_api::{Page, Uuid};
use serde::Deserialize;
use utoipa::IntoParams;

use super::State;
use super::extract::{self, Json, Paging, Path, Query, Unfiltered, Upload};
use super::files::{self, Binary, OCTETS};
use crate::error::Result;
use crate::inspect::{self, with_model};
use crate::store::{Window, models};

const MAX_IMAGE_BYTES: u64 = 128 << 20;

/// Get a model.
#[utoipa::path(get, path = "/models/{id}", responses((status = 200, body = Model)))]
pub async fn get_model(app: State, Path(id): Path<Uuid>) -> Result<Json<Model>> {
    Ok(Json(models::get(&mut *app.store.read().await?, id).await?.model))
}

/// Download the file that the runtime loads.
#[utoipa::path(get, path = "/models/{id}/file",
    responses((status = 200, body = Binary, content_type = "application/octet-stream")))]
pub async fn get_model_file(app: State, Path(id): Path<Uuid>) -> Result<Response> {
    let stored = models::get(&mut *app.store.read().await?, id).await?;
    let file = files::artifact(&app, &stored.model.sha256).await?;
    Ok(files::attachment(&stored.spec.name, "nestling", OCTETS, file))
}

/// List a model's layers, in the order in which they run.
#[utoipa::path(get, path = "/models/{id}/layers", params(Paging),
    responses((status = 200, body = Page<Layer>)))]
pub async fn list_layers(
    app: State,
    Path(id): Path<Uuid>,
    window: Window,
    _: Query<Unfiltered>,
) -> Result<Json<Page<Layer>>> {
    with_model(&app, id, move |model, _| Ok(Json(window.cut(inspect::layers(model))))).await
}

/// Get the nested mask of a layer.
#[utoipa::path(get, path = "/models/{id}/layers/{index}/mask", responses((status = 200, body = Mask)))]
pub async fn get_mask(app: State, Path((id, index)): Path<(Uuid, u32)>) -> Result<Json<Mask>> {
    with_model(&app, id, move |model, _| inspect::mask(model, index)).await.map(Json)
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct PredictQuery {
    /// By default 0, the costliest.
    level: Option<u32>,
    /// A detector leaves out the boxes that score less. By default 0.3.
    #[param(minimum = 0, maximum = 1)]
    min_score: Option<f32>,
}

/// Run the int8 model on an image of any size, in any format that a dataset may have.
#[utoipa::path(post, path = "/models/{id}/predict", params(PredictQuery),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 200, body = Prediction)))]
pub async fn predict(
    app: State,
    Path(id): Path<Uuid>,
    Query(PredictQuery { level, min_score }): Query<PredictQuery>,
    Upload(body): Upload,
) -> Result<Json<Prediction>> {
    let image = extract::read(body, MAX_IMAGE_BYTES).await?;
    let _turn = app.decoders.acquire().await;
    let run = with_model(&app, id, move |model, stored| {
        inspect::predict(model, stored, level.unwrap_or(0), min_score, &image)
    });
    run.await.map(Json)
}
