//! Answers that are files.

use axum::body::Body;
use axum::http::header;
use axum::response::{IntoResponse, Response};
use nestling_api::Hash;
use tokio_util::io::ReaderStream;
use utoipa::ToSchema;

use crate::app::App;
use crate::artifacts::missing;
use crate::error::Result;

pub const OCTETS: &str = "application/octet-stream";

/// The bytes of a file.
#[derive(ToSchema)]
#[schema(value_type = String, format = Binary)]
#[expect(dead_code, reason = "it only describes bodies in the OpenAPI document")]
pub struct Binary(Vec<u8>);

/// Streams an artifact.
pub async fn artifact(app: &App, hash: &Hash) -> Result<Response> {
    let file = tokio::fs::File::open(app.artifacts.path(hash)).await;
    let file = file.map_err(|error| missing(error, hash))?;
    let length = [(header::CONTENT_LENGTH, file.metadata().await?.len())];
    let body = Body::from_stream(ReaderStream::with_capacity(file, 1 << 18));
    Ok(([(header::CONTENT_TYPE, OCTETS)], length, body).into_response())
}

/// `content`, to be saved under a file name that is made safe from `name`.
pub fn attachment(
    name: &str,
    extension: &str,
    media_type: &str,
    content: impl IntoResponse,
) -> Response {
    let words = name.split(|c: char| !c.is_ascii_alphanumeric() && c != '.' && c != '_');
    let stem = words.filter(|word| !word.is_empty()).collect::<Vec<_>>().join("-");
    let stem =
        Some(stem.trim_matches(['.', '-'])).filter(|stem| !stem.is_empty()).unwrap_or("nestling");
    let disposition = format!("attachment; filename=\"{stem}.{extension}\"");
    let headers = [(header::CONTENT_TYPE, media_type), (header::CONTENT_DISPOSITION, &disposition)];
    (headers, content).into_response()
}
