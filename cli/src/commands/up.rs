//! `nestling up`

use anyhow::Result;

use crate::service::{Crew, CrewOptions, ServerOptions};
use crate::{output, process};

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    server: ServerOptions,
    #[command(flatten)]
    crew: CrewOptions,
}

pub fn run(args: Args) -> Result<()> {
    let stop = process::stop_on_signal();
    let server = args.server.start()?;
    output::say(format!("listening on {}", server.url()))?;
    Crew::start(&server, args.crew, &stop)?.wait();
    Ok(())
}
