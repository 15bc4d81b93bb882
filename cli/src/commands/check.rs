//! `nestling check`

use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::{Duration, Instant};

use anyhow::{Context, Result, bail};
use nestling_api::artifact::Artifact;
use nestling_api::board::DEFAULT_BOARD;
use nestling_api::regression::{
    Baseline, OVERTIME_SECONDS, Regression, RegressionRequest, RegressionState, Thresholds,
};
use nestling_api::{Client, Hash, Uuid};

use crate::connection::Connection;
use crate::progress::{POLL, Status};
use crate::{lookup, output, process, text};

pub const REGRESSED: u8 = 1;
/// Also what clap exits with, so that no mistake reads as a verdict.
pub const UNMEASURED: u8 = 2;
/// How long past its timeout the server gets to end a run by itself.
const GRACE: Duration = Duration::from_secs(10);
const LAYERS_SHOWN: usize = 5;

#[derive(clap::Args)]
#[command(
    after_help = "Exits with 0 if it passed, 1 if it regressed and 2 if it could not be measured."
)]
pub struct Args {
    /// The candidate model, or its job. By default, the baseline's.
    #[arg(long, value_name = "ID", required_unless_present = "firmware")]
    model: Option<String>,
    /// The candidate firmware. By default, the baseline's.
    #[arg(long, value_name = "ELF")]
    firmware: Option<PathBuf>,
    /// A baseline's name, or the id of a model, of a job or of an earlier run.
    #[arg(long, env = "NESTLING_BASELINE", value_name = "ID|NAME")]
    baseline: String,
    /// Where both are measured.
    #[arg(long, env = "NESTLING_BOARD", value_name = "NAME", default_value = DEFAULT_BOARD)]
    board: String,
    /// At each level, on top of measured noise.
    #[arg(long, env = "NESTLING_MAX_SLOWDOWN", value_name = "PERCENT")]
    #[arg(default_value_t = Thresholds::default().max_slowdown, value_parser = text::number)]
    max_slowdown: f64,
    /// At each level, in percentage points of int8 test quality.
    #[arg(long, env = "NESTLING_MAX_QUALITY_DROP", value_name = "POINTS")]
    #[arg(default_value_t = Thresholds::default().max_quality_drop, value_parser = text::number)]
    max_quality_drop: f64,
    /// Of the firmware and the model together.
    #[arg(long, env = "NESTLING_MAX_FLASH_GROWTH", value_name = "PERCENT")]
    #[arg(default_value_t = Thresholds::default().max_flash_growth, value_parser = text::number)]
    max_flash_growth: f64,
    /// At each level, with the stack.
    #[arg(long, env = "NESTLING_MAX_RAM_GROWTH", value_name = "PERCENT")]
    #[arg(default_value_t = Thresholds::default().max_ram_growth, value_parser = text::number)]
    max_ram_growth: f64,
    /// If it passes, move the named baseline to the candidate.
    #[arg(long)]
    promote: bool,
    /// Shown in the history: a commit, for instance.
    #[arg(long, value_name = "TEXT")]
    label: Option<String>,
    /// How long to wait for the board. Once it has begun, it may take longer.
    #[arg(long, env = "NESTLING_TIMEOUT", value_name = "SECONDS", default_value_t = 120)]
    timeout: u32,
    /// Print JSON.
    #[arg(long)]
    json: bool,
    /// Also write the verdict as JUnit XML.
    #[arg(long, value_name = "FILE")]
    junit: Option<PathBuf>,
    /// Also write the verdict as Markdown.
    #[arg(long, value_name = "FILE")]
    markdown: Option<PathBuf>,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> Result<ExitCode> {
    let client = args.connection.client();
    let reports = [("junit", &args.junit), ("markdown", &args.markdown)];
    let reports = reports.into_iter().filter_map(|(format, path)| Some((format, path.as_deref()?)));
    // A pipeline must not find the report of an earlier pass if this run gives none.
    for (_, path) in reports.clone() {
        output::save(Some(path), b"")?;
    }
    let submitted: Regression = client.post("/regressions", &request(&args, &client)?)?;
    let run = follow(&client, submitted.id, Duration::from_secs(args.timeout.into()))?;
    for (format, path) in reports {
        let report =
            client.get_bytes(&format!("/regressions/{}/report?format={format}", run.id))?;
        output::save(Some(path), &report)?;
    }
    match if args.json { output::json(&run) } else { print(&run) } {
        Err(error) if !output::is_closed_pipe(&error) => Err(error),
        _ => match run.state {
            RegressionState::Passed => Ok(ExitCode::SUCCESS),
            RegressionState::Regressed => Ok(REGRESSED.into()),
            _ => bail!("could not measure: {}", run.error.unwrap_or_default()),
        },
    }
}

fn request(args: &Args, client: &Client) -> Result<RegressionRequest> {
    Ok(RegressionRequest {
        model: args.model.as_deref().map(|model| lookup::model(client, model)).transpose()?,
        firmware: args.firmware.as_deref().map(|path| upload_firmware(client, path)).transpose()?,
        baseline: baseline(args, client)?,
        board: Some(args.board.clone()),
        thresholds: Thresholds {
            max_slowdown: args.max_slowdown,
            max_quality_drop: args.max_quality_drop,
            max_flash_growth: args.max_flash_growth,
            max_ram_growth: args.max_ram_growth,
        },
        promote: args.promote,
        label: args.label.clone(),
        timeout_seconds: Some(args.timeout),
    })
}

/// Tables show only the start of a job's id, and the server would take that for a name.
fn baseline(args: &Args, client: &Client) -> Result<String> {
    let key = &args.baseline;
    if key.len() < 8 || !key.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        return Ok(key.clone());
    }
    let named: Vec<Baseline> = client.get_all("/baselines")?;
    if named.iter().any(|it| it.name == *key && it.board == args.board) {
        return Ok(key.clone());
    }
    Ok(lookup::model(client, key)?.to_string())
}

pub fn upload_firmware(client: &Client, path: &Path) -> Result<Hash> {
    let file = File::open(path).with_context(|| format!("cannot read {}", path.display()))?;
    Ok(client.post_stream::<Artifact>("/firmware", file)?.hash)
}

fn follow(client: &Client, id: Uuid, timeout: Duration) -> Result<Regression> {
    let (stop, start, mut status) = (process::stop_on_signal(), Instant::now(), Status::new());
    let mut limit = timeout + GRACE;
    loop {
        let overdue = start.elapsed() > limit;
        match client.get::<Regression>(&format!("/regressions/{id}")) {
            Ok(run) if run.state.is_final() => return Ok(run),
            Ok(run) => {
                if run.state == RegressionState::Measuring {
                    // For as long as the server answers, it decides when the overtime ends.
                    let overtime = Duration::from_secs(OVERTIME_SECONDS.into());
                    limit = start.elapsed().clamp(timeout, timeout + overtime) + GRACE;
                }
                let waiting = run.waiting_for.map(|what| format!("waiting for {what}"));
                status.show(&waiting.unwrap_or(format!("measuring on {}", run.board)), "", 0, 0);
            }
            Err(error) if error.is_transient() && !overdue => {}
            Err(error) => return Err(error.into()),
        }
        if overdue || stop.sleep(POLL) {
            return Ok(client.post_empty(&format!("/regressions/{id}/cancel"))?);
        }
    }
}

fn print(run: &Regression) -> Result<()> {
    if run.checks.is_empty() {
        return Ok(());
    }
    let rows = run.checks.iter().flat_map(|check| {
        let verdict = if check.passed { "ok" } else { "WORSE" }.to_owned();
        let layers = check.layers.iter().take(LAYERS_SHOWN);
        let layers = layers.map(|layer| vec![String::new(), String::new(), format!("  {layer}")]);
        [vec![check.title(), verdict, check.message.clone()]].into_iter().chain(layers)
    });
    output::say(output::table(&["check", "", "from baseline to candidate"], rows))?;
    run.notes.iter().try_for_each(|note| output::say(format!("note: {note}")))?;
    let baseline = run.baseline_name.as_ref().unwrap_or(&run.baseline.name);
    let moved = if run.promoted { ", which has moved to the candidate" } else { "" };
    output::say(format!(
        "\n{} on {}, against {baseline}{moved} (run {})",
        run.state, run.board, run.id
    ))
}
