//! Reading the rest of a request that was refused early.
//!
//! Most clients read no answer until they have sent the whole body. If the connection closed under
//! them, they would report a broken pipe instead of the refusal.

use std::pin::Pin;
use std::task::{Context, Poll, ready};
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::Request;
use axum::http::header;
use futures_util::StreamExt;
use http_body::{Frame, SizeHint};
use tokio::runtime::Handle;

const PATIENCE: Duration = Duration::from_secs(30);

pub async fn linger(request: Request) -> Request {
    if request.body().is_end_stream() {
        return request;
    }
    // Such a client sends nothing until the body is first read.
    let flowing = !request.headers().contains_key(header::EXPECT);
    request.map(|body| Body::new(Lingering { body, flowing }))
}

struct Lingering {
    body: Body,
    /// Whether the client is sending.
    flowing: bool,
}

impl HttpBody for Lingering {
    type Data = Bytes;
    type Error = axum::Error;

    fn poll_frame(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
    ) -> Poll<Option<Result<Frame<Bytes>, axum::Error>>> {
        let frame = ready!(Pin::new(&mut self.body).poll_frame(context));
        self.flowing = matches!(frame, Some(Ok(_)));
        Poll::Ready(frame)
    }

    fn size_hint(&self) -> SizeHint {
        self.body.size_hint()
    }
}

impl Drop for Lingering {
    fn drop(&mut self) {
        if let (true, Ok(runtime)) = (self.flowing, Handle::try_current()) {
            let mut rest = std::mem::take(&mut self.body).into_data_stream();
            let discard = async move { while let Some(Ok(_)) = rest.next().await {} };
            runtime.spawn(tokio::time::timeout(PATIENCE, discard));
        }
    }
}
