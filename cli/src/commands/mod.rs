//! The subcommands, one to a file. Each has its `Args` and a `run`.

mod agent;
mod backup;
mod baseline;
mod bench;
mod bench_inference;
#[cfg(feature = "worker")]
mod bench_training;
mod boards;
mod check;
mod dataset;
mod demo;
mod doctor;
mod export;
mod jobs;
mod pareto;
mod predict;
mod restore;
mod results;
mod serve;
mod slurm;
mod study;
mod token;
mod train;
mod up;
#[cfg(feature = "worker")]
pub mod worker;

use std::process::ExitCode;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Train on Fashion-MNIST, measure on the emulated board and show the results.
    Demo(demo::Args),
    /// Run the server, one worker and the emulated board, together.
    Up(up::Args),
    /// Run the server alone.
    Serve(serve::Args),
    /// Train models for a server.
    #[cfg(feature = "worker")]
    Worker(worker::Args),
    /// Measure models on a board, real or emulated, for a server.
    Agent(agent::Args),
    /// Keep workers submitted to Slurm while the server has tasks for them.
    Slurm(slurm::Args),
    /// Import a dataset, or list, show or delete them.
    Dataset(dataset::Args),
    /// Train a model on a dataset, and measure it.
    Train(Box<train::Args>),
    /// List jobs, or show, follow, cancel or delete one.
    Jobs(jobs::Args),
    /// Print the quality and the cost of each of a model's levels.
    Results(results::Args),
    /// Download a model: as a bundle for your firmware, as a file, or as ONNX.
    Export(export::Args),
    /// Run a model on an image.
    Predict(predict::Args),
    /// Print the front of quality against latency across a dataset's jobs.
    Pareto(pareto::Args),
    /// Run a grid of jobs, and compare them.
    Study(study::Args),
    /// Measure a model or a firmware against a baseline, for CI.
    Check(check::Args),
    /// List, set or delete named baselines, or show their history.
    Baseline(baseline::Args),
    /// List the boards.
    Boards(boards::Args),
    /// Make, list or revoke access tokens, on the server's machine.
    Token(token::Args),
    /// Save everything that a running server holds.
    Backup(backup::Args),
    /// Unpack a backup into a new data directory, and check that it is whole.
    Restore(restore::Args),
    /// Check the GPU, QEMU, and any probe and board.
    Doctor(doctor::Args),
    /// Measure the speed of inference or of training, with no server.
    #[command(subcommand)]
    Bench(bench::Command),
    /// Print the API's OpenAPI document.
    Openapi,
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Demo(args) => demo::run(args)?,
            Self::Up(args) => up::run(args)?,
            Self::Serve(args) => serve::run(args)?,
            #[cfg(feature = "worker")]
            Self::Worker(args) => worker::run(args)?,
            Self::Agent(args) => agent::run(args)?,
            Self::Slurm(args) => slurm::run(args)?,
            Self::Dataset(args) => dataset::run(args)?,
            Self::Train(args) => train::run(*args)?,
            Self::Jobs(args) => jobs::run(args)?,
            Self::Results(args) => results::run(args)?,
            Self::Export(args) => export::run(args)?,
            Self::Predict(args) => predict::run(args)?,
            Self::Pareto(args) => pareto::run(args)?,
            Self::Study(args) => study::run(args)?,
            Self::Check(args) => return check::run(args),
            Self::Baseline(args) => baseline::run(args)?,
            Self::Boards(args) => boards::run(args)?,
            Self::Token(args) => token::run(args)?,
            Self::Backup(args) => backup::run(args)?,
            Self::Restore(args) => restore::run(args)?,
            Self::Doctor(args) => return doctor::run(args),
            Self::Bench(command) => command.run()?,
            Self::Openapi => crate::output::save(None, nestling_server::openapi().as_bytes())?,
        }
        Ok(ExitCode::SUCCESS)
    }

    /// The exit code when [`run`](Self::run) returns an error.
    pub fn failure_code(&self) -> ExitCode {
        match self {
            Self::Check(_) => check::UNMEASURED.into(),
            _ => ExitCode::FAILURE,
        }
    }

    /// Whether its exit code is a verdict, which a closed pipe must not turn into a pass.
    pub fn has_verdict(&self) -> bool {
        matches!(self, Self::Check(_) | Self::Doctor(_))
    }

    /// Commands that print a result keep quiet about how they got it.
    pub fn log_level(&self) -> &'static str {
        match self {
            Self::Up(_) | Self::Serve(_) | Self::Agent(_) | Self::Slurm(_) => "info",
            #[cfg(feature = "worker")]
            Self::Worker(_) => "info",
            _ => "warn",
        }
    }
}
