//! The wire types of the HTTP API, their validation and a client.

pub mod board;
pub mod dataset;
pub mod measurement;
