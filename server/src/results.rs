//! Putting a model's scores and measurements together.

use nestling_api::board::Board;
use nestling_api::measurement::MeasurementReport;
use nestling_api::model::{BoardResult, Cost, LevelResult, Measurement, Results};
use nestling_api::spec::Budget;
use nestling_api::{Time, Uuid, resolve};

use crate::app::App;
use crate::error::{Error, Result};
use crate::store::models::{self, StoredModel};
use crate::store::{Db, jobs, tasks};

/// The model of a job, or why it has none.
async fn model_of_job(db: &mut Db, job: Uuid) -> Result<StoredModel> {
    let state = jobs::state(db, job).await?;
    models::get(db, job).await.map_err(|error| match error {
        Error::Refused(_) if state.is_final() => {
            Error::conflict(format!("the job has no model: its state is {state}"))
        }
        Error::Refused(_) => Error::conflict(format!("the job has no model yet: it is {state}"))
            .help("ask again when it has trained"),
        other => other,
    })
}

pub async fn of_job(db: &mut Db, job: Uuid) -> Result<Results> {
    let StoredModel { model, spec, scores, cascade, .. } = model_of_job(db, job).await?;
    let reports = models::measurements(db, model.id).await?;
    let levels = scores.into_iter().enumerate().map(|(level, score)| LevelResult {
        level: level as u32,
        sparsity: score.sparsity,
        width_fraction: score.width_fraction,
        macs: score.macs,
        quality: score.quality,
        validation: score.validation,
        confusion: score.confusion,
        average_precision: score.average_precision,
        measurements: reports
            .iter()
            .filter_map(|(report, _)| measurement(report, level, spec.budget.as_ref()))
            .collect(),
    });
    let levels = levels.collect();
    Ok(Results { model, levels, boards: reports.into_iter().map(board_result).collect(), cascade })
}

fn measurement(
    report: &MeasurementReport,
    level: usize,
    budget: Option<&Budget>,
) -> Option<Measurement> {
    let (board, timing) = (Board::named(&report.board)?, report.levels.get(level)?);
    let budget = budget.filter(|budget| budget.board.as_ref() == Some(&report.board));
    let target = budget.and_then(|budget| budget.latency_ms.get(level));
    Some(Measurement {
        board: report.board.clone(),
        source: report.source,
        cost: Cost::on(board, timing.total.median),
        assumption: board.assumption(),
        runs: timing.runs,
        spread: timing.total,
        layers: timing.layers.clone(),
        stack_bytes: timing.stack_bytes,
        meets_target: target.map(|&target| board.milliseconds(timing.total.median) <= target),
    })
}

fn board_result((report, measured_at): (MeasurementReport, Time)) -> BoardResult {
    BoardResult {
        board: report.board,
        source: report.source,
        device: report.device,
        firmware: report.firmware,
        flash_bytes: report.flash_bytes,
        peak_ram_bytes: report.peak_ram_bytes,
        measured_at,
    }
}

/// Queues a trained job's model for one more measurement.
pub async fn measure(app: &App, job: Uuid, board: &str) -> Result<()> {
    let mut db = app.store.write().await?;
    let model = model_of_job(&mut db, job).await?.model;
    let board = resolve::board("board", board)?;
    model.check_fit(board).map_err(|misfit| {
        Error::field("board", misfit.to_string(), "choose another board, or train a smaller model")
    })?;
    tasks::queue_measurement(&mut db, job, &board.name).await?;
    jobs::settle(&mut db, job).await?;
    app.commit(db).await
}
