//! The subcommands, one to a file. Each has its `Args` and a `run`.

mod agent;
mod bench;
mod bench_inference;
#[cfg(feature = "worker")]
mod bench_training;
mod doctor;
mod jobs;
#[cfg(feature = "worker")]
pub mod worker;

use std::process::ExitCode;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List jobs, or show, follow, cancel or delete one.
    Jobs(jobs::Args),
    /// Train models for a server.
    #[cfg(feature = "worker")]
    Worker(worker::Args),
    /// Measure models on a board, real or emulated, for a server.
    Agent(agent::Args),
    /// Check the GPU, QEMU, and any probe and board.
    Doctor(doctor::Args),
    /// Measure the speed of inference or of training, with no server.
    #[command(subcommand)]
    Bench(bench::Command),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Jobs(args) => jobs::run(args)?,
            #[cfg(feature = "worker")]
            Self::Worker(args) => worker::run(args)?,
            Self::Agent(args) => agent::run(args)?,
            Self::Doctor(args) => return doctor::run(args),
            Self::Bench(command) => command.run()?,
        }
        Ok(ExitCode::SUCCESS)
    }

    /// The exit code when [`run`](Self::run) returns an error.
    pub fn failure_code(&self) -> ExitCode {
        ExitCode::FAILURE
    }

    /// Commands that print a result keep quiet about how they got it.
    pub fn log_level(&self) -> &'static str {
        match self {
            Self::Agent(_) => "info",
            #[cfg(feature = "worker")]
            Self::Worker(_) => "info",
            _ => "warn",
        }
    }
}
