//! Request logs, and metrics in Prometheus's text format.

use std::collections::BTreeMap;
use std::fmt::{Display, Write};
use std::sync::atomic::{AtomicU64, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::Instant;

use axum::extract::{MatchedPath, Request, State};
use axum::http::Method;
use axum::middleware::Next;
use axum::response::Response;
use nestling_api::board::Board;
use nestling_api::job::JobState;
use nestling_api::task::Backlog;
use tracing::Instrument;

use crate::app::App;
use crate::error::Result;
use crate::store::{jobs, tasks};

const BUCKET_SECONDS: [f64; 8] = [0.001, 0.005, 0.025, 0.1, 0.5, 2.5, 10.0, f64::INFINITY];

#[derive(Default)]
pub struct Telemetry {
    /// By the labels that name a route.
    routes: Mutex<BTreeMap<String, RouteCounts>>,
    expired_leases: AtomicU64,
}

#[derive(Clone, Default)]
struct RouteCounts {
    by_status: BTreeMap<u16, u64>,
    buckets: [u64; BUCKET_SECONDS.len()],
    seconds: f64,
}

impl Telemetry {
    pub fn count_expired_lease(&self) {
        self.expired_leases.fetch_add(1, Ordering::Relaxed);
    }

    fn count_request(&self, labels: String, status: u16, seconds: f64) {
        let mut routes = self.routes.lock().unwrap_or_else(PoisonError::into_inner);
        let counts = routes.entry(labels).or_default();
        *counts.by_status.entry(status).or_default() += 1;
        counts.seconds += seconds;
        for (count, bound) in counts.buckets.iter_mut().zip(BUCKET_SECONDS) {
            *count += u64::from(seconds <= bound);
        }
    }
}

/// Times and logs a request. Labels come from our routes and never from the client, so are few.
pub async fn observe(State(app): State<Arc<App>>, request: Request, next: Next) -> Response {
    let known = [Method::GET, Method::HEAD, Method::POST, Method::PUT, Method::DELETE];
    let method = known.iter().find(|&method| method == request.method());
    let method = method.map_or("other", Method::as_str);
    let route = request.extensions().get::<MatchedPath>().map_or("other", MatchedPath::as_str);
    let labels = format!("method=\"{method}\",route=\"{route}\"");
    let uri = request.uri().clone();
    let span = tracing::debug_span!("request", method, path = uri.path());
    let start = Instant::now();
    let response = next.run(request).instrument(span.clone()).await;
    let (status, seconds) = (response.status().as_u16(), start.elapsed().as_secs_f64());
    if response.status().is_server_error() {
        tracing::error!(method, path = uri.path(), status, "answered with an error");
    } else {
        tracing::debug!(parent: span, status, seconds, "answered");
    }
    app.telemetry.count_request(labels, status, seconds);
    response
}

/// The text of a scrape.
#[derive(Default)]
struct Exposition(String);

impl Exposition {
    fn family(&mut self, name: &str, kind: &str, help: &str) {
        let _ = writeln!(self.0, "# HELP nestling_{name} {help}\n# TYPE nestling_{name} {kind}");
    }

    fn sample(&mut self, name: &str, labels: impl Display, value: impl Display) {
        let _ = writeln!(self.0, "nestling_{name}{{{labels}}} {value}");
    }
}

pub async fn render(app: &App) -> Result<String> {
    let mut db = app.store.read().await?;
    let jobs = BTreeMap::from_iter(jobs::count_by_state(&mut db).await?);
    let mut queue = app.presence.staff(tasks::queue(&mut db).await?);
    let mut text = Exposition::default();

    text.family("build_info", "gauge", "The server's version.");
    text.sample("build_info", concat!("version=\"", env!("CARGO_PKG_VERSION"), "\""), 1);
    text.family("jobs", "gauge", "Jobs, by state.");
    for state in JobState::ALL {
        text.sample("jobs", format!("state=\"{state}\""), jobs.get(state.as_str()).unwrap_or(&0));
    }
    let mut backlogs: Vec<(String, Backlog)> = vec![("kind=\"train\"".to_owned(), queue.train)];
    for Board { name, .. } in Board::all() {
        let backlog = queue.measure.remove(name).unwrap_or_default();
        backlogs.push((format!("kind=\"measure\",board=\"{name}\""), backlog));
    }
    text.family("tasks", "gauge", "Tasks that are not done.");
    for (labels, backlog) in &backlogs {
        text.sample("tasks", format!("{labels},state=\"queued\""), backlog.queued);
        text.sample("tasks", format!("{labels},state=\"running\""), backlog.running);
    }
    text.family("workers_online", "gauge", "Workers and agents that are online.");
    for (labels, backlog) in &backlogs {
        text.sample("workers_online", labels, backlog.online);
    }
    text.family("leases_expired_total", "counter", "Tasks taken back from a silent holder.");
    text.sample("leases_expired_total", "", app.telemetry.expired_leases.load(Ordering::Relaxed));

    let routes = app.telemetry.routes.lock().unwrap_or_else(PoisonError::into_inner).clone();
    text.family("http_requests_total", "counter", "Requests answered.");
    for (labels, counts) in &routes {
        for (status, count) in &counts.by_status {
            text.sample("http_requests_total", format!("{labels},status=\"{status}\""), count);
        }
    }
    text.family("http_request_duration_seconds", "histogram", "The time until an answer begins.");
    for (labels, counts) in &routes {
        for (count, bound) in counts.buckets.iter().zip(BUCKET_SECONDS) {
            let bound = if bound.is_finite() { bound.to_string() } else { "+Inf".to_owned() };
            let labels = format!("{labels},le=\"{bound}\"");
            text.sample("http_request_duration_seconds_bucket", labels, count);
        }
        text.sample("http_request_duration_seconds_sum", labels, counts.seconds);
        let count: u64 = counts.by_status.values().sum();
        text.sample("http_request_duration_seconds_count", labels, count);
    }
    Ok(text.0)
}
