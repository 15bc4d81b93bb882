//! Nestling's HTTP API, its task queue and their storage.
//!
//! [`Server`] runs on threads of its own, so its callers need no async runtime.

mod access;
mod app;
mod artifacts;
pub mod backup;
mod cache;
mod catalog;
mod dashboard;
mod deletion;
mod error;
mod export;
mod inspect;
mod janitor;
mod linger;
mod model_card;
mod pareto;
mod plan;
mod presence;
mod queue;
mod regression;
mod results;
mod routes;
mod server;
mod store;
mod study;
mod telemetry;
mod tokens;

pub use error::Error;
pub use routes::openapi;
pub use server::{Config, Server};
pub use tokens::Tokens;
