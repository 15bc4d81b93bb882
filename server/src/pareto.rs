//! The Pareto front of quality against cost.

use std::collections::BTreeMap;

use axum::body::Bytes;
use nestling_api::board::Board;
use nestling_api::catalog::Dataset;
use nestling_api::model::Cost;
use nestling_api::pareto::{FrontStorage, Pareto, ParetoChoice, ParetoPoint};
use nestling_api::results::CascadePoint;
use nestling_api::spec::Method;
use nestling_api::study::ExportFormat;
use nestling_api::{Uuid, resolve};

use crate::app::App;
use crate::error::{Result, blocking};
use crate::export;
use crate::store::models::{self, ModelFigures};
use crate::store::{datasets, studies};

/// For each `(cost, quality)`, whether no other is as good on both and better on one.
pub fn optimal(points: &[(u64, f64)]) -> Vec<bool> {
    let mut order: Vec<usize> = (0..points.len()).collect();
    order.sort_by(|&a, &b| points[a].0.cmp(&points[b].0).then(points[b].1.total_cmp(&points[a].1)));
    let (mut optimal, mut best) = (vec![false; points.len()], None::<(u64, f64)>);
    for at in order {
        if best.is_none_or(|best| points[at].1 > best.1 || points[at] == best) {
            (optimal[at], best) = (true, Some(points[at]));
        }
    }
    optimal
}

/// Which models are compared, and what they must fit.
#[derive(Clone, PartialEq, Eq, Hash)]
pub struct Selection {
    pub dataset: String,
    pub board: String,
    pub study: Option<Uuid>,
    pub method: Option<Method>,
    pub flash_bytes: Option<u64>,
    pub ram_bytes: Option<u64>,
    pub front_only: bool,
}

/// The front, written out in `format`.
pub async fn document(app: &App, selection: Selection, format: ExportFormat) -> Result<Bytes> {
    let board = resolve::board("board", &selection.board)?;
    let mut db = app.store.read().await?;
    let dataset = datasets::get(&mut db, &selection.dataset).await?;
    if let Some(study) = selection.study {
        studies::get(&mut db, study).await?;
    }
    let key = (dataset.id, selection.clone(), format);
    let write = async move {
        let models =
            models::figures(&mut *app.store.read().await?, dataset.id, selection.study).await?;
        let write = move || export::pareto(&analyse(&dataset, board, &selection, &models), format);
        blocking(write).await.map(Bytes::from)
    };
    app.caches.fronts.get(db, key, write).await
}

/// The pairs of dataset and board that have a front.
pub async fn choices(app: &App) -> Result<Vec<ParetoChoice>> {
    let list = async { models::pareto_choices(&mut *app.store.read().await?).await };
    app.caches.pareto_choices.get(app.store.read().await?, (), list).await
}

fn analyse(
    dataset: &Dataset,
    board: &Board,
    selection: &Selection,
    models: &[ModelFigures],
) -> Pareto {
    let flash = selection.flash_bytes.unwrap_or(u64::MAX).min(board.flash.free_bytes());
    let (mut points, mut cascade_points) = (Vec::new(), Vec::new());
    for model in models.iter().filter(|m| selection.method.is_none_or(|only| m.spec.method == only))
    {
        let image = model.spec.input_size.iter().product::<u32>() * dataset.summary.channels;
        let fits_board = board.check_fit(model.bytes, model.ram_bytes + u64::from(image)).is_ok();
        let medians = model.medians.get(&board.name);
        if fits_board && medians.is_none() {
            continue;
        }
        let fits = fits_board
            && model.bytes <= flash
            && selection.ram_bytes.is_none_or(|limit| model.ram_bytes <= limit);
        points.extend((0..model.levels.len()).map(|level| point(model, level, board, fits)));
        if let (Some(cascade), Some(medians), Some(last)) = (&model.cascade, medians, points.last())
        {
            cascade_points.extend(cascade.points.iter().map(|step| ParetoPoint {
                threshold: Some(step.threshold),
                quality: step.quality,
                cost: Cost::on(board, mean_cost(step, medians)),
                ..last.clone()
            }));
        }
    }
    // A cascade is optimal if nothing at all beats it; a level, if no other level does.
    mark_optimal(points.iter_mut().chain(&mut cascade_points));
    mark_optimal(points.iter_mut());
    let front = storage(&points, flash);
    if selection.front_only {
        points.retain(|point| point.optimal);
        cascade_points.retain(|point| point.optimal);
    }
    Pareto {
        dataset: dataset.id,
        board: board.name.clone(),
        source: board.source(),
        assumption: board.assumption(),
        points,
        cascade_points,
        front,
    }
}

fn point(model: &ModelFigures, level: usize, board: &Board, fits: bool) -> ParetoPoint {
    let (spec, score) = (&model.spec, &model.levels[level]);
    let count = model.medians.get(&board.name).and_then(|medians| medians.get(level));
    let predicted = model.predicted.get(level).copied().filter(|_| count.is_none());
    ParetoPoint {
        job: model.job,
        name: spec.name.clone(),
        model: model.id,
        study: model.study,
        arch: spec.arch,
        method: spec.method,
        width: spec.width,
        classes: spec.classes.clone(),
        level: level as u32,
        sparsity: score.sparsity,
        width_fraction: score.width_fraction,
        threshold: None,
        metric: score.quality.metric,
        quality: score.quality.int8,
        cost: count.map(|&count| Cost::on(board, count)).unwrap_or_default(),
        predicted_ms: predicted.map(|instructions| board.milliseconds(instructions)),
        model_bytes: model.bytes,
        ram_bytes: model.ram_bytes,
        fits,
        optimal: false,
    }
}

/// Each level is paid for by the images that reach it.
fn mean_cost(step: &CascadePoint, medians: &[u64]) -> u64 {
    let (mut reaching, mut cost) = (0.0, 0.0_f64);
    for (level, (share, &count)) in step.shares.iter().zip(medians).enumerate() {
        reaching += share;
        if *share > 0.0 || level + 1 == medians.len() {
            cost += reaching * count as f64;
        }
    }
    cost.round() as u64
}

/// Telling fewer classes apart is easier, so each set of classes is compared only with itself.
fn mark_optimal<'a>(points: impl Iterator<Item = &'a mut ParetoPoint>) {
    let mut groups = BTreeMap::<_, (Vec<(u64, f64)>, Vec<&mut bool>)>::new();
    for point in points.filter(|point| point.fits) {
        let Some(count) = point.cost.count() else { continue };
        let mut classes = point.classes.clone().unwrap_or_default();
        classes.sort();
        let (figures, marks) = groups.entry(classes).or_default();
        figures.push((count, point.quality));
        marks.push(&mut point.optimal);
    }
    for (figures, marks) in groups.into_values() {
        marks.into_iter().zip(optimal(&figures)).for_each(|(mark, optimal)| *mark = optimal);
    }
}

fn storage(points: &[ParetoPoint], flash: u64) -> FrontStorage {
    let mut front: Vec<&ParetoPoint> = points.iter().filter(|point| point.optimal).collect();
    front.dedup_by_key(|point| point.model);
    let bytes = front.iter().map(|point| point.model_bytes).sum();
    FrontStorage {
        models: front.iter().map(|point| point.model).collect(),
        bytes,
        ram_bytes: front.iter().map(|point| point.ram_bytes).max().unwrap_or(0),
        fits: bytes <= flash,
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::RngSeed;

    use super::*;

    proptest! {
        #![proptest_config(ProptestConfig {
            cases: 2000,
            rng_seed: RngSeed::Fixed(1),
            failure_persistence: None,
            ..ProptestConfig::default()
        })]

        // Few values, so that ties on either axis and on both are common.
        #[test]
        fn the_front_equals_a_search_of_every_pair(
            points in prop::collection::vec((0..8u64, (0..8u8).prop_map(|q| f64::from(q) / 8.0)), 0..40),
        ) {
            let beats = |a: &(u64, f64), b: &(u64, f64)| a.0 <= b.0 && a.1 >= b.1 && a != b;
            let unbeaten = points.iter().map(|point| !points.iter().any(|other| beats(other, point)));
            prop_assert_eq!(optimal(&points), unbeaten.collect::<Vec<_>>());
        }
    }

    #[test]
    fn a_cascade_pays_for_every_level_that_it_tried() {
        let step = CascadePoint { threshold: 0.5, quality: 0.9, shares: vec![0.1, 0.2, 0.7] };
        // 0.7 × 100 + 0.2 × (100 + 200) + 0.1 × (100 + 200 + 400)
        assert_eq!(mean_cost(&step, &[400, 200, 100]), 200);
        let skipping = CascadePoint { shares: vec![0.25, 0.0, 0.75], ..step };
        assert_eq!(mean_cost(&skipping, &[400, 200, 100]), 100 + 400 / 4);
    }
}
