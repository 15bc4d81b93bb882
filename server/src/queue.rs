//! The life of a task: claimed, renewed, and finished or taken back.

use std::time::{Duration, Instant};

use nestling_api::measurement::MeasurementReport;
use nestling_api::model::Model;
use nestling_api::resolve::{self, check_name};
use nestling_api::results::TrainOutcome;
use nestling_api::task::{
    Claim, Failure, FailureKind, Finish, MAX_WAIT_SECONDS, Outcome, Renewal, Skill, Task,
};
use nestling_api::{FieldError, Hash, Uuid};

use crate::access::Caller;
use crate::app::App;
use crate::error::{Error, Result};
use crate::plan::budget;
use crate::presence::board_of;
use crate::store::leases::{self, Held, Owner};
use crate::store::{Db, artifacts, jobs, models, tasks};
use crate::{inspect, regression};

/// Covers what no commit announces, such as the end of a retry's pause.
const POLL: Duration = Duration::from_millis(500);
const LONGEST_PAUSE: Duration = Duration::from_secs(60);

/// Leases a task to the claimant, waiting for one as long as it asks.
pub async fn claim(app: &App, claim: &Claim) -> Result<Option<Task>> {
    check_name("name", &claim.name)?;
    match &claim.skill {
        Skill::Train { device } => check_name("skill.train.device", device)?,
        Skill::Measure { board } => drop(resolve::board("skill.measure.board", board)?),
    }
    let wait = Duration::from_secs(claim.wait_seconds.min(MAX_WAIT_SECONDS).into());
    let (start, mut watch) = (Instant::now(), app.watch());
    loop {
        app.presence.saw(claim, None);
        let board = board_of(&claim.skill);
        // Idle claimants then never take the write lock.
        let claimable =
            leases::is_claimable(&mut *app.store.read().await?, board, claim.lease).await?;
        if claimable && let Some(task) = try_claim(app, board, claim).await? {
            return Ok(Some(task));
        }
        let left = wait.saturating_sub(start.elapsed());
        if left.is_zero() || !watch.wait(left.min(POLL)).await {
            return Ok(None);
        }
    }
}

async fn try_claim(app: &App, board: &str, claim: &Claim) -> Result<Option<Task>> {
    let mut db = app.store.write().await?;
    let mut held = leases::replay(&mut db, board, claim).await?;
    if held.is_none() {
        held = leases::claim(&mut db, board, claim, app.config.lease).await?;
        if let Some(held) = &held {
            let work = match &claim.skill {
                Skill::Train { device } => format!("training on {device}"),
                Skill::Measure { board } => format!("measuring on {board}"),
            };
            note(&mut db, held, &format!("{} is {work}", claim.name)).await?;
            settle(&mut db, held).await?;
        }
    }
    let Some(held) = held else { return Ok(None) };
    let task = leases::describe(&mut db, &held, app.config.lease).await?;
    app.commit(db).await?;
    app.presence.saw(claim, Some(&held));
    Ok(Some(task))
}

/// The task that `lease` holds, if it is of the kind that the caller may work on.
async fn hold(db: &mut Db, caller: &Caller, id: Uuid, lease: Uuid) -> Result<Held> {
    let held = leases::get(db, id, lease).await?;
    caller.require_skill(&held.holder.skill).map(|()| held)
}

pub async fn renew(app: &App, caller: &Caller, id: Uuid, renewal: &Renewal) -> Result<()> {
    let mut db = app.store.write().await?;
    let held = hold(&mut db, caller, id, renewal.lease).await?;
    if held.finished {
        return Err(leases::passed_on());
    }
    let checkpoint =
        renewal.checkpoint.as_ref().filter(|&new| Some(new) != held.checkpoint.as_ref());
    if let Some(checkpoint) = checkpoint {
        adopt(app, &mut db, "checkpoint", checkpoint).await?;
    }
    leases::renew(&mut db, &held, renewal, app.config.lease).await?;
    if let Some(job) = held.owner.job() {
        for line in renewal.log.iter().skip(held.log_lines.saturating_sub(renewal.log_offset) as _)
        {
            jobs::log(&mut db, job, line).await?;
        }
        for metrics in &renewal.metrics {
            jobs::record_epoch(&mut db, job, metrics).await?;
        }
    }
    if held.lapsed {
        note(&mut db, &held, &format!("{} is back, and goes on", held.holder.name)).await?;
        settle(&mut db, &held).await?;
    }
    app.commit(db).await?;
    app.presence.saw(&held.holder, Some(&held));
    app.artifacts.collect(&app.store, checkpoint.and(held.checkpoint)).await;
    Ok(())
}

pub async fn finish(app: &App, caller: &Caller, id: Uuid, finish: &Finish) -> Result<()> {
    let mut db = app.store.write().await?;
    let held = hold(&mut db, caller, id, finish.lease).await?;
    if held.finished {
        return Ok(());
    }
    match (&finish.outcome, held.owner, held.model) {
        (Outcome::Trained(outcome), Owner::Job(job), None) => {
            accept_model(app, &mut db, job, outcome).await?;
            leases::close(&mut db, &held, None).await?;
        }
        (Outcome::Measured(report), _, Some(model)) => {
            leases::close(&mut db, &held, None).await?;
            accept_measurement(&mut db, &held, model, report).await?;
        }
        (Outcome::Failed(failure), ..) => fail(app, &mut db, &held, failure, true).await?,
        (Outcome::HandedBack, ..) => {
            note(&mut db, &held, &format!("{} handed the task back", held.holder.name)).await?;
            leases::requeue(&mut db, &held, None, Duration::ZERO).await?;
        }
        _ => return Err(FieldError::new("outcome", "is for another kind of task").into()),
    }
    leases::mark_finished(&mut db, &held).await?;
    settle(&mut db, &held).await?;
    app.commit(db).await?;
    app.presence.saw(&held.holder, None);
    app.artifacts.collect(&app.store, held.checkpoint).await;
    Ok(())
}

/// Takes back the tasks whose holders have gone silent.
pub async fn reap(app: &App) -> Result<()> {
    if leases::expired(&mut *app.store.read().await?).await?.is_empty() {
        return Ok(());
    }
    let mut db = app.store.write().await?;
    for held in leases::expired(&mut db).await? {
        let message = format!(
            "{} stopped answering\nhelp: see whether it was killed, ran out of memory or lost the \
             network",
            held.holder.name
        );
        fail(app, &mut db, &held, &Failure { kind: FailureKind::Transient, message }, false)
            .await?;
        settle(&mut db, &held).await?;
        app.telemetry.count_expired_lease();
    }
    app.commit(db).await
}

async fn fail(app: &App, db: &mut Db, held: &Held, failure: &Failure, pause: bool) -> Result<()> {
    let (failures, limit) = (held.failures + 1, app.config.max_attempts);
    let mut message: String = failure.message.chars().take(4000).collect();
    if failure.kind == FailureKind::Transient {
        if failures < limit {
            note(db, held, &format!("attempt {failures} of {limit} failed: {message}")).await?;
            let pause = app.config.retry_pause * (u32::from(pause) << held.failures.min(10));
            return leases::requeue(db, held, Some(&message), pause.min(LONGEST_PAUSE)).await;
        }
        if failures > 1 {
            message = format!("gave up after {failures} attempts: {message}");
        }
    }
    note(db, held, &format!("failed: {message}")).await?;
    leases::close(db, held, Some(&message)).await?;
    if let Owner::Regression(run, side) = held.owner {
        regression::side_failed(db, run, side, &Failure { message, ..*failure }).await?;
    }
    Ok(())
}

async fn accept_model(app: &App, db: &mut Db, job: Uuid, outcome: &TrainOutcome) -> Result<()> {
    adopt(app, db, "outcome.trained.model", &outcome.model).await?;
    adopt(app, db, "outcome.trained.weights", &outcome.weights).await?;
    adopt(app, db, "outcome.trained.samples", &outcome.samples).await?;
    let model: Model = inspect::describe(&app.artifacts.read(&outcome.model).await?, job, outcome)?;
    models::insert(db, &model, outcome).await?;
    for board in models::spec_of_job(db, job).await?.boards {
        tasks::queue_measurement(db, job, &board).await?;
    }
    Ok(())
}

async fn accept_measurement(
    db: &mut Db,
    held: &Held,
    model: Uuid,
    report: &MeasurementReport,
) -> Result<()> {
    let stored = models::get(db, model).await?;
    let board = resolve::board("board", &held.board)?;
    let agreements = [
        ("board", report.board == held.board),
        ("source", report.source == board.source()),
        ("model_sha256", report.model_sha256 == stored.model.sha256.as_str()),
        ("levels", report.levels.len() == stored.scores.len()),
    ];
    if let Some((field, _)) = agreements.iter().find(|(_, agrees)| !agrees) {
        let field = format!("outcome.measured.{field}");
        return Err(FieldError::new(field, "is not that of the task").into());
    }
    if let Owner::Regression(run, side) = held.owner {
        return regression::side_measured(db, run, side, report).await;
    }
    models::add_measurement(db, model, report).await?;
    let limits = stored.spec.budget.as_ref();
    if let Some(miss) = limits.and_then(|limits| budget::miss(limits, board, &stored.model, report))
    {
        note(db, held, &miss).await?;
        leases::close(db, held, Some(&miss)).await?;
    }
    Ok(())
}

/// Takes over an upload that a row is about to refer to.
async fn adopt(app: &App, db: &mut Db, field: &str, hash: &Hash) -> Result<()> {
    if !app.artifacts.path(hash).try_exists()? {
        return Err(Error::field(field, "was not uploaded", "PUT it to /artifacts first"));
    }
    artifacts::unpin(db, hash).await
}

async fn settle(db: &mut Db, held: &Held) -> Result<()> {
    match held.owner {
        Owner::Job(job) => jobs::settle(db, job).await,
        Owner::Regression(run, _) => regression::started(db, run).await,
    }
}

/// Adds a line to the server's log and to the job's.
async fn note(db: &mut Db, held: &Held, message: &str) -> Result<()> {
    let first_line = message.lines().next().unwrap_or_default();
    match held.owner {
        Owner::Job(job) => {
            tracing::info!(%job, task = %held.id, "{first_line}");
            jobs::log(db, job, message).await
        }
        Owner::Regression(regression, _) => {
            tracing::info!(%regression, task = %held.id, "{first_line}");
            Ok(())
        }
    }
}
