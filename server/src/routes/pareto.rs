//! `/pareto`

use axum::http::header;
use axum::response::{IntoResponse, Response};
use nestling_api::board::DEFAULT_BOARD;
use nestling_api::pareto::{Pareto, ParetoChoice};
use nestling_api::spec::Method;
use nestling_api::study::ExportFormat;
use nestling_api::{Page, Uuid};
use serde::Deserialize;
use utoipa::IntoParams;

use super::extract::{Json, Paging, Query, Unfiltered};
use super::{State, files};
use crate::error::Result;
use crate::export;
use crate::pareto::{self, Selection};
use crate::store::Window;

#[derive(Deserialize, IntoParams)]
#[serde(deny_unknown_fields)]
pub struct ParetoQuery {
    /// An id or a name.
    dataset: String,
    /// By default `emulated`.
    board: Option<String>,
    study: Option<Uuid>,
    method: Option<Method>,
    /// A model with a larger file does not fit.
    flash_bytes: Option<u64>,
    /// A model with a larger arena does not fit.
    ram_bytes: Option<u64>,
    /// Leaves out the points that are not optimal.
    front_only: Option<bool>,
    /// Makes the answer a file to save.
    format: Option<ExportFormat>,
}

/// Compare the levels of all the models of a dataset on one board.
#[utoipa::path(get, path = "/pareto", params(ParetoQuery), responses((status = 200,
    content((Pareto = "application/json"), (String = "text/csv"), (String = "text/markdown")))))]
pub async fn get_pareto(app: State, Query(query): Query<ParetoQuery>) -> Result<Response> {
    let selection = Selection {
        dataset: query.dataset,
        board: query.board.unwrap_or_else(|| DEFAULT_BOARD.to_owned()),
        study: query.study,
        method: query.method,
        flash_bytes: query.flash_bytes,
        ram_bytes: query.ram_bytes,
        front_only: query.front_only.unwrap_or(false),
    };
    let format = query.format.unwrap_or(ExportFormat::Json);
    let (body, media_type) =
        (pareto::document(&app, selection, format).await?, export::media_type(format));
    Ok(match query.format {
        Some(format) => files::attachment("pareto", export::extension(format), media_type, body),
        None => ([(header::CONTENT_TYPE, media_type)], body).into_response(),
    })
}

/// List the pairs of dataset and board that have measurements, the most recent first.
#[utoipa::path(get, path = "/pareto/choices", params(Paging),
    responses((status = 200, body = Page<ParetoChoice>)))]
pub async fn list_pareto_choices(
    app: State,
    window: Window,
    _: Query<Unfiltered>,
) -> Result<Json<Page<ParetoChoice>>> {
    Ok(Json(window.cut(pareto::choices(&app).await?)))
}
