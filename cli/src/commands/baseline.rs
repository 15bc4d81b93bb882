//! `nestling baseline`

use std::path::PathBuf;

use anyhow::Result;
use nestling_api::board::DEFAULT_BOARD;
use nestling_api::client::encode;
use nestling_api::regression::{Baseline, BaselineRequest, Regression};
use nestling_api::{Client, Page};

use super::check::upload_firmware;
use crate::connection::Connection;
use crate::{lookup, output};

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    /// A name stands for something different on each board.
    #[arg(long, global = true, env = "NESTLING_BOARD", value_name = "NAME")]
    #[arg(default_value = DEFAULT_BOARD)]
    board: String,
    /// Print JSON.
    #[arg(long, global = true)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

#[derive(clap::Subcommand)]
enum Action {
    /// List the named baselines of every board. This is the default.
    List,
    /// Create or move a baseline, without a check.
    Set {
        name: String,
        /// A model, or its job.
        #[arg(long, value_name = "ID")]
        model: String,
        /// By default, the agent's own.
        #[arg(long, value_name = "ELF")]
        firmware: Option<PathBuf>,
    },
    /// List the latest regression runs, against one baseline or any.
    History { name: Option<String> },
    /// Delete a baseline. Its history stays.
    Delete { name: String },
}

pub fn run(args: Args) -> Result<()> {
    let (client, board) = (args.connection.client(), encode(&args.board));
    let path = |name: &str| format!("/baselines/{board}/{}", encode(name));
    match args.action.unwrap_or(Action::List) {
        Action::List if args.json => output::json(&client.get_all::<Baseline>("/baselines")?),
        Action::List => list(client.get_all("/baselines")?),
        Action::Set { name, model, firmware } => {
            let model = lookup::model(&client, &model)?;
            let firmware = firmware.map(|path| upload_firmware(&client, &path)).transpose()?;
            let baseline = client.put(&path(&name), &BaselineRequest { model, firmware })?;
            if args.json { output::json(&baseline) } else { list(vec![baseline]) }
        }
        Action::History { name } => history(&client, &board, name, args.json),
        Action::Delete { name } => Ok(client.delete(&path(&name))?),
    }
}

fn list(baselines: Vec<Baseline>) -> Result<()> {
    let row = |Baseline { name, board, subject, updated_at, .. }| {
        let firmware = subject.firmware.map(|hash| hash.as_str()[..12].to_owned());
        let firmware = firmware.unwrap_or_else(|| "the agent's".to_owned());
        vec![
            name,
            board,
            lookup::short(subject.job),
            subject.name,
            firmware,
            updated_at.to_string(),
        ]
    };
    let headings = ["baseline", "board", "job", "", "firmware", "since"];
    output::say(output::table(&headings, baselines.into_iter().map(row)))
}

fn history(client: &Client, board: &str, name: Option<String>, json: bool) -> Result<()> {
    let filter = name.map(|name| format!("&baseline={}", encode(&name))).unwrap_or_default();
    let runs: Page<Regression> = client.get(&format!("/regressions?board={board}{filter}"))?;
    if json {
        return output::json(&runs.items);
    }
    let row = |run: Regression| {
        let worse: Vec<String> =
            run.checks.iter().filter(|c| !c.passed).map(|c| c.title()).collect();
        let label = run.label.unwrap_or(run.candidate.name);
        vec![
            run.id.to_string(),
            run.created_at.to_string(),
            label,
            run.state.to_string(),
            worse.join(", "),
        ]
    };
    let headings = ["run", "when", "candidate", "verdict", "worse"];
    output::say(output::table(&headings, runs.items.into_iter().map(row)))
}
