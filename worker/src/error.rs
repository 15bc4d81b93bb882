//! Why a job was not finished.

use nestling_api::ClientError;
use nestling_api::lease::Interruption;
use nestling_compiler::CompileError;
use nestling_compiler::arch::ArchError;

#[derive(Debug, thiserror::Error)]
pub enum WorkerError {
    #[error(
        "training diverged: the loss was {loss} by step {step} of {steps}\n\
         help: lower learning_rate, or leave it out"
    )]
    Diverged { loss: f32, step: usize, steps: usize },
    /// The job cannot work on this dataset or from these weights.
    #[error("{0}")]
    Unsuitable(String),
    #[error("the stored {what} cannot be read: {cause}")]
    Unreadable { what: &'static str, cause: String },
    #[error("a later release stored the {what}, in version {version}\nhelp: upgrade this worker")]
    Outdated { what: &'static str, version: u32 },
    #[error("{0}")]
    NoDevice(String),
    #[error(transparent)]
    Arch(#[from] ArchError),
    #[error("the model cannot be compiled: {0}")]
    Compile(#[from] CompileError),
    #[error("the worker cannot use its copy of the dataset: {0}")]
    Io(#[from] std::io::Error),
    #[error(
        "the worker cannot write to {}: {cause}\nhelp: make room there, or set TMPDIR",
        folder.display()
    )]
    NoScratch { folder: std::path::PathBuf, cause: std::io::Error },
    #[error(transparent)]
    Server(#[from] ClientError),
    #[error(transparent)]
    Interrupted(#[from] Interruption),
}

pub(crate) type Result<T> = std::result::Result<T, WorkerError>;
