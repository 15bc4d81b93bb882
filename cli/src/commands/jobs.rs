//! `nestling jobs`

use anyhow::Result;
use nestling_api::client::encode;
use nestling_api::job::{Job, JobState, LogLine};
use nestling_api::model::MeasureRequest;
use nestling_api::{Client, Page, Uuid};

use super::results;
use crate::connection::Connection;
use crate::{lookup, output, process, progress};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    filter: Filter,
    #[command(flatten)]
    connection: Connection,
    /// Print JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Args)]
struct Filter {
    /// List only the jobs in this state.
    #[arg(long, global = true)]
    state: Option<JobState>,
    /// List only this dataset's jobs.
    #[arg(long, global = true)]
    dataset: Option<String>,
    /// How many of the newest to list.
    #[arg(long, global = true, default_value_t = 30)]
    limit: u32,
}

/// A job is named by its id, the start of that, or its name.
#[derive(clap::Subcommand)]
enum Action {
    /// List jobs. This is the default.
    List,
    /// Show a job's state and settings. By default, the newest's.
    Show { job: Option<String> },
    /// Follow a job to its end, and print its results.
    Watch { job: Option<String> },
    /// Print a job's log.
    Log { job: Option<String> },
    /// Measure a job's model on one more board, or again.
    Measure {
        job: String,
        #[arg(long)]
        board: String,
    },
    /// Stop a job.
    Cancel { job: String },
    /// Delete a job with its model and its files.
    Delete { job: String },
}

pub fn run(args: Args) -> Result<()> {
    let (client, json) = (args.connection.client(), args.json);
    let find = |key: Option<String>| lookup::job(&client, key.as_deref());
    let done = |verb: &str, job: Job| match json {
        true => output::json(&job),
        false => output::say(format!("{verb} {} ({})", job.name, job.id)),
    };
    match args.action.unwrap_or(Action::List) {
        Action::List => list(&client, &args.filter, json),
        Action::Show { job } if json => output::json(&find(job)?),
        Action::Show { job } => show(&find(job)?),
        Action::Watch { job } => watch(&client, find(job)?.id, json),
        Action::Log { job } => log(&client, find(job)?.id, json),
        Action::Measure { job, board } => {
            let path = format!("/jobs/{}/measure", find(Some(job))?.id);
            watch(&client, client.post::<Job>(&path, &MeasureRequest { board })?.id, json)
        }
        Action::Cancel { job } => {
            done("cancelled", client.post_empty(&format!("/jobs/{}/cancel", find(Some(job))?.id))?)
        }
        Action::Delete { job } => {
            let job = find(Some(job))?;
            client.delete(&format!("/jobs/{}", job.id))?;
            done("deleted", job)
        }
    }
}

/// Follows a job to its end, and prints its results.
pub fn watch(client: &Client, id: Uuid, json: bool) -> Result<()> {
    progress::follow(client, id, &process::stop_on_signal(), || Ok(()))?;
    results::print(&client.get(&format!("/jobs/{id}/results"))?, json)
}

fn list(client: &Client, filter: &Filter, json: bool) -> Result<()> {
    let state = filter.state.map(|state| format!("&state={state}"));
    let dataset = filter.dataset.as_ref().map(|dataset| format!("&dataset={}", encode(dataset)));
    let filters: String = state.into_iter().chain(dataset).collect();
    let jobs: Page<Job> = client.get(&format!("/jobs?limit={}{filters}", filter.limit))?;
    if json {
        return output::json(&jobs.items);
    }
    if jobs.items.is_empty() {
        return output::say("no jobs; start one with `nestling train DATASET`");
    }
    let row = |job: &Job| {
        let quality = job.best_quality.map(output::percent).unwrap_or_default();
        let note = remark(job).lines().next().unwrap_or_default().to_owned();
        let id = lookup::short(job.id);
        vec![id, job.name.clone(), job.dataset_name.clone(), job.state.to_string(), quality, note]
    };
    let headings = ["job", "name", "dataset", "state", ">best int8", ""];
    output::say(output::table(&headings, jobs.items.iter().map(row)))?;
    match jobs.total - jobs.items.len() as u64 {
        0 => Ok(()),
        more => output::say(format!("and {more} more; raise --limit to see them")),
    }
}

fn remark(job: &Job) -> String {
    let progress = job.progress.map(|progress| match progress.epochs {
        0 => progress.phase.to_string(),
        epochs => format!("epoch {} of {epochs}", progress.epoch),
    });
    let waiting = job.waiting_for.as_ref().map(|what| format!("waiting for {what}"));
    job.error.clone().or(progress).or(waiting).unwrap_or_default()
}

fn show(job: &Job) -> Result<()> {
    output::say(format!(
        "{} ({}) on {}, submitted {}",
        job.name, job.id, job.dataset_name, job.created_at
    ))?;
    output::say(format!("{}: {}", job.state, remark(job)).trim_end_matches(": "))?;
    let settings = serde_json::to_value(&job.spec)?;
    let settings = settings.as_object().into_iter().flatten().filter(|(_, value)| !value.is_null());
    let rows = settings.map(|(name, value)| {
        vec![name.clone(), value.as_str().map_or_else(|| value.to_string(), str::to_owned)]
    });
    output::say(output::table(&["", ""], rows))
}

fn log(client: &Client, id: Uuid, json: bool) -> Result<()> {
    let lines: Vec<LogLine> = client.get_all(&format!("/jobs/{id}/log"))?;
    if json {
        return output::json(&lines);
    }
    lines.iter().try_for_each(|line| output::say(format!("{}  {}", line.at, line.message)))
}
