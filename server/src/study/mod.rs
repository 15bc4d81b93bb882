//! Studies: a grid of jobs going in, and a table coming out.

mod grid;
mod summary;

use nestling_api::resolve::check_name;
use nestling_api::spec::JobRequest;
use nestling_api::study::{Study, StudyRequest};
use nestling_api::{FieldError, Uuid};

use crate::app::App;
use crate::error::{Error, Result, blocking};
use crate::plan::{Context, Plan};
use crate::store::{models, studies};

pub async fn submit(app: &App, request: StudyRequest, key: Option<&str>) -> Result<Uuid> {
    if let Some(name) = &request.name {
        check_name("name", name)?;
    }
    let mut db = app.store.read().await?;
    // A repeat must not be refused for what has changed since the first.
    if let Some(id) = studies::replay(&mut db, key, &request).await? {
        return Ok(id);
    }
    let context = Context::load(&mut db, &request.job.dataset, request.job.init_from).await;
    let context = context.map_err(|error| blame(error, &request))?;
    drop(db);
    let grid = request.clone();
    let plans =
        blocking(move || plan(&context, &grid).map_err(|error| blame(error, &grid))).await?;
    let mut db = app.store.write().await?;
    if let Some(id) = studies::replay(&mut db, key, &request).await? {
        return Ok(id);
    }
    let id = studies::insert(&mut db, &request, &plans, key).await?;
    app.commit(db).await?;
    tracing::info!(study = %id, jobs = plans.len(), "accepted a study");
    Ok(id)
}

/// Seed by seed, so that a study that is stopped early has a whole table.
fn plan(context: &Context, request: &StudyRequest) -> Result<Vec<Plan>> {
    let (cells, seeds) = grid::expand(request)?;
    let cells =
        cells.into_iter().map(|cell| plan_cell(context, cell)).collect::<Result<Vec<_>>>()?;
    let with_seed = |cell: &Plan, seed: u64| {
        let mut plan = cell.clone();
        plan.estimate.spec.seed = seed;
        plan.estimate.spec.name = grid::name(&plan.estimate.spec, request);
        plan.request.seed = Some(seed);
        plan.request.name = Some(plan.estimate.spec.name.clone());
        plan
    };
    Ok(seeds.iter().flat_map(|&seed| cells.iter().map(move |cell| with_seed(cell, seed))).collect())
}

/// A model that is too big for a board still trains: the study then shows what the limit costs.
fn plan_cell(context: &Context, cell: JobRequest) -> Result<Plan> {
    let mut plan = context.plan(cell)?;
    let fitting = plan.estimate.boards.iter().filter(|fit| fit.fits);
    plan.estimate.spec.boards = fitting.map(|fit| fit.board.clone()).collect();
    plan.request.boards = Some(plan.estimate.spec.boards.clone());
    Ok(plan)
}

/// Moves the blame from a job's field to the place in the study that it came from.
fn blame(error: Error, request: &StudyRequest) -> Error {
    let Error::Refused(problem) = &error else { return error };
    if problem.errors.is_empty() {
        return error;
    }
    let moved = problem.errors.iter().map(|error| {
        let field = match error.field.as_str() {
            "width" if !request.widths.is_empty() => "widths".to_owned(),
            "method" if !request.methods.is_empty() => "methods".to_owned(),
            "sparsities" if !request.sparsity_sets.is_empty() => "sparsity_sets".to_owned(),
            "allocation" if !request.allocations.is_empty() => "allocations".to_owned(),
            field => format!("job.{field}"),
        };
        FieldError { field, ..error.clone() }
    });
    let nearest = problem.nearest_budget.clone();
    Error::from(moved.collect::<Vec<_>>()).amend(|moved| moved.nearest_budget = nearest)
}

/// A study with its rows.
pub async fn get(app: &App, id: Uuid) -> Result<Study> {
    let mut db = app.store.read().await?;
    let study = studies::get(&mut db, id).await?;
    let sum_up = async {
        let models =
            models::figures(&mut *app.store.read().await?, study.dataset, Some(id)).await?;
        Ok(summary::rows(&models))
    };
    let rows = app.caches.study_rows.get(db, id, sum_up).await?;
    Ok(Study { rows, ..study })
}
