//! Extractors whose refusals are problem documents that name the field at fault.

use axum::body::{Body, Bytes};
use axum::extract::{FromRequest, FromRequestParts, Request};
use axum::http::request::Parts;
use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use futures_util::StreamExt;
use nestling_api::FieldError;
use nestling_api::page::MAX_LIMIT;
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use utoipa::IntoParams;

use crate::artifacts::too_large;
use crate::error::{Error, Result};
use crate::store::Window;

/// Room for the confusion matrices of a model with a thousand classes.
const MAX_JSON_BYTES: u64 = 64 << 20;
const MAX_ANONYMOUS_BYTES: u64 = 4096;
const DEFAULT_LIMIT: u32 = 100;

/// A JSON body. Its `Content-Type` is not looked at, so that `curl -d` works as it is.
pub struct Json<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequest<S> for Json<T> {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let signing_in = request.uri().path().ends_with("/session");
        let limit = if signing_in { MAX_ANONYMOUS_BYTES } else { MAX_JSON_BYTES };
        let bytes = read(request.into_body(), limit).await?;
        // A file that was saved on Windows may have a byte-order mark, and may be UTF-16.
        let (text, _, damaged) = encoding_rs::UTF_8.decode(&bytes);
        let malformed = |cause: &dyn std::fmt::Display| {
            Error::refuse(
                StatusCode::BAD_REQUEST,
                format!("the body is not a JSON object: {cause}"),
            )
        };
        if damaged {
            return Err(malformed(&"it is not UTF-8").help("save it as UTF-8"));
        }
        if !text.trim_ascii_start().starts_with('{') {
            return Err(malformed(&"it does not begin with `{`"));
        }
        let mut reader = serde_json::Deserializer::from_str(&text);
        let value = serde_path_to_error::deserialize(&mut reader).map_err(|error| {
            if !error.inner().is_data() {
                return malformed(&error);
            }
            let cause = error.inner().to_string();
            blame(error.path(), cause.rsplit_once(" at line ").map_or(&cause, |(cause, _)| cause))
        })?;
        reader.end().map_err(|error| malformed(&error))?;
        Ok(Self(value))
    }
}

impl<T: Serialize> IntoResponse for Json<T> {
    fn into_response(self) -> Response {
        axum::Json(self.0).into_response()
    }
}

/// Turns one of serde's messages into a field's error.
fn blame(path: &serde_path_to_error::Path, cause: &str) -> Error {
    let path = path.to_string();
    let error = if let Some(name) = cause.strip_prefix("missing field ") {
        let field = format!("{path}.{}", name.trim_matches('`'));
        FieldError::new(field.trim_start_matches('.'), "is required")
    } else if cause.starts_with("unknown field ") {
        let help = cause.rsplit_once(", expected ").map(|(_, known)| format!("use {known}"));
        FieldError { field: path, message: "is an unknown field".to_owned(), help }
    } else {
        FieldError::new(path, cause)
    };
    error.into()
}

/// A whole body, in memory.
pub async fn read(body: Body, limit: u64) -> Result<Bytes> {
    let (mut chunks, mut bytes) = (body.into_data_stream(), Vec::new());
    while let Some(chunk) = chunks.next().await {
        let broken = |_| Error::refuse(StatusCode::BAD_REQUEST, "the body broke off");
        bytes.extend_from_slice(&chunk.map_err(broken)?);
        if bytes.len() as u64 > limit {
            return Err(too_large(limit));
        }
    }
    Ok(bytes.into())
}

/// A body that is one file.
pub struct Upload(pub Body);

impl<S: Sync> FromRequest<S> for Upload {
    type Rejection = Error;

    async fn from_request(request: Request, _: &S) -> Result<Self> {
        let kind = request.headers().get(header::CONTENT_TYPE);
        if kind.is_some_and(|kind| kind.as_bytes().starts_with(b"multipart/")) {
            let detail = "the body must be the file itself, not a form";
            return Err(Error::refuse(StatusCode::UNSUPPORTED_MEDIA_TYPE, detail)
                .help("with curl, use `--data-binary @FILE` instead of `-F`"));
        }
        Ok(Self(request.into_body()))
    }
}

pub struct Path<T>(pub T);

impl<S: Send + Sync, T: DeserializeOwned + Send> FromRequestParts<S> for Path<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, state: &S) -> Result<Self> {
        let path = axum::extract::Path::from_request_parts(parts, state).await;
        path.map(|path| Self(path.0)).map_err(|rejection| {
            let cause = rejection.body_text();
            let detail =
                format!("nothing has this path: {}", cause.trim_start_matches("Invalid URL: "));
            Error::refuse(StatusCode::NOT_FOUND, detail)
        })
    }
}

/// A query string, but for `limit` and `offset` on a route that takes a [`Window`].
pub struct Query<T>(pub T);

impl<S: Sync, T: DeserializeOwned> FromRequestParts<S> for Query<T> {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let paged = parts.extensions.get::<Window>().is_some();
        parse_query(parts, |name| !(paged && is_paging(name))).map(Self)
    }
}

fn is_paging(name: &str) -> bool {
    name == "limit" || name == "offset"
}

fn parse_query<T: DeserializeOwned>(parts: &Parts, wanted: impl Fn(&str) -> bool) -> Result<T> {
    let pairs = parts.uri.query().unwrap_or_default().split('&');
    let pairs: Vec<&str> =
        pairs.filter(|pair| pair.split('=').next().is_some_and(&wanted)).collect();
    let query = pairs.join("&");
    let reader = serde_urlencoded::Deserializer::new(form_urlencoded::parse(query.as_bytes()));
    serde_path_to_error::deserialize(reader)
        .map_err(|error| blame(error.path(), &error.inner().to_string()))
}

/// The query of a route that takes none, or of a list that has no filters.
#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
#[serde(deny_unknown_fields)]
pub struct Unfiltered {}

#[derive(Deserialize, IntoParams)]
#[into_params(parameter_in = Query)]
pub struct Paging {
    /// By default 100.
    #[param(minimum = 1, maximum = 1000)]
    limit: Option<u32>,
    /// How many items to skip.
    offset: Option<u32>,
}

/// It goes before the [`Query`] among a handler's arguments.
impl<S: Sync> FromRequestParts<S> for Window {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let Paging { limit, offset } = parse_query(parts, is_paging)?;
        let window = Self { limit: limit.unwrap_or(DEFAULT_LIMIT), offset: offset.unwrap_or(0) };
        if !(1..=MAX_LIMIT).contains(&window.limit) {
            return Err(Error::field(
                "limit",
                "is out of range",
                format!("give from 1 to {MAX_LIMIT}"),
            ));
        }
        parts.extensions.insert(window);
        Ok(window)
    }
}

#[derive(IntoParams)]
#[into_params(parameter_in = Header)]
pub struct Idempotency {
    /// A repeat of the request with the same key answers as the first did, and creates nothing.
    #[param(rename = "Idempotency-Key", nullable = false)]
    key: Option<String>,
}

impl Idempotency {
    pub fn key(&self) -> Option<&str> {
        self.key.as_deref()
    }
}

impl<S: Sync> FromRequestParts<S> for Idempotency {
    type Rejection = Error;

    async fn from_request_parts(parts: &mut Parts, _: &S) -> Result<Self> {
        let Some(value) = parts.headers.get("idempotency-key") else {
            return Ok(Self { key: None });
        };
        let key =
            value.to_str().ok().filter(|key| (1..=255).contains(&key.len())).ok_or_else(|| {
                Error::field("Idempotency-Key", "must be 1 to 255 ASCII characters", "use a UUID")
            })?;
        Ok(Self { key: Some(key.to_owned()) })
    }
}
