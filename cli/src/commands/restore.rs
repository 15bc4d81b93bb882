//! `nestling restore`

use std::fs::File;
use std::io::BufReader;
use std::path::PathBuf;

use anyhow::{Context, Result};

use crate::output;
use crate::service::DataDirectory;

#[derive(clap::Args)]
pub struct Args {
    /// What `nestling backup` wrote.
    file: PathBuf,
    #[command(flatten)]
    directory: DataDirectory,
}

pub fn run(Args { file, directory }: Args) -> Result<()> {
    let backup = File::open(&file).with_context(|| format!("cannot read {}", file.display()))?;
    nestling_server::backup::restore(BufReader::new(backup), &directory.data)?;
    output::say(format!("restored {} into {}", file.display(), directory.data.display()))
}
