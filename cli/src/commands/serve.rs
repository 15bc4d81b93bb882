//! `nestling serve`

use std::time::Duration;

use anyhow::Result;

use crate::service::ServerOptions;
use crate::{output, process};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: ServerOptions,
}

pub fn run(args: Args) -> Result<()> {
    let stop = process::stop_on_signal();
    let server = args.server.start()?;
    output::say(format!("listening on {}", server.url()))?;
    stop.sleep(Duration::MAX);
    Ok(())
}
