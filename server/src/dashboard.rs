//! The dashboard's files.

use std::borrow::Cow;
use std::path::{Component, Path};
use std::sync::Arc;

use axum::extract::State;
use axum::http::{Method, Uri, header};
use axum::response::{Html, IntoResponse, Response};

use crate::app::App;
use crate::error::{Error, Result};

#[derive(rust_embed::Embed)]
#[folder = "$OUT_DIR/dashboard"]
struct Embedded;

const ABSENT: &str = include_str!("no_dashboard.html");

/// Answers every path that no route has. Each of the dashboard's views is the same page.
pub async fn serve(State(app): State<Arc<App>>, method: Method, uri: Uri) -> Result<Response> {
    let path = uri.path().trim_start_matches('/');
    let not_found = || {
        Error::not_found("route", format_args!("{method} {}", uri.path()))
            .help("/openapi.json lists the routes, which begin with /api/v1")
    };
    if !matches!(method, Method::GET | Method::HEAD) || path == "api" || path.starts_with("api/") {
        return Err(not_found());
    }
    // The bundler puts a hash of its content in the name of each file under `assets/`.
    let hashed = path.starts_with("assets/");
    let (path, bytes) = match file(&app, path).await {
        Some(bytes) => (path, bytes),
        None if hashed => return Err(not_found()),
        None => match file(&app, "index.html").await {
            Some(bytes) => ("index.html", bytes),
            None => return Ok(Html(ABSENT).into_response()),
        },
    };
    let caching = if hashed { "public, max-age=31536000, immutable" } else { "no-cache" };
    let headers = [(header::CONTENT_TYPE, media_type(path)), (header::CACHE_CONTROL, caching)];
    Ok((headers, bytes).into_response())
}

async fn file(app: &App, path: &str) -> Option<Cow<'static, [u8]>> {
    let Some(directory) = &app.config.dashboard else {
        return Embedded::get(path).map(|file| file.data);
    };
    if !Path::new(path).components().all(|part| matches!(part, Component::Normal(_))) {
        return None;
    }
    tokio::fs::read(directory.join(path)).await.ok().map(Cow::Owned)
}

fn media_type(path: &str) -> &'static str {
    match path.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("js") => "text/javascript; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("txt") => "text/plain; charset=utf-8",
        Some("json" | "map") => "application/json",
        Some("svg") => "image/svg+xml",
        Some("png") => "image/png",
        Some("ico") => "image/x-icon",
        Some("woff2") => "font/woff2",
        _ => "application/octet-stream",
    }
}
