//! `nestling jobs`

use anyhow::Result;
use nestling_api::Page;
use nestling_api::job::Job;

use crate::connection::Connection;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    connection: Connection,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    let jobs: Page<Job> = args.connection.client().get("/jobs")?;
    if args.json {
        return output::json(&jobs);
    }
    let row = |job: &Job| vec![job.id.to_string(), job.name.clone(), job.state.to_string()];
    output::say(output::table(&["job", "name", "state"], jobs.items.iter().map(row)))
}
