//! The jobs that a study's axes stand for.

use axum::http::StatusCode;
use nestling_api::resolve::{DEFAULT_SPARSITIES, MAX_NAME_CHARS};
use nestling_api::spec::{Allocation, JobRequest, JobSpec, Method};
use nestling_api::study::StudyRequest;

use crate::error::{Error, Result};

const MAX_JOBS: usize = 1000;

/// The configurations, and the seeds that each is trained with.
pub fn expand(request: &StudyRequest) -> Result<(Vec<JobRequest>, Vec<u64>)> {
    let base = &request.job;
    let seeds: Vec<u64> =
        axis(&request.seeds, base.seed)?.into_iter().map(|s| s.unwrap_or(0)).collect();
    let sets = axis(&request.sparsity_sets, base.sparsities.clone())?;
    let methods = axis(&request.methods, base.method)?;
    let allocations = axis(&request.allocations, base.allocation)?;
    let mut cells = Vec::new();
    for width in axis(&request.widths, base.width)? {
        for &method in &methods {
            let pruned = !matches!(method, Some(Method::Dense | Method::Slimmable));
            let keeps_widths =
                method == Some(Method::Slimmable) || !methods.contains(&Some(Method::Slimmable));
            for sparsities in sparsities_of(method, &sets)? {
                for &allocation in if pruned { &allocations[..] } else { &[None] } {
                    cells.push(JobRequest {
                        width,
                        method,
                        sparsities: sparsities.clone(),
                        allocation,
                        width_fractions: base.width_fractions.clone().filter(|_| keeps_widths),
                        ..base.clone()
                    });
                    check_count(cells.len() * seeds.len())?;
                }
            }
        }
    }
    Ok((cells, seeds))
}

/// An axis's distinct values, or the one that the jobs have in common.
fn axis<T: Clone + PartialEq>(values: &[T], common: Option<T>) -> Result<Vec<Option<T>>> {
    let mut distinct = Vec::new();
    for value in values.iter().cloned().map(Some) {
        if !distinct.contains(&value) {
            distinct.push(value);
            check_count(distinct.len())?;
        }
    }
    Ok(if distinct.is_empty() { vec![common] } else { distinct })
}

fn sparsities_of(
    method: Option<Method>,
    sets: &[Option<Vec<f64>>],
) -> Result<Vec<Option<Vec<f64>>>> {
    match method {
        Some(Method::Dense | Method::Slimmable) => Ok(vec![None]),
        Some(Method::SingleSparse) => {
            let all = sets.iter().flat_map(|set| set.as_deref().unwrap_or(&DEFAULT_SPARSITIES));
            axis(&all.map(|&sparsity| vec![sparsity]).collect::<Vec<_>>(), Some(Vec::new()))
        }
        _ => Ok(sets.to_vec()),
    }
}

fn check_count(jobs: usize) -> Result<()> {
    if jobs <= MAX_JOBS {
        return Ok(());
    }
    let detail = format!("the study has more than {MAX_JOBS} jobs");
    Err(Error::refuse(StatusCode::UNPROCESSABLE_ENTITY, detail).help("split it into several"))
}

/// A name that tells a job from the others of its study.
pub fn name(spec: &JobSpec, request: &StudyRequest) -> String {
    let mut words: Vec<String> =
        request.job.name.iter().cloned().chain([spec.default_name()]).collect();
    let pruned = !matches!(spec.method, Method::Dense | Method::Slimmable);
    if spec.method == Method::SingleSparse || (pruned && request.sparsity_sets.len() > 1) {
        words.push(spec.sparsities.iter().map(f64::to_string).collect::<Vec<_>>().join("/"));
    }
    words.extend((spec.allocation != Allocation::Uniform).then(|| spec.allocation.to_string()));
    words.extend((request.seeds.len() > 1).then(|| format!("seed {}", spec.seed)));
    words.join(" ").chars().take(MAX_NAME_CHARS).collect()
}
