//! The wire types of Nestling's HTTP API, their validation and a blocking client.

pub mod access;
mod answer;
pub mod artifact;
pub mod board;
pub mod catalog;
pub mod client;
pub mod dataset;
pub mod estimate;
pub mod job;
pub mod lease;
pub mod measurement;
pub mod model;
pub mod onnx;
pub mod page;
pub mod pareto;
pub mod problem;
pub mod regression;
pub mod resolve;
pub mod results;
pub mod spec;
pub mod study;
pub mod task;
pub mod time;
mod words;

pub use artifact::Hash;
pub use client::{Client, ClientError};
pub use page::Page;
pub use problem::{FieldError, Problem};
pub use time::Time;
pub use uuid::Uuid;

/// Where the API's routes begin.
pub const PREFIX: &str = "/api/v1";
