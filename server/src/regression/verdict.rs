//! Comparing two measurements. Levels are matched by number, which is how firmware picks them.

use std::cmp::Reverse;

use nestling_api::board::{Source, grouped};
use nestling_api::measurement::{LevelTiming, MeasurementReport, Spread};
use nestling_api::regression::{Aspect, Check, LayerChange, Thresholds};

use crate::store::models::StoredModel;

/// The most of a baseline's time that noise may excuse, so that one outlier cannot hide a slowdown.
const MAX_NOISE: f64 = 0.05;

/// A model, and what the board made of it.
pub type Measured<'a> = (&'a StoredModel, &'a MeasurementReport);

pub fn checks(baseline: Measured, candidate: Measured, limits: Thresholds) -> Vec<Check> {
    let ((old_model, old), (new_model, new)) = (baseline, candidate);
    let mut checks = vec![plain(Aspect::Outputs, true, "the device's outputs equal the host's")];
    if new.levels.len() < old.levels.len() {
        let (had, has) = (old.levels.len(), new.levels.len());
        let message = format!("the number of levels fell from {had} to {has}");
        checks.push(plain(Aspect::Levels, false, &message));
    }
    checks.push(bytes(Aspect::Flash, old.flash_bytes, new.flash_bytes, limits.max_flash_growth));
    for (level, (before, after)) in old.levels.iter().zip(&new.levels).enumerate() {
        let qualities = [old_model, new_model].map(|model| model.scores[level].quality.int8);
        let of_level = [
            latency(before, after, new.source, limits.max_slowdown),
            quality(qualities[0], qualities[1], limits.max_quality_drop),
            bytes(Aspect::Ram, ram(old, before), ram(new, after), limits.max_ram_growth),
        ];
        checks.extend(of_level.map(|check| Check { level: Some(level as u32), ..check }));
    }
    checks
}

pub fn notes(baseline: Measured, candidate: Measured) -> Vec<String> {
    let ((old_model, old), (new_model, new)) = (baseline, candidate);
    let (before, after) = (&old_model.spec, &new_model.spec);
    let mut notes = Vec::new();
    if before.dataset != after.dataset {
        notes.push("The models were scored on different test sets.".to_owned());
    }
    if before.sparsities != after.sparsities {
        let (from, to) = (&before.sparsities, &after.sparsities);
        notes.push(format!(
            "The sparsities went from {from:?} to {to:?}. Levels are matched by number."
        ));
    }
    if old.device != new.device {
        notes.push("The two were measured on different devices.".to_owned());
    }
    notes
}

pub fn did_not_run(cause: &str) -> Check {
    plain(Aspect::Outputs, false, cause)
}

fn plain(aspect: Aspect, passed: bool, message: &str) -> Check {
    Check {
        aspect,
        level: None,
        passed,
        message: message.to_owned(),
        baseline: None,
        candidate: None,
        limit: None,
        layers: Vec::new(),
    }
}

fn with_figures(check: Check, baseline: f64, candidate: f64, limit: f64) -> Check {
    Check { baseline: Some(baseline), candidate: Some(candidate), limit: Some(limit), ..check }
}

/// The peak, with this level's stack in place of the deepest.
fn ram(report: &MeasurementReport, level: &LevelTiming) -> u64 {
    let deepest = report.levels.iter().map(|level| level.stack_bytes).max().unwrap_or(0);
    report.peak_ram_bytes.saturating_sub(deepest - level.stack_bytes)
}

fn growth(aspect: Aspect, before: u64, after: u64, unit: &str, percent: f64, noise: f64) -> Check {
    let limit = before as f64 + before as f64 * percent / 100.0 + noise;
    let change = |to: f64| 100.0 * (to - before as f64) / before.max(1) as f64;
    let message = format!(
        "{} to {} {unit} ({:+.2} %; {:+.2} % is allowed)",
        grouped(before),
        grouped(after),
        change(after as f64),
        change(limit)
    );
    let check = plain(aspect, after as f64 <= limit, &message);
    with_figures(check, before as f64, after as f64, limit)
}

fn bytes(aspect: Aspect, before: u64, after: u64, percent: f64) -> Check {
    growth(aspect, before, after, "bytes", percent, 0.0)
}

/// How far apart two medians could be by chance: how much slower the baseline was seen to run,
/// and the candidate faster. An emulator's counts repeat exactly.
fn noise(before: Spread, after: Spread, source: Source) -> f64 {
    let seen = before.max.saturating_sub(before.median) as f64
        + after.median.saturating_sub(after.min) as f64;
    match source {
        Source::Emulator => 0.0,
        Source::Hardware => seen.min(MAX_NOISE * before.median as f64),
    }
}

fn latency(before: &LevelTiming, after: &LevelTiming, source: Source, percent: f64) -> Check {
    let compare = |before: Spread, after: Spread| {
        let noise = noise(before, after, source);
        growth(Aspect::Latency, before.median, after.median, source.unit(), percent, noise)
    };
    let mut check = compare(before.total, after.total);
    if !check.passed {
        for layer in &after.layers {
            let old = before.layers.iter().find(|old| old.name == layer.name).map(|old| old.count);
            if old.is_none_or(|old| !compare(old, layer.count).passed) {
                let (baseline, candidate) = (old.map_or(0, |old| old.median), layer.count.median);
                check.layers.push(LayerChange { name: layer.name.clone(), baseline, candidate });
            }
        }
        check.layers.sort_by_key(|layer| Reverse(layer.candidate.saturating_sub(layer.baseline)));
    }
    check
}

fn quality(before: f64, after: f64, points: f64) -> Check {
    let limit = before - points / 100.0;
    let message = format!(
        "{:.2} % to {:.2} % ({:+.2} points; -{points:.2} is allowed)",
        100.0 * before,
        100.0 * after,
        100.0 * (after - before)
    );
    // A drop of exactly the threshold passes, however the subtraction rounds.
    with_figures(plain(Aspect::Quality, after >= limit - 1e-9, &message), before, after, limit)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn timing(min: u64, median: u64, max: u64) -> LevelTiming {
        LevelTiming { runs: 9, total: Spread { median, min, max }, layers: vec![], stack_bytes: 0 }
    }

    #[test]
    fn noise_excuses_a_slowdown_on_hardware_and_not_on_an_emulator() {
        let (before, after) = (timing(990, 1000, 1015), timing(1025, 1040, 1050));
        assert!(latency(&before, &after, Source::Hardware, 2.0).passed);
        assert!(!latency(&before, &after, Source::Emulator, 2.0).passed);
    }

    #[test]
    fn one_slow_run_of_the_baseline_does_not_hide_a_slowdown() {
        let (before, after) = (timing(1000, 1000, 9000), timing(1100, 1100, 1100));
        assert!(!latency(&before, &after, Source::Hardware, 2.0).passed);
    }

    #[test]
    fn a_change_of_exactly_the_threshold_passes() {
        assert!(quality(0.82, 0.81, 1.0).passed && !quality(0.82, 0.8099, 1.0).passed);
        assert!(bytes(Aspect::Flash, 700, 714, 2.0).passed);
        assert!(!bytes(Aspect::Flash, 700, 715, 2.0).passed);
    }
}
