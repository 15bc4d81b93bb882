//! The service itself: sessions, boards, workers, health, metrics and backups.

use std::sync::LazyLock;

use axum::Extension;
use axum::http::{HeaderMap, StatusCode, header};
use axum::response::{IntoResponse, Response};
use nestling_api::Page;
use nestling_api::access::{Role, Session, SignIn};
use nestling_api::board::Board;
use nestling_api::model::BoardStatus;
use nestling_api::task::{Queue, Worker};

use super::State;
use super::extract::{Json, Paging, Query, Unfiltered};
use super::files::{self, Binary};
use crate::access::{COOKIE, Caller};
use crate::app::App;
use crate::error::Result;
use crate::store::{Window, models, tasks};
use crate::{backup, telemetry};

const SESSION_SECONDS: u32 = 30 * 24 * 3600;

fn session(app: &App, caller: Caller) -> Json<Session> {
    let roles = Role::ALL.iter().copied().filter(|&role| caller.require(&[role]).is_ok()).collect();
    Json(Session {
        token_required: app.config.tokens_required(),
        name: if let Caller::Token { name, .. } = caller { Some(name) } else { None },
        roles,
        version: env!("CARGO_PKG_VERSION").to_owned(),
    })
}

fn cookie(secret: &str, seconds: u32, request: &HeaderMap) -> [(header::HeaderName, String); 1] {
    let tls =
        request.get(header::ORIGIN).is_some_and(|page| page.as_bytes().starts_with(b"https:"));
    let secure = if tls { "; Secure" } else { "" };
    let flags = format!("Path=/; Max-Age={seconds}; HttpOnly; SameSite=Strict{secure}");
    [(header::SET_COOKIE, format!("{COOKIE}={secret}; {flags}"))]
}

/// Say whether a token is wanted, and what the caller may do.
#[utoipa::path(get, path = "/session", responses((status = 200, body = Session)))]
pub async fn get_session(app: State, caller: Extension<Caller>) -> Json<Session> {
    session(&app, caller.0)
}

/// Keep a token in a cookie that scripts cannot read.
#[utoipa::path(post, path = "/session", responses((status = 200, body = Session)))]
pub async fn sign_in(app: State, headers: HeaderMap, Json(body): Json<SignIn>) -> Result<Response> {
    let caller = Caller::with_secret(&app, Some(&body.token)).await?;
    caller.require(&[Role::Read])?;
    let cookie =
        app.config.tokens_required().then(|| cookie(body.token.trim(), SESSION_SECONDS, &headers));
    Ok((cookie, session(&app, caller)).into_response())
}

/// Clear that cookie.
#[utoipa::path(delete, path = "/session", responses((status = 204)))]
pub async fn sign_out(headers: HeaderMap) -> impl IntoResponse {
    (StatusCode::NO_CONTENT, cookie("", 0, &headers))
}

/// List the boards that models can be measured on.
#[utoipa::path(get, path = "/boards", params(Paging),
    responses((status = 200, body = Page<BoardStatus>)))]
pub async fn list_boards(
    app: State,
    window: Window,
    _: Query<Unfiltered>,
) -> Json<Page<BoardStatus>> {
    let status = |board: &Board| BoardStatus {
        name: board.name.clone(),
        description: board.description.clone(),
        source: board.source(),
        core: board.core.clone(),
        clock_hz: board.clock_hz,
        assumption: board.assumption(),
        flash_bytes: u64::from(board.flash.kib) * 1024,
        ram_bytes: u64::from(board.ram.kib) * 1024,
        free_flash_bytes: board.flash.free_bytes(),
        free_ram_bytes: board.ram.free_bytes(),
        online: app.presence.is_online(&board.name),
    };
    Json(window.cut(Board::all().iter().map(status)))
}

/// List the workers and agents that have called in the last ten minutes.
#[utoipa::path(get, path = "/workers", params(Paging), responses((status = 200, body = Page<Worker>)))]
pub async fn list_workers(app: State, window: Window, _: Query<Unfiltered>) -> Json<Page<Worker>> {
    Json(app.presence.list(window))
}

/// Count the tasks that are queued and running.
#[utoipa::path(get, path = "/queue", responses((status = 200, body = Queue)))]
pub async fn get_queue(app: State) -> Result<Json<Queue>> {
    let queue = tasks::queue(&mut *app.store.read().await?).await?;
    Ok(Json(app.presence.staff(queue)))
}

/// Download the database and every artifact, as of one instant.
#[utoipa::path(get, path = "/backup",
    responses((status = 200, body = Binary, content_type = "application/x-tar")))]
pub async fn get_backup(app: State) -> Result<Response> {
    let body = backup::stream(app.0).await?;
    Ok(files::attachment("nestling-backup", "tar", "application/x-tar", body))
}

/// Answer `ok` if the database does.
#[utoipa::path(get, path = "/healthz", responses((status = 200, body = String)))]
pub async fn get_health(app: State) -> Result<&'static str> {
    models::revision(&mut *app.store.read().await?).await.map(|_| "ok\n")
}

/// Get metrics in Prometheus's text format.
#[utoipa::path(get, path = "/metrics", responses((status = 200, body = String)))]
pub async fn get_metrics(app: State) -> Result<impl IntoResponse> {
    let headers = [(header::CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")];
    Ok((headers, telemetry::render(&app).await?))
}

/// Get this document.
#[utoipa::path(get, path = "/openapi.json", responses((status = 200, body = Object)))]
pub async fn get_openapi() -> impl IntoResponse {
    static DOCUMENT: LazyLock<String> = LazyLock::new(super::openapi);
    ([(header::CONTENT_TYPE, "application/json")], DOCUMENT.as_str())
}
