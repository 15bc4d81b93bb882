//! `/models/{id}/bundle` and `/models/{id}/onnx`.

use axum::response::Response;
use nestling_api::Uuid;
use nestling_api::onnx::Precision;
use nestling_export::onnx;
use serde::Deserialize;
use utoipa::IntoParams;

use super::State;
use super::extract::{Path, Query};
use super::files::{self, Binary, OCTETS};
use crate::error::{Error, Result};
use crate::inspect::with_model;
use crate::store::{jobs, models};
use crate::{model_card, results};

/// Download all that a firmware project needs: the model, the runtime for C and Rust, examples
/// with a known input, and a model card.
#[utoipa::path(get, path = "/models/{id}/bundle",
    responses((status = 200, body = Binary, content_type = "application/zip")))]
pub async fn get_bundle(app: State, Path(id): Path<Uuid>) -> Result<Response> {
    let mut db = app.store.read().await?;
    let stored = models::get(&mut db, id).await?;
    let job = jobs::get(&mut db, stored.model.job, &app.presence).await?;
    let results = results::of_job(&mut db, job.id).await?;
    drop(db);
    let samples = app.artifacts.read(&stored.samples).await?;
    let pack = with_model(&app, id, move |model, _| {
        let input = samples.get(..model.input().elements()).unwrap_or_default();
        let card = model_card::write(&job, &results);
        nestling_export::bundle(model, input, &card).map_err(Error::internal)
    });
    Ok(files::attachment(&stored.spec.name, "zip", "application/zip", pack.await?))
}

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct OnnxChoice {
    /// By default 0, the costliest.
    level: Option<u32>,
    /// By default `int8`.
    #[param(inline)]
    precision: Option<Precision>,
}

/// Download one level as ONNX.
#[utoipa::path(get, path = "/models/{id}/onnx", params(OnnxChoice),
    responses((status = 200, body = Binary, content_type = "application/octet-stream")))]
pub async fn get_onnx(
    app: State,
    Path(id): Path<Uuid>,
    Query(choice): Query<OnnxChoice>,
) -> Result<Response> {
    let (level, precision) =
        (choice.level.unwrap_or(0), choice.precision.unwrap_or(Precision::Int8));
    let stored = models::get(&mut *app.store.read().await?, id).await?;
    if level as usize >= stored.scores.len() {
        let help = format!("give a level from 0 to {}", stored.scores.len() - 1);
        return Err(Error::field("level", format!("the model has no level {level}"), help));
    }
    let weights = app.artifacts.read(&stored.weights).await?;
    let export = with_model(&app, id, move |model, _| {
        let unusable = |cause: String| Error::conflict(cause).help("run the job again");
        let trained = nestling_compiler::stored::read(&weights);
        let trained = trained.map_err(|error| unusable(error.to_string()))?;
        let export = if precision == Precision::Float { onnx::float } else { onnx::int8 };
        export(model, &trained, level as usize).map_err(|error| unusable(error.to_string()))
    });
    let name = format!("{} level {level} {precision}", stored.spec.name);
    Ok(files::attachment(&name, "onnx", OCTETS, export.await?))
}
