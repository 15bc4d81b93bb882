//! `nestling demo`

use std::net::TcpListener;
use std::time::Duration;

use anyhow::{Context, Result, bail};
use nestling_api::catalog::Dataset;
use nestling_api::client::encode;
use nestling_api::job::{Job, JobState};
use nestling_api::lease::Stop;
use nestling_api::model::Results;
use nestling_api::spec::JobRequest;
use nestling_api::task::{Skill, Worker};
use nestling_api::{Client, Page};
use nestling_datasets::Preset;

use super::dataset::{self, Downloads};
use super::results;
use crate::service::{Crew, CrewOptions, DEFAULT_LISTEN, ServerOptions};
use crate::{output, process, progress};

const DATASET: &str = "fashion-mnist";

#[derive(clap::Args)]
pub struct Args {
    /// Stop after printing the results, instead of leaving the dashboard up.
    #[arg(long)]
    exit: bool,
    /// How long to train.
    #[arg(long, default_value_t = 3)]
    epochs: u32,
    /// Print the results as JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    server: ServerOptions,
    #[command(flatten)]
    crew: CrewOptions,
    #[command(flatten)]
    downloads: Downloads,
}

fn request(epochs: u32) -> JobRequest {
    JobRequest {
        dataset: DATASET.to_owned(),
        name: Some("demo".to_owned()),
        epochs: Some(epochs),
        ..JobRequest::default()
    }
}

pub fn run(mut args: Args) -> Result<()> {
    let listen = &mut args.server.listen;
    if listen.to_string() == DEFAULT_LISTEN && TcpListener::bind(*listen).is_err() {
        listen.set_port(0);
    }
    let server = args.server.start()?;
    let client = server.client();
    eprintln!("The dashboard is at {}", server.url());
    add_dataset(&client, &args.downloads)?;

    let stop = process::stop_on_signal();
    let mut crew = Crew::start(&server, args.crew, &stop)?;
    wait_for_worker(&client, &mut crew, &stop)?;
    let job = find_or_submit(&client, &request(args.epochs))?;
    eprintln!(
        "Training {} on {DATASET}, then measuring it on an emulated Cortex-M7",
        job.spec.default_name()
    );
    let followed = progress::follow(&client, job.id, &stop, || crew.check());
    if stop.is_set() {
        bail!("interrupted\nhelp: run the demo again, and it goes on from where it stopped");
    }
    let results: Results = client.get(&format!("/jobs/{}/results", followed?.id))?;
    results::print(&results, args.json)?;
    if !args.exit {
        let line =
            format!("\nSee it at {}/jobs/{}. Ctrl-C stops the server.", server.url(), job.id);
        eprintln!("{}", output::printable(&line));
        crew.wait();
    }
    Ok(())
}

fn add_dataset(client: &Client, downloads: &Downloads) -> Result<Dataset> {
    match client.get(&format!("/datasets/{DATASET}")) {
        Err(error) if error.status() == Some(404) => {
            let preset = Preset::named(DATASET).context("the demo's preset is unknown")?;
            dataset::add_preset(client, preset, DATASET, downloads)
        }
        found => Ok(found?),
    }
}

/// A job that came first would tell the user to start one.
fn wait_for_worker(client: &Client, crew: &mut Crew, stop: &Stop) -> Result<()> {
    let trains = |worker: &Worker| matches!(worker.skill, Skill::Train { .. });
    while !client.get::<Page<Worker>>("/workers")?.items.iter().any(trains) {
        crew.check()?;
        if stop.sleep(Duration::from_millis(50)) {
            break;
        }
    }
    Ok(())
}

/// A demo that was interrupted goes on, and one that has ended is shown again.
fn find_or_submit(client: &Client, request: &JobRequest) -> Result<Job> {
    let name = encode(request.name.as_deref().unwrap_or_default());
    let earlier: Page<Job> = client.get(&format!("/jobs?search={name}"))?;
    let lost = |job: &Job| matches!(job.state, JobState::Failed | JobState::Cancelled);
    match earlier.items.into_iter().find(|job| job.request == *request && !lost(job)) {
        Some(job) => Ok(job),
        None => Ok(client.post("/jobs", request)?),
    }
}
