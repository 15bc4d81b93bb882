//! Trains nested sparse networks with burn, compiles them and scores them.
//!
//! [`step`] is the paper's algorithm. [`job`] takes a dataset to a scored int8 model, and [`service`]
//! takes such jobs from a server.

pub mod allocation;
mod augment;
mod batches;
pub mod bench;
pub mod cascade;
mod checkpoint;
pub mod cpu;
pub mod detection;
pub mod device;
mod error;
mod evaluation;
pub mod job;
pub mod loss;
pub mod masks;
pub mod network;
pub mod ops;
mod optimiser;
pub mod recipe;
mod samples;
mod scoring;
pub mod service;
pub mod step;
mod trainer;
mod training;

pub use error::WorkerError;
