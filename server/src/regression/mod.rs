//! Regression runs. Baseline and candidate are both measured afresh, so that a verdict never rests
//! on a figure from another day, and a board that is offline can never pass.

pub mod report;
mod verdict;

use std::collections::BTreeSet;

use axum::body::Body;
use nestling_api::artifact::Artifact;
use nestling_api::board::{Board, DEFAULT_BOARD};
use nestling_api::measurement::MeasurementReport;
use nestling_api::model::Model;
use nestling_api::regression::{
    Baseline, BaselineRequest, OVERTIME_SECONDS, Regression, RegressionRequest, RegressionState,
    Subject,
};
use nestling_api::resolve::{self, check_name};
use nestling_api::task::{Failure, FailureKind};
use nestling_api::{FieldError, Hash, Time, Uuid};
use tokio::io::AsyncReadExt;

use crate::app::App;
use crate::error::{Error, Result};
use crate::store::regressions::{self, Side};
use crate::store::{Db, artifacts, baselines, models, tasks};

const DEFAULT_TIMEOUT_SECONDS: u32 = 600;
const MAX_TIMEOUT_SECONDS: u32 = 86_400;
/// With room for debug information.
const MAX_FIRMWARE_BYTES: u64 = 64 << 20;

pub async fn submit(app: &App, request: &RegressionRequest, key: Option<&str>) -> Result<Uuid> {
    let board = resolve::board("board", request.board.as_deref().unwrap_or(DEFAULT_BOARD))?;
    let timeout = check_request(request)?;
    let mut db = app.store.write().await?;
    if let Some(id) = regressions::replay(&mut db, key, request).await? {
        return Ok(id);
    }
    let named = Uuid::parse_str(&request.baseline).is_err();
    let baseline = find_baseline(&mut db, board, &request.baseline).await;
    let (model, firmware) = baseline.map_err(|error| error.in_field("baseline"))?;
    let baseline = subject(&mut db, "baseline", model, firmware.clone()).await?;
    let (model, firmware) = (request.model.unwrap_or(model), request.firmware.clone().or(firmware));
    let candidate = subject(&mut db, "model", model, firmware).await?;
    check_comparable(&mut db, &baseline, &candidate).await?;
    let now = Time::now();
    let run = Regression {
        id: Uuid::new_v4(),
        label: request.label.clone(),
        state: RegressionState::Queued,
        board: board.name.clone(),
        source: board.source(),
        baseline_name: named.then(|| request.baseline.clone()),
        baseline,
        candidate,
        thresholds: request.thresholds,
        promoted: false,
        error: None,
        waiting_for: None,
        checks: Vec::new(),
        notes: Vec::new(),
        created_at: now,
        deadline: Time::from_millis(now.millis() + 1000 * i64::from(timeout)),
        finished_at: None,
    };
    regressions::insert(&mut db, &run, request, key).await?;
    tasks::queue_side(&mut db, run.id, Side::Baseline, &run.board, &run.baseline).await?;
    tasks::queue_side(&mut db, run.id, Side::Candidate, &run.board, &run.candidate).await?;
    app.commit(db).await?;
    Ok(run.id)
}

/// Returns the timeout.
fn check_request(request: &RegressionRequest) -> Result<u32> {
    let mut errors = Vec::new();
    let mut refuse = |field: &str, message: &str, help: &str| {
        errors.push(FieldError::new(field, message).help(help));
    };
    if request.model.is_none() && request.firmware.is_none() {
        refuse("model", "there is no candidate", "give a model, a firmware or both");
    }
    if request.promote && Uuid::parse_str(&request.baseline).is_ok() {
        refuse("promote", "only a named baseline can move", "give the baseline by its name");
    }
    let limits = request.thresholds;
    for (name, limit) in [
        ("max_slowdown", limits.max_slowdown),
        ("max_quality_drop", limits.max_quality_drop),
        ("max_flash_growth", limits.max_flash_growth),
        ("max_ram_growth", limits.max_ram_growth),
    ] {
        if !(0.0..=1e6).contains(&limit) {
            refuse(&format!("thresholds.{name}"), "is out of range", "give a percentage from 0 up");
        }
    }
    let timeout = request.timeout_seconds.unwrap_or(DEFAULT_TIMEOUT_SECONDS);
    if !(1..=MAX_TIMEOUT_SECONDS).contains(&timeout) {
        refuse("timeout_seconds", "is out of range", "give from 1 second to a day");
    }
    errors.extend(request.label.as_ref().and_then(|label| check_name("label", label).err()));
    if errors.is_empty() { Ok(timeout) } else { Err(errors.into()) }
}

/// Telling fewer classes apart is easier, so such a candidate would pass whatever its quality.
async fn check_comparable(db: &mut Db, baseline: &Subject, candidate: &Subject) -> Result<()> {
    let question = |model: Model| (model.task, BTreeSet::from_iter(model.classes));
    let before = question(models::get(db, baseline.model).await?.model);
    if before == question(models::get(db, candidate.model).await?.model) {
        return Ok(());
    }
    Err(Error::field(
        "model",
        "has other classes or another task than the baseline, so their quality cannot be compared",
        "make it a baseline of its own with `nestling baseline set`",
    ))
}

/// The model and the firmware that `key` stands for.
async fn find_baseline(db: &mut Db, board: &Board, key: &str) -> Result<(Uuid, Option<Hash>)> {
    let subject = match Uuid::parse_str(key) {
        Err(_) => baselines::get(db, &board.name, key).await?.subject,
        Ok(id) => match regressions::find(db, id).await? {
            Some(run) => run.candidate,
            None => return Ok((id, None)),
        },
    };
    Ok((subject.model, subject.firmware))
}

async fn subject(db: &mut Db, field: &str, model: Uuid, firmware: Option<Hash>) -> Result<Subject> {
    let stored = models::get(db, model).await.map_err(|error| error.in_field(field))?;
    // Any other artifact would let a worker's token stand in for the right to upload firmware.
    if let Some(hash) = &firmware
        && !artifacts::use_firmware(db, hash).await?
    {
        let message = format!("there is no firmware {hash}");
        return Err(Error::field("firmware", message, "upload it with POST /firmware"));
    }
    Ok(Subject { model: stored.model.id, job: stored.model.job, name: stored.spec.name, firmware })
}

/// A run, with what it waits for.
pub async fn get(app: &App, id: Uuid) -> Result<Regression> {
    let mut db = app.store.read().await?;
    let run = regressions::get(&mut db, id).await?;
    let waiting_for = app.presence.waiting_for(&tasks::open_of_regression(&mut db, id).await?);
    Ok(Regression { waiting_for, ..run })
}

/// Notes that an agent has taken one of the run's tasks.
pub async fn started(db: &mut Db, id: Uuid) -> Result<()> {
    let run = regressions::get(db, id).await?;
    if run.state != RegressionState::Queued {
        return Ok(());
    }
    regressions::update(db, &Regression { state: RegressionState::Measuring, ..run }).await
}

pub async fn side_measured(
    db: &mut Db,
    id: Uuid,
    side: Side,
    report: &MeasurementReport,
) -> Result<()> {
    regressions::add_report(db, id, side, report).await?;
    let reports = regressions::reports(db, id).await?;
    let (Some(before), Some(after)) = (reports.baseline, reports.candidate) else { return Ok(()) };
    let mut run = regressions::get(db, id).await?;
    let baseline = (&models::get(db, run.baseline.model).await?, &before);
    let candidate = (&models::get(db, run.candidate.model).await?, &after);
    run.checks = verdict::checks(baseline, candidate, run.thresholds);
    run.notes = verdict::notes(baseline, candidate);
    if !run.checks.iter().all(|check| check.passed) {
        return conclude(db, run, RegressionState::Regressed).await;
    }
    if regressions::request(db, id).await?.promote {
        promote(db, &mut run).await?;
    }
    conclude(db, run, RegressionState::Passed).await
}

/// Moves the name only from where the run found it, for that is all that the run has beaten.
async fn promote(db: &mut Db, run: &mut Regression) -> Result<()> {
    let Some(name) = &run.baseline_name else { return Ok(()) };
    let current = baselines::list(db, Some(&run.board), Some(name)).await?.pop();
    run.promoted = current.is_some_and(|current| current.subject == run.baseline);
    if run.promoted {
        return baselines::set(db, &run.board, name, &run.candidate, Some(run.id)).await;
    }
    run.notes.push(format!("The baseline {name} changed during the run, so it was not moved."));
    Ok(())
}

pub async fn side_failed(db: &mut Db, id: Uuid, side: Side, failure: &Failure) -> Result<()> {
    let mut run = regressions::get(db, id).await?;
    if (side, failure.kind) == (Side::Candidate, FailureKind::Candidate) {
        run.checks = vec![verdict::did_not_run(&failure.message)];
        return conclude(db, run, RegressionState::Regressed).await;
    }
    run.error = Some(format!("the {} could not be measured: {}", side.as_str(), failure.message));
    conclude(db, run, RegressionState::Unmeasured).await
}

/// Ends a run that has no verdict yet, with `reason` as its error.
pub async fn abandon(app: &App, id: Uuid, reason: String) -> Result<()> {
    let mut db = app.store.write().await?;
    let run = regressions::get(&mut db, id).await?;
    if !run.state.is_final() {
        let run = Regression { error: Some(reason), ..run };
        conclude(&mut db, run, RegressionState::Unmeasured).await?;
    }
    app.commit(db).await
}

/// Ends the runs that are past their deadline.
pub async fn expire(app: &App) -> Result<()> {
    let overdue = regressions::overdue(&mut *app.store.read().await?).await?;
    for id in overdue {
        let run = get(app, id).await?;
        let begun =
            run.state == RegressionState::Measuring && app.presence.may_be_online(&run.board);
        let overtime = if begun { i64::from(OVERTIME_SECONDS) } else { 0 };
        if Time::now().millis() <= run.deadline.millis() + 1000 * overtime {
            continue;
        }
        let seconds = (run.deadline.millis() - run.created_at.millis()) / 1000 + overtime;
        let cause =
            run.waiting_for.map_or("measuring".to_owned(), |what| format!("waiting for {what}"));
        abandon(app, id, format!("timed out after {seconds} s, {cause}")).await?;
    }
    Ok(())
}

async fn conclude(db: &mut Db, run: Regression, state: RegressionState) -> Result<()> {
    tracing::info!(regression = %run.id, "the verdict is: {state}");
    tasks::cancel(db, run.id).await?;
    regressions::update(db, &Regression { state, finished_at: Some(Time::now()), ..run }).await
}

pub async fn set_baseline(
    app: &App,
    board: &str,
    name: &str,
    to: BaselineRequest,
) -> Result<Baseline> {
    resolve::board("board", board)?;
    check_name("name", name)?;
    if Uuid::parse_str(name).is_ok() {
        return Err(Error::field("name", "could be mistaken for an id", "choose one such as main"));
    }
    let mut db = app.store.write().await?;
    let subject = subject(&mut db, "model", to.model, to.firmware).await?;
    baselines::set(&mut db, board, name, &subject, None).await?;
    let baseline = baselines::get(&mut db, board, name).await?;
    db.commit().await?;
    Ok(baseline)
}

pub async fn add_firmware(app: &App, body: Body) -> Result<Artifact> {
    let incoming = app.artifacts.receive(body, MAX_FIRMWARE_BYTES).await?;
    let mut start = Vec::new();
    tokio::fs::File::open(&incoming.path).await?.take(4).read_to_end(&mut start).await?;
    if start != b"\x7fELF" {
        let help = "send the file that the linker wrote, not a .bin or a .hex made from it";
        return Err(Error::field("firmware", "is not an ELF file", help));
    }
    let artifact = app.artifacts.keep(&app.store, incoming).await?;
    let mut db = app.store.write().await?;
    artifacts::add_firmware(&mut db, &artifact.hash).await?;
    db.commit().await?;
    Ok(artifact)
}
