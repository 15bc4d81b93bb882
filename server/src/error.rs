//! The one error type, which becomes a problem document.

use std::io;

use axum::http::{StatusCode, header};
use axum::response::{IntoResponse, Response};
use nestling_api::{FieldError, Problem, problem};
use nestling_datasets::{ErrorKind, ImportError};

pub type Result<T, E = Error> = std::result::Result<T, E>;

/// A refusal reaches the client as it is. Any other cause reaches only the log.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("{0}")]
    Refused(Box<Problem>),
    #[error("the database: {0}")]
    Database(sqlx::Error),
    #[error(transparent)]
    Io(#[from] io::Error),
    #[error("{0}")]
    Internal(String),
}

impl Error {
    pub(crate) fn refuse(status: StatusCode, detail: impl Into<String>) -> Self {
        Self::Refused(Box::new(Problem {
            title: status.canonical_reason().unwrap_or_default().to_owned(),
            status: status.as_u16(),
            detail: detail.into(),
            help: None,
            errors: Vec::new(),
            file: None,
            nearest_budget: None,
        }))
    }

    pub(crate) fn not_found(kind: &str, name: impl std::fmt::Display) -> Self {
        Self::refuse(StatusCode::NOT_FOUND, format!("there is no {kind} {name}"))
    }

    pub(crate) fn conflict(detail: impl Into<String>) -> Self {
        Self::refuse(StatusCode::CONFLICT, detail)
    }

    pub(crate) fn field(field: &str, message: impl Into<String>, help: impl Into<String>) -> Self {
        FieldError::new(field, message).help(help).into()
    }

    pub(crate) fn internal(cause: impl ToString) -> Self {
        Self::Internal(cause.to_string())
    }

    pub(crate) fn help(self, help: impl Into<String>) -> Self {
        self.amend(|problem| problem.help = Some(help.into()))
    }

    /// Blames a field of the request for something that it names and that does not exist.
    pub(crate) fn in_field(self, field: &str) -> Self {
        match self {
            Self::Refused(problem) if problem.status == 404 => {
                let Problem { detail: message, help, .. } = *problem;
                FieldError { field: field.to_owned(), message, help }.into()
            }
            other => other,
        }
    }

    pub(crate) fn amend(mut self, change: impl FnOnce(&mut Problem)) -> Self {
        if let Self::Refused(problem) = &mut self {
            change(problem);
        }
        self
    }

    pub(crate) fn is_disk_full(&self) -> bool {
        use io::ErrorKind::{QuotaExceeded, StorageFull};
        // SQLITE_FULL, and the failures to write a file or to grow the WAL's index.
        const CODES: [&str; 3] = ["13", "778", "4874"];
        match self {
            Self::Io(error) => matches!(error.kind(), StorageFull | QuotaExceeded),
            Self::Database(sqlx::Error::Database(error)) => {
                error.code().is_some_and(|code| CODES.contains(&&*code))
            }
            _ => false,
        }
    }

    fn is_busy(&self) -> bool {
        // An extended code has its kind in the low byte.
        const SQLITE_BUSY: u32 = 5;
        match self {
            Self::Database(sqlx::Error::PoolTimedOut) => true,
            Self::Database(sqlx::Error::Database(error)) => {
                let code = error.code().and_then(|code| code.parse::<u32>().ok());
                code.is_some_and(|code| code & 0xFF == SQLITE_BUSY)
            }
            _ => false,
        }
    }

    fn into_problem(self) -> Problem {
        if let Self::Refused(problem) = self {
            return *problem;
        }
        tracing::error!(error = %self, "a request failed");
        let public = if self.is_disk_full() {
            Self::refuse(StatusCode::INSUFFICIENT_STORAGE, "the server's disk is full")
                .help("free some space in its data directory, then try again; nothing was changed")
        } else if self.is_busy() {
            Self::refuse(StatusCode::SERVICE_UNAVAILABLE, "the server is too busy")
                .help("try again")
        } else {
            Self::refuse(StatusCode::INTERNAL_SERVER_ERROR, "the server failed")
                .help("its log has the cause")
        };
        public.into_problem()
    }
}

impl IntoResponse for Error {
    fn into_response(self) -> Response {
        let problem = self.into_problem();
        let status = StatusCode::from_u16(problem.status).unwrap_or(StatusCode::BAD_REQUEST);
        let headers = [(header::CONTENT_TYPE, problem::MEDIA_TYPE)];
        let mut response = (status, headers, axum::Json(problem)).into_response();
        if status == StatusCode::UNAUTHORIZED {
            let scheme = header::HeaderValue::from_static("Bearer");
            response.headers_mut().insert(header::WWW_AUTHENTICATE, scheme);
        }
        response
    }
}

impl From<Vec<FieldError>> for Error {
    fn from(errors: Vec<FieldError>) -> Self {
        let causes: Vec<String> = errors.iter().map(ToString::to_string).collect();
        let helps: Vec<&str> = errors.iter().filter_map(|error| error.help.as_deref()).collect();
        let help = (!helps.is_empty()).then(|| helps.join("; "));
        Self::refuse(StatusCode::UNPROCESSABLE_ENTITY, causes.join("; ")).amend(|problem| {
            problem.help = help;
            problem.errors = errors;
        })
    }
}

impl From<FieldError> for Error {
    fn from(error: FieldError) -> Self {
        vec![error].into()
    }
}

impl From<sqlx::Error> for Error {
    fn from(error: sqlx::Error) -> Self {
        Self::Database(error)
    }
}

impl From<ImportError> for Error {
    fn from(error: ImportError) -> Self {
        let status = match error.kind {
            ErrorKind::Io(kind) => return Self::Io(io::Error::new(kind, error.to_string())),
            ErrorKind::TooLarge => StatusCode::PAYLOAD_TOO_LARGE,
            _ => StatusCode::UNPROCESSABLE_ENTITY,
        };
        Self::refuse(status, error.to_string()).amend(|problem| {
            problem.file = error.file;
            problem.help = error.help;
        })
    }
}

/// Runs `work` off the threads that serve requests. A panic in it fails one request.
pub(crate) async fn blocking<T: Send + 'static>(
    work: impl FnOnce() -> Result<T> + Send + 'static,
) -> Result<T> {
    tokio::task::spawn_blocking(work).await.map_err(Error::internal)?
}
