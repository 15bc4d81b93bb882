//! The subcommands, one to a file. Each has its `Args` and a `run`.

mod jobs;

use std::process::ExitCode;

use anyhow::Result;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List jobs, or show, follow, cancel or delete one.
    Jobs(jobs::Args),
}

impl Command {
    pub fn run(self) -> Result<ExitCode> {
        match self {
            Self::Jobs(args) => jobs::run(args)?,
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
            Self::Jobs(_) => "warn",
        }
    }
}
