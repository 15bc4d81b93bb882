//! The server, driven over HTTP on real SQLite files. Stand-ins play the worker and the agent.

mod access;
mod budgets;
mod datasets;
mod fixtures;
mod harness;
mod jobs;
mod models;
mod operations;
mod queue;
mod regressions;
mod studies;
