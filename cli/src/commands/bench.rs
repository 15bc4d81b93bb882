//! `nestling bench`

use anyhow::Result;

use super::bench_inference;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run seeded weights through the compiler and the firmware, and count each layer's cost.
    Inference(bench_inference::Args),
}

impl Command {
    pub fn run(self) -> Result<()> {
        match self {
            Self::Inference(args) => bench_inference::run(args),
        }
    }
}
