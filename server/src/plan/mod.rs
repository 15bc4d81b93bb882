//! From a request to a job that can work, or the reason why it cannot.

pub mod budget;
mod network;
mod pace;

use std::sync::Arc;

use nestling_api::board::{Board, DoesNotFit};
use nestling_api::catalog::Dataset;
use nestling_api::estimate::{BoardFit, Estimate, LevelEstimate};
use nestling_api::spec::{JobRequest, JobSpec, Method};
use nestling_api::{FieldError, Uuid};

use self::network::{Network, Size};
use self::pace::Paces;
use crate::app::App;
use crate::error::{Error, Result, blocking};
use crate::store::{Db, datasets, jobs, models};

/// A request that has passed every check but, perhaps, that of fitting its boards.
#[derive(Clone)]
pub struct Plan {
    pub request: JobRequest,
    pub estimate: Estimate,
}

/// The dataset that a request names, the job that it starts from, and how fast the boards are.
#[derive(Clone)]
pub struct Context {
    pub dataset: Arc<Dataset>,
    origin: Option<(JobSpec, u32)>,
    paces: Paces,
}

impl Context {
    pub async fn load(db: &mut Db, dataset: &str, init_from: Option<Uuid>) -> Result<Self> {
        let dataset = datasets::get(db, dataset).await.map_err(|e| e.in_field("dataset"))?;
        let origin = match init_from {
            Some(job) => Some(models::get(db, job).await.map_err(|e| e.in_field("init_from"))?),
            None => None,
        };
        let origin = origin.map(|stored| (stored.spec, stored.model.channels));
        Ok(Self { dataset: Arc::new(dataset), origin, paces: Paces::load(db).await? })
    }

    /// A search sizes hundreds of networks, so this is not for a thread that serves requests.
    pub fn plan(&self, request: JobRequest) -> Result<Plan> {
        let mut spec = request.resolve(&self.dataset)?;
        if let Some(limits) = &spec.budget {
            let width = self.origin.as_ref().map(|(origin, _)| origin.width);
            spec = budget::meet(limits, &spec, &self.dataset.summary, &self.paces, width)?;
            spec.allocation = request.allocation.unwrap_or(budget::ALLOCATION);
            spec.name = request.name.clone().unwrap_or_else(|| spec.default_name());
        }
        self.check_origin(&spec)?;
        let network = Network::new(&spec, &self.dataset.summary)?;
        let size = network.size(&spec)?;
        let boards = spec.boards.iter().filter_map(|name| Board::named(name));
        let (mut fits, mut errors) = (Vec::new(), Vec::new());
        for board in boards {
            let fit = size.check_fit(board);
            let times = size.instructions.iter().map(|&n| self.paces.milliseconds(board, n));
            fits.push(BoardFit {
                board: board.name.clone(),
                fits: fit.is_ok(),
                free_flash_bytes: board.flash.free_bytes(),
                free_ram_bytes: board.ram.free_bytes(),
                predicted_ms: times.collect(),
            });
            errors.extend(fit.err().map(|misfit| self.explain(&spec, board, &misfit)));
        }
        let levels = spec.sparsities.iter().zip(&size.macs).enumerate();
        let levels = levels.map(|(level, (&sparsity, &macs))| LevelEstimate {
            sparsity,
            width_fraction: spec.width_fraction(level),
            macs,
            predicted_instructions: size.instructions[level],
        });
        let estimate = Estimate {
            model_bytes: size.model_bytes,
            ram_bytes: size.ram_bytes,
            levels: levels.collect(),
            boards: fits,
            errors,
            spec,
        };
        Ok(Plan { request, estimate })
    }

    fn check_origin(&self, spec: &JobSpec) -> Result<()> {
        let Some((origin, channels)) = &self.origin else { return Ok(()) };
        let describe = |spec: &JobSpec, channels| {
            let colour = if channels == 1 { "grey" } else { "colour" };
            format!("{} {} on {colour} images", spec.arch, spec.width)
        };
        let (theirs, ours) =
            (describe(origin, *channels), describe(spec, self.dataset.summary.channels));
        if theirs == ours {
            return Ok(());
        }
        let message = format!("that job is {theirs}, and this one is {ours}");
        Err(Error::field("init_from", message, "start from a job with the same backbone"))
    }

    /// Words a misfit with a way out that has been tried.
    fn explain(&self, spec: &JobSpec, board: &Board, misfit: &DoesNotFit) -> FieldError {
        let fits = |twentieths: &u32| {
            let spec = JobSpec { width: f64::from(*twentieths) / 20.0, ..spec.clone() };
            let size = Network::new(&spec, &self.dataset.summary).and_then(|n| n.size(&spec));
            size.is_ok_and(|size: Size| size.check_fit(board).is_ok())
        };
        let narrower: Vec<u32> = (1..(spec.width * 20.0).ceil() as u32).collect();
        let widest = narrower[..narrower.partition_point(fits)].last();
        let other = match (misfit.memory, spec.method) {
            ("flash", Method::Dense | Method::Slimmable) => "choose the method nested",
            ("flash", _) => "raise the lowest sparsity",
            _ => "lower `input_size`",
        };
        let help = match widest.map(|&twentieths| f64::from(twentieths) / 20.0) {
            Some(width) => format!("lower the width to {width}, or {other}"),
            None => other.to_owned(),
        };
        let field =
            if widest.is_none() && misfit.memory != "flash" { "input_size" } else { "width" };
        FieldError::new(field, misfit.to_string()).help(help)
    }
}

pub async fn plan(app: &App, request: JobRequest) -> Result<Plan> {
    let mut db = app.store.read().await?;
    let context = Context::load(&mut db, &request.dataset, request.init_from).await?;
    drop(db);
    blocking(move || context.plan(request)).await
}

/// Queues a job, unless `key` shows that it was queued before.
pub async fn submit(app: &App, request: JobRequest, key: Option<&str>) -> Result<Uuid> {
    // A repeat must not be refused for what has changed since the first.
    if let Some(id) = jobs::replay(&mut *app.store.read().await?, key, &request).await? {
        return Ok(id);
    }
    let plan = plan(app, request).await?;
    if !plan.estimate.errors.is_empty() {
        return Err(plan.estimate.errors.into());
    }
    let mut db = app.store.write().await?;
    if let Some(id) = jobs::replay(&mut db, key, &plan.request).await? {
        return Ok(id);
    }
    let id = jobs::insert(&mut db, &plan, None, key).await?;
    app.commit(db).await?;
    tracing::info!(job = %id, name = plan.estimate.spec.name, "accepted a job");
    Ok(id)
}
