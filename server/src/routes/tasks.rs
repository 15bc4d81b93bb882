//! `/tasks` and `/artifacts`: what workers and agents call.

use axum::Extension;
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use nestling_api::artifact::Artifact;
use nestling_api::task::{Claim, Finish, Renewal, Task};
use nestling_api::{Hash, Uuid};

use super::State;
use super::extract::{Json, Path, Upload};
use super::files::{self, Binary};
use crate::access::Caller;
use crate::error::{Error, Result};
use crate::queue;

const MAX_ARTIFACT_BYTES: u64 = 4 << 30;

/// Claim the most urgent task, under a lease.
#[utoipa::path(post, path = "/tasks/claim",
    responses((status = 200, body = Task), (status = 204, description = "None came in time.")))]
pub async fn claim_task(
    app: State,
    caller: Extension<Caller>,
    Json(claim): Json<Claim>,
) -> Result<Response> {
    caller.require_skill(&claim.skill)?;
    Ok(match queue::claim(&app, &claim).await? {
        Some(task) => Json(task).into_response(),
        None => StatusCode::NO_CONTENT.into_response(),
    })
}

/// Renew a lease and report progress.
///
/// The status is 409 if the lease has passed on, and 410 if the task was cancelled.
#[utoipa::path(post, path = "/tasks/{id}/renew", responses((status = 204)))]
pub async fn renew_lease(
    app: State,
    caller: Extension<Caller>,
    Path(id): Path<Uuid>,
    Json(renewal): Json<Renewal>,
) -> Result<StatusCode> {
    queue::renew(&app, &caller, id, &renewal).await.map(|()| StatusCode::NO_CONTENT)
}

/// End a lease with a result or a failure, or hand the task back.
///
/// The status is 409 if the lease has passed on, and 410 if the task was cancelled.
#[utoipa::path(post, path = "/tasks/{id}/finish", responses((status = 204)))]
pub async fn finish_task(
    app: State,
    caller: Extension<Caller>,
    Path(id): Path<Uuid>,
    Json(finish): Json<Finish>,
) -> Result<StatusCode> {
    queue::finish(&app, &caller, id, &finish).await.map(|()| StatusCode::NO_CONTENT)
}

/// Say that a worker or an agent is stopping.
#[utoipa::path(delete, path = "/workers/{id}", responses((status = 204)))]
pub async fn leave(app: State, Path(id): Path<Uuid>) -> StatusCode {
    app.presence.forget(id);
    StatusCode::NO_CONTENT
}

/// Download an artifact.
#[utoipa::path(get, path = "/artifacts/{hash}", params(("hash" = Hash, Path)),
    responses((status = 200, body = Binary, content_type = "application/octet-stream")))]
pub async fn get_artifact(app: State, Path(hash): Path<Hash>) -> Result<Response> {
    files::artifact(&app, &hash).await
}

/// Upload an artifact. It is deleted after six hours unless a task refers to it.
#[utoipa::path(put, path = "/artifacts/{hash}", params(("hash" = Hash, Path)),
    request_body(content = Binary, content_type = "application/octet-stream"),
    responses((status = 201, body = Artifact)))]
pub async fn put_artifact(
    app: State,
    Path(hash): Path<Hash>,
    Upload(body): Upload,
) -> Result<(StatusCode, Json<Artifact>)> {
    let incoming = app.artifacts.receive(body, MAX_ARTIFACT_BYTES).await?;
    if incoming.artifact.hash != hash {
        let message = format!("the body's is {}", incoming.artifact.hash);
        return Err(Error::field("hash", message, "send it again"));
    }
    Ok((StatusCode::CREATED, Json(app.artifacts.keep(&app.store, incoming).await?)))
}
