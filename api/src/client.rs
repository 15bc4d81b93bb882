//! A blocking HTTP client.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::io::{self, BufReader, BufWriter, Read, Write};
use std::path::{Path, PathBuf};
use std::time::Duration;

use serde::Serialize;
use serde::de::DeserializeOwned;
use ureq::http::{Method, Request, Response};
use ureq::{Agent, AsSendBody, Body, SendBody};
use uuid::Uuid;

use crate::artifact::Hasher;
use crate::{Hash, PREFIX, Page, Problem, answer};

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ClientError {
    /// The server answered with an error.
    #[error("{0}")]
    Refused(Box<Problem>),
    #[error(
        "cannot reach the server at {server}: {cause}\n\
         help: start one with `nestling up`, or name another with --server"
    )]
    Unreachable { server: String, cause: String },
    #[error("{0:?} is not a server's address\nhelp: write it as http://HOST:PORT")]
    BadAddress(String),
    #[error(
        "the server's answer makes no sense: {0}\n\
         help: check that --server names Nestling, and upgrade this program if it is the older"
    )]
    BadAnswer(String),
    #[error("{path}: {cause}")]
    File { path: PathBuf, cause: io::Error },
}

impl ClientError {
    /// The HTTP status, if the server answered.
    pub fn status(&self) -> Option<u16> {
        match self {
            Self::Refused(problem) => Some(problem.status),
            _ => None,
        }
    }

    /// Whether the same request may work later.
    pub fn is_transient(&self) -> bool {
        matches!(self, Self::Unreachable { .. }) || matches!(self.status(), Some(502..=504 | 507))
    }
}

pub type Result<T> = std::result::Result<T, ClientError>;

/// Talks to one server. Clones share their connections. Paths are those below `/api/v1`.
#[derive(Clone)]
pub struct Client {
    agent: Agent,
    server: String,
    token: Option<String>,
}

impl Client {
    pub fn new(server: &str, token: Option<String>) -> Self {
        let server = server.trim().trim_end_matches('/');
        let scheme = if server.contains("://") { "" } else { "http://" };
        let server = format!("{scheme}{server}");
        let mut config = Agent::config_builder()
            .http_status_as_error(false)
            .user_agent(concat!("nestling/", env!("CARGO_PKG_VERSION")))
            .timeout_connect(Some(Duration::from_secs(10)));
        let loopback = ["://127.", "://localhost", "://[::1]"];
        if loopback.iter().any(|host| server.contains(host)) {
            config = config.proxy(None);
        }
        let token = token.map(|token| token.trim().to_owned()).filter(|token| !token.is_empty());
        Self { agent: config.build().new_agent(), server, token }
    }

    /// The server's address, with no slash at its end.
    pub fn server(&self) -> &str {
        &self.server
    }

    pub fn get<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.parse(self.send(Method::GET, path, &[], ())?)
    }

    /// Every item of a paged list.
    pub fn get_all<T: DeserializeOwned>(&self, path: &str) -> Result<Vec<T>> {
        let join = if path.contains('?') { '&' } else { '?' };
        let (mut items, mut next) = (Vec::new(), Some(0));
        while let Some(offset) = next {
            let page: Page<T> = self.get(&format!("{path}{join}limit=500&offset={offset}"))?;
            items.extend(page.items);
            next = page.next_offset;
        }
        Ok(items)
    }

    pub fn get_bytes(&self, path: &str) -> Result<Vec<u8>> {
        self.read(self.send(Method::GET, path, &[], ())?)
    }

    /// The body as it arrives. A stream that breaks off gives an error, never an early end.
    pub fn get_stream(&self, path: &str) -> Result<impl Read + use<>> {
        Ok(self.send(Method::GET, path, &[], ())?.into_body().into_reader())
    }

    /// Posts JSON. An answer with no body reads as `()` or `None`.
    pub fn post<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.send_json(Method::POST, path, &[], body)
    }

    /// Posts JSON such that a repeat with the same `key` creates nothing new.
    pub fn post_once<T: DeserializeOwned>(
        &self,
        path: &str,
        key: &str,
        body: &impl Serialize,
    ) -> Result<T> {
        self.send_json(Method::POST, path, &[("idempotency-key", key)], body)
    }

    /// Posts to a route that takes no body.
    pub fn post_empty<T: DeserializeOwned>(&self, path: &str) -> Result<T> {
        self.parse(self.send(Method::POST, path, &[], &[0u8; 0])?)
    }

    /// Streams `body` as the request.
    pub fn post_stream<T: DeserializeOwned>(&self, path: &str, mut body: impl Read) -> Result<T> {
        self.parse(self.send(Method::POST, path, UPLOAD, SendBody::from_reader(&mut body))?)
    }

    pub fn put<T: DeserializeOwned>(&self, path: &str, body: &impl Serialize) -> Result<T> {
        self.send_json(Method::PUT, path, &[], body)
    }

    pub fn delete(&self, path: &str) -> Result<()> {
        self.read(self.send(Method::DELETE, path, &[], ())?).map(drop)
    }

    pub fn upload(&self, bytes: &[u8]) -> Result<Hash> {
        let hash = Hash::of(bytes);
        self.read(self.send(Method::PUT, &format!("/artifacts/{hash}"), UPLOAD, bytes)?)?;
        Ok(hash)
    }

    pub fn download(&self, hash: &Hash) -> Result<Vec<u8>> {
        let bytes = self.get_bytes(&format!("/artifacts/{hash}"))?;
        self.check(hash, &Hash::of(&bytes))?;
        Ok(bytes)
    }

    /// Streams an artifact to `path`, where it appears whole and checked or not at all.
    pub fn download_to(&self, hash: &Hash, path: &Path) -> Result<()> {
        let response = self.send(Method::GET, &format!("/artifacts/{hash}"), &[], ())?;
        let partial = path.with_extension(format!("{}.partial", Uuid::new_v4().simple()));
        let saved = self
            .save(response, &partial)
            .and_then(|found| self.check(hash, &found))
            .and_then(|()| fs::rename(&partial, path).map_err(file_error(path)));
        if saved.is_err() {
            let _ = fs::remove_file(&partial);
        }
        saved
    }

    fn save(&self, response: Response<Body>, path: &Path) -> Result<Hash> {
        let mut file = BufWriter::new(File::create(path).map_err(file_error(path))?);
        let mut body = response.into_body().into_reader();
        let (mut hasher, mut buffer) = (Hasher::default(), vec![0; 1 << 16]);
        loop {
            let count = body.read(&mut buffer).map_err(|cause| self.unreachable(cause))?;
            if count == 0 {
                file.flush().map_err(file_error(path))?;
                return Ok(hasher.finish());
            }
            hasher.update(&buffer[..count]);
            file.write_all(&buffer[..count]).map_err(file_error(path))?;
        }
    }

    fn check(&self, wanted: &Hash, found: &Hash) -> Result<()> {
        let damaged = || ClientError::BadAnswer(format!("artifact {wanted} arrived damaged"));
        (wanted == found).then_some(()).ok_or_else(damaged)
    }

    fn send_json<T: DeserializeOwned>(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: &impl Serialize,
    ) -> Result<T> {
        let body = serde_json::to_vec(body).expect("wire types serialise");
        let headers = [headers, &[("content-type", "application/json")]].concat();
        self.parse(self.send(method, path, &headers, body)?)
    }

    fn send(
        &self,
        method: Method,
        path: &str,
        headers: &[(&str, &str)],
        body: impl AsSendBody,
    ) -> Result<Response<Body>> {
        let bad_address = || ClientError::BadAddress(self.server.clone());
        let mut request =
            Request::builder().method(method).uri(format!("{}{PREFIX}{path}", self.server));
        for (name, value) in headers {
            request = request.header(*name, *value);
        }
        if let Some(token) = &self.token {
            request = request.header("authorization", format!("Bearer {}", encode(token)));
        }
        // The answer to a dataset comes when its import ends, which may be much later.
        let imports = headers == UPLOAD && path.starts_with("/datasets");
        let patience = (!imports).then_some(Duration::from_secs(120));
        let request = self
            .agent
            .configure_request(request.body(body).map_err(|_| bad_address())?)
            .timeout_per_read(patience)
            .timeout_per_write(Some(Duration::from_secs(120)))
            .build();
        let response = self.agent.run(request).map_err(|error| match error {
            ureq::Error::BadUri(_) | ureq::Error::Http(_) => bad_address(),
            error => self.unreachable(error),
        })?;
        let status = response.status();
        if status.is_success() {
            return Ok(response);
        }
        let problem = serde_json::from_slice(&self.read(response)?).unwrap_or_else(|_| Problem {
            title: status.canonical_reason().unwrap_or_default().to_owned(),
            status: status.as_u16(),
            detail: format!("{} answered {status}", self.server),
            help: None,
            errors: Vec::new(),
            file: None,
            nearest_budget: None,
        });
        Err(ClientError::Refused(Box::new(problem)))
    }

    fn read(&self, response: Response<Body>) -> Result<Vec<u8>> {
        let mut bytes = Vec::new();
        let mut body = BufReader::new(response.into_body().into_reader());
        body.read_to_end(&mut bytes).map_err(|cause| self.unreachable(cause))?;
        Ok(bytes)
    }

    fn parse<T: DeserializeOwned>(&self, response: Response<Body>) -> Result<T> {
        let bytes = self.read(response)?;
        answer::parse(if bytes.is_empty() { b"null" } else { &bytes })
            .map_err(|error| ClientError::BadAnswer(error.to_string()))
    }

    fn unreachable(&self, cause: impl ToString) -> ClientError {
        let cause = cause.to_string().trim_start_matches("io: ").to_owned();
        ClientError::Unreachable { server: self.server.clone(), cause }
    }
}

/// Asking first lets the server refuse an upload before it is sent.
const UPLOAD: &[(&str, &str)] =
    &[("content-type", "application/octet-stream"), ("expect", "100-continue")];

fn file_error(path: &Path) -> impl Fn(io::Error) -> ClientError {
    move |cause| ClientError::File { path: path.to_owned(), cause }
}

/// Percent-encodes `text` for use as a path segment or a query's value.
pub fn encode(text: &str) -> String {
    text.bytes().fold(String::new(), |mut encoded, byte| {
        if byte.is_ascii_alphanumeric() || b"-._~".contains(&byte) {
            encoded.push(char::from(byte));
        } else {
            let _ = write!(encoded, "%{byte:02X}");
        }
        encoded
    })
}
