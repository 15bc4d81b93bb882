//! A server of its own for each test.

use std::fmt::Debug;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};
use std::{fs, thread};

use nestling_api::job::Job;
use nestling_api::{Client, ClientError, Problem, Uuid};
use nestling_server::{Config, Server};
use serde_json::{Value, json};
use tempfile::TempDir;
use ureq::http::{Request, Response};

use crate::fixtures::{WIDTH, add_dataset, measure_next, train_next};

pub const COUNTS: [u64; 3] = [432_000, 324_000, 216_000];

pub struct Harness {
    pub client: Client,
    pub config: Config,
    server: Option<Server>,
    _directory: TempDir,
}

impl Harness {
    /// With the dataset `bugs`.
    pub fn new() -> Self {
        Self::with(|_| {})
    }

    pub fn with(configure: impl FnOnce(&mut Config)) -> Self {
        let harness = Self::empty(configure);
        add_dataset(&harness.client, "bugs");
        harness
    }

    pub fn empty(configure: impl FnOnce(&mut Config)) -> Self {
        let directory = TempDir::new().unwrap();
        let mut config = Config::new(directory.path().join("data"));
        config.retry_pause = Duration::ZERO;
        config.lease = Duration::from_secs(600);
        configure(&mut config);
        let server = Server::start(config.clone()).unwrap();
        config.listen = server.address();
        Self { client: server.client(), config, server: Some(server), _directory: directory }
    }

    pub fn stop(&mut self) {
        self.server = None;
    }

    /// On the same address.
    pub fn restart(&mut self) {
        self.stop();
        // Another test's connection may have been given the port for a moment.
        self.server = Some(eventually(|| Server::start(self.config.clone()).ok()));
    }

    /// Submits a tiny job on `bugs`, with `fields` added.
    pub fn try_submit(&self, fields: Value) -> Result<Job, ClientError> {
        self.client.post("/jobs", &merged(json!({ "dataset": "bugs", "width": WIDTH }), fields))
    }

    pub fn submit(&self, fields: Value) -> Job {
        self.try_submit(fields).unwrap()
    }

    pub fn job(&self, id: Uuid) -> Job {
        self.client.get(&format!("/jobs/{id}")).unwrap()
    }

    /// A job that has been trained, and measured on `emulated`.
    pub fn succeeded(&self, fields: Value, best: f64, counts: &[u64]) -> Job {
        let id = self.submit(fields).id;
        train_next(&self.client, best);
        measure_next(&self.client, "emulated", counts);
        self.job(id)
    }

    pub fn get(&self, path: &str) -> Value {
        self.client.get(path).unwrap()
    }

    pub fn text(&self, path: &str) -> String {
        String::from_utf8(self.client.get_bytes(path).unwrap()).unwrap()
    }

    /// A request with no token and no prefix but those given.
    pub fn raw(
        &self,
        method: &str,
        path: &str,
        headers: &[(&str, &str)],
        body: &str,
    ) -> Response<String> {
        let url = format!("{}{path}", self.client.server());
        let request = Request::builder().method(method).uri(url);
        let request =
            headers.iter().fold(request, |request, &(name, value)| request.header(name, value));
        let agent = ureq::Agent::config_builder()
            .http_status_as_error(false)
            .proxy(None)
            .build()
            .new_agent();
        let response = match method {
            "POST" | "PUT" => agent.run(request.body(body).unwrap()),
            _ => agent.run(request.body(()).unwrap()),
        };
        response
            .unwrap()
            .map(|mut body| String::from_utf8_lossy(&body.read_to_vec().unwrap()).into_owned())
    }

    /// The files in the data directory, but for the database's.
    pub fn files(&self) -> Vec<PathBuf> {
        fn walk(path: &Path) -> Vec<PathBuf> {
            let Ok(entries) = fs::read_dir(path) else { return vec![path.to_owned()] };
            entries.flatten().flat_map(|entry| walk(&entry.path())).collect()
        }
        let mut files = walk(&self.config.data);
        files.retain(|file| !file.file_name().unwrap().to_string_lossy().starts_with("nestling."));
        files.sort();
        files
    }
}

pub fn merged(mut base: Value, fields: Value) -> Value {
    base.as_object_mut().unwrap().extend(fields.as_object().unwrap().clone());
    base
}

#[track_caller]
pub fn refusal<T: Debug>(answer: Result<T, ClientError>) -> Problem {
    match answer {
        Err(ClientError::Refused(problem)) => *problem,
        other => panic!("expected a refusal, got {other:?}"),
    }
}

/// Waits for `look` to find something.
#[track_caller]
pub fn eventually<T>(mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < Duration::from_secs(60), "it never happened");
        thread::sleep(Duration::from_millis(20));
    }
}
