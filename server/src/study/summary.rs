//! A study's models, summed up over their seeds.

use nestling_api::board::Board;
use nestling_api::model::Cost;
use nestling_api::results::Quality;
use nestling_api::spec::JobSpec;
use nestling_api::study::{BoardCost, OverSeeds, StudyRow};

use crate::store::models::ModelFigures;

/// One row for each level of each configuration.
pub fn rows(models: &[ModelFigures]) -> Vec<StudyRow> {
    let key = |spec: &JobSpec| (spec.width, spec.method, spec.allocation, spec.sparsities.clone());
    let mut models: Vec<_> = models.iter().map(|model| (key(&model.spec), model)).collect();
    models.sort_by(|(a, _), (b, _)| a.partial_cmp(b).expect("a spec holds no NaN"));
    let mut rows = Vec::new();
    for group in models.chunk_by(|(a, _), (b, _)| a == b) {
        let seeds: Vec<&ModelFigures> = group.iter().map(|&(_, model)| model).collect();
        let levels = seeds.iter().map(|model| model.levels.len()).min().unwrap_or(0);
        rows.extend((0..levels).map(|level| row(&seeds, level)));
    }
    rows
}

fn row(seeds: &[&ModelFigures], level: usize) -> StudyRow {
    let (spec, score) = (&seeds[0].spec, &seeds[0].levels[level]);
    let quality = |pick: fn(Quality) -> f64| {
        over_seeds(&seeds.iter().map(|model| pick(model.levels[level].quality)).collect::<Vec<_>>())
    };
    let cost_on = |board: &Board| {
        let counts = seeds.iter().filter_map(|model| model.medians.get(&board.name)?.get(level));
        let counts: Vec<f64> = counts.map(|&count| count as f64).collect();
        (!counts.is_empty()).then(|| BoardCost {
            board: board.name.clone(),
            source: board.source(),
            cost: Cost::on(board, over_seeds(&counts).mean.round() as u64),
        })
    };
    StudyRow {
        method: spec.method,
        width: spec.width,
        sparsities: spec.sparsities.clone(),
        allocation: spec.allocation,
        level: level as u32,
        sparsity: score.sparsity,
        width_fraction: score.width_fraction,
        jobs: seeds.iter().map(|model| model.job).collect(),
        metric: score.quality.metric,
        float: quality(|quality| quality.float),
        int8: quality(|quality| quality.int8),
        model_bytes: seeds.iter().map(|model| model.bytes).max().unwrap_or(0),
        ram_bytes: seeds.iter().map(|model| model.ram_bytes).max().unwrap_or(0),
        costs: Board::all().iter().filter_map(cost_on).collect(),
    }
}

fn over_seeds(values: &[f64]) -> OverSeeds {
    let count = values.len() as f64;
    let mean = values.iter().sum::<f64>() / count;
    let squares: f64 = values.iter().map(|value| (value - mean).powi(2)).sum();
    OverSeeds {
        mean,
        deviation: (values.len() > 1).then(|| (squares / (count - 1.0)).sqrt()),
        min: values.iter().copied().fold(f64::INFINITY, f64::min),
        max: values.iter().copied().fold(f64::NEG_INFINITY, f64::max),
    }
}
