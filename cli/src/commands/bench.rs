//! `nestling bench`

use anyhow::Result;

use super::bench_inference;
#[cfg(feature = "worker")]
use super::bench_training;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run seeded weights through the compiler and the firmware, and count each layer's cost.
    Inference(bench_inference::Args),
    /// Time the nested training step.
    #[cfg(feature = "worker")]
    Training(bench_training::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Inference(args) => bench_inference::run(args),
            #[cfg(feature = "worker")]
            Self::Training(args) => bench_training::run(args),
        }
    }
}
