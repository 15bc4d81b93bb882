//! `nestling study`

use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail};
use nestling_api::job::Job;
use nestling_api::study::{Study, StudyRequest, StudyState};
use nestling_api::{Client, Page, Uuid};

use super::pareto::Export;
use crate::connection::Connection;
use crate::progress::{POLL, Status};
use crate::{lookup, output, process, text};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    connection: Connection,
    /// Print JSON.
    #[arg(long, global = true)]
    json: bool,
}

/// A study is named by its id, the start of that, or its name.
#[derive(clap::Subcommand)]
enum Action {
    /// Queue the study that a TOML or JSON file describes, follow it and print its table.
    Run {
        file: PathBuf,
        /// Use this dataset instead of the file's.
        #[arg(long)]
        dataset: Option<String>,
        /// Train this long instead.
        #[arg(long)]
        epochs: Option<u32>,
        /// Use these seeds instead.
        #[arg(long, value_delimiter = ',')]
        seeds: Option<Vec<u64>>,
        /// Print the study's id and return, instead of following it.
        #[arg(long)]
        detach: bool,
        #[command(flatten)]
        export: Export,
    },
    /// List the studies. This is the default.
    List,
    /// Print the table that a study has so far. By default, the newest's.
    #[command(visible_alias = "export")]
    Show {
        study: Option<String>,
        /// Wait for it to end first.
        #[arg(long)]
        watch: bool,
        #[command(flatten)]
        export: Export,
    },
    /// Stop the jobs that have not ended.
    Cancel { study: String },
    /// Delete a study with its jobs.
    Delete { study: String },
}

pub fn run(args: Args) -> Result<()> {
    let (client, json) = (args.connection.client(), args.json);
    let done = |what: &str, study: &Study| match json {
        true => output::json(study),
        false => output::say(format!("{} ({}): {what}", study.name, study.id)),
    };
    match args.action.unwrap_or(Action::List) {
        Action::Run { file, dataset, epochs, seeds, detach, export } => {
            let mut request =
                read(&file).with_context(|| format!("cannot read {}", file.display()))?;
            request.job.dataset = dataset.unwrap_or(request.job.dataset);
            request.job.epochs = epochs.or(request.job.epochs);
            request.seeds = seeds.unwrap_or(request.seeds);
            let study: Study = client.post("/studies", &request)?;
            match (detach, json) {
                (true, true) => output::json(&study),
                (true, false) => output::say(study.id),
                (false, _) => show(&client, study.id, true, &export),
            }
        }
        Action::List => list(&client, json),
        Action::Show { study, watch, export } => {
            show(&client, find(&client, study)?, watch, &export)
        }
        Action::Cancel { study } => {
            let path = format!("/studies/{}/cancel", find(&client, Some(study))?);
            let study: Study = client.post_empty(&path)?;
            done(study.state.as_str(), &study)
        }
        Action::Delete { study } => {
            let path = format!("/studies/{}", find(&client, Some(study))?);
            let study: Study = client.get(&path)?;
            client.delete(&path)?;
            done("deleted", &study)
        }
    }
}

fn read(path: &Path) -> Result<StudyRequest> {
    let text = text::read(path)?;
    let is_json = path.extension() == Some("json".as_ref()) || text.trim_start().starts_with('{');
    Ok(if is_json { serde_json::from_str(&text)? } else { toml::from_str(&text)? })
}

pub fn find(client: &Client, key: Option<String>) -> Result<Uuid> {
    let studies: Vec<Study> = client.get_all("/studies")?;
    let Some(key) = key else {
        let help = "help: start one with `nestling study run FILE`";
        return Ok(studies.first().with_context(|| format!("there are no studies\n{help}"))?.id);
    };
    let by_id = |study: &Study| key.len() >= 4 && study.id.to_string().starts_with(&key);
    match studies.iter().filter(|study| study.name == key || by_id(study)).collect::<Vec<_>>()[..] {
        [study] => Ok(study.id),
        [] => bail!("there is no study {key:?}\nhelp: `nestling study list` lists them"),
        _ => bail!("{key:?} could mean several studies\nhelp: give the id"),
    }
}

fn list(client: &Client, json: bool) -> Result<()> {
    let studies: Vec<Study> = client.get_all("/studies")?;
    if json {
        return output::json(&studies);
    }
    if studies.is_empty() {
        return output::say("no studies; start one with `nestling study run FILE`");
    }
    let row = |study: Study| {
        let done = format!("{} of {}", study.jobs.succeeded, study.jobs.total);
        vec![lookup::short(study.id), study.name, study.dataset_name, study.state.to_string(), done]
    };
    let headings = ["study", "name", "dataset", "state", ">jobs done"];
    output::say(output::table(&headings, studies.into_iter().map(row)))
}

fn show(client: &Client, id: Uuid, watch: bool, export: &Export) -> Result<()> {
    let ended = watch.then(|| follow(client, id)).transpose()?;
    export.save(&client.get_bytes(&format!("/studies/{id}/export?format={}", export.format()))?)?;
    match ended {
        Some(Study { state: StudyState::Failed, jobs, .. }) => bail!(
            "{} of {} jobs failed\nhelp: `nestling jobs --state failed` says why",
            jobs.failed,
            jobs.total
        ),
        Some(Study { state: StudyState::Cancelled, .. }) => bail!("the study was cancelled"),
        _ => Ok(()),
    }
}

fn follow(client: &Client, id: Uuid) -> Result<Study> {
    let (stop, mut status) = (process::stop_on_signal(), Status::new());
    loop {
        let study: Study = stop.retry(|| client.get(&format!("/studies/{id}")))?;
        if study.state.is_final() {
            return Ok(study);
        }
        let ended = study.jobs.total - study.jobs.queued - study.jobs.running;
        for state in ["training", "measuring", "queued"] {
            let path = format!("/jobs?study={id}&state={state}&limit=1");
            if let Some(job) = stop.retry(|| client.get::<Page<Job>>(&path))?.items.pop() {
                let name =
                    if state == "queued" { String::new() } else { format!("{}: ", job.name) };
                status.show_job(&format!("{ended} of {} done; {name}", study.jobs.total), &job);
                break;
            }
        }
        if stop.sleep(2 * POLL) {
            bail!(
                "interrupted; the study is kept\nhelp: follow it with `nestling study show {id} --watch`, \
                 or end it with `nestling study cancel {id}`"
            );
        }
    }
}
