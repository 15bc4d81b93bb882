//! Chooses when the cheapest level's answer is sure enough to stand.
//!
//! An unsure image goes straight to the costliest level. Neighbouring levels are too close in cost
//! for a stop in between to pay.

use nestling_api::results::{Cascade, CascadePoint};

/// The validation accuracy that the stored threshold may give up against the costliest level.
const TOLERANCE: f64 = 0.002;
/// The least part of the cheapest level's saving that it keeps, whatever that does to accuracy.
const KEPT_SAVING: f64 = 1.0 / 3.0;
/// The shares of the validation images that the further reported thresholds send on.
const ESCALATED: [f64; 3] = [0.05, 0.1, 0.2];

/// One image, as both ends of the cascade answer it.
#[derive(Clone, Copy, Debug)]
pub struct Trial {
    /// How far the cheapest level's best logit leads its next.
    pub margin: f32,
    pub cheap_is_right: bool,
    pub costly_is_right: bool,
}

/// The thresholds come from `validation` alone; `test` only scores them. `costs` has each level's.
pub fn choose(validation: &[Trial], test: &[Trial], costs: &[u32]) -> Option<Cascade> {
    let levels = costs.len();
    if levels < 2 || validation.is_empty() {
        return None;
    }
    let mut trials = validation.to_vec();
    trials.sort_by(|a, b| a.margin.total_cmp(&b.margin));
    // The threshold that sends on the `count` least sure, and any that tie with them.
    let threshold =
        |count: usize| count.checked_sub(1).map_or(0.0, |last| trials[last].margin.next_up());

    let gain = |trial: &Trial| f64::from(trial.costly_is_right) - f64::from(trial.cheap_is_right);
    let mut missing = trials.iter().map(gain).sum::<f64>() - TOLERANCE * trials.len() as f64;
    let needed = trials.iter().take_while(|trial| {
        let short = missing > 0.0;
        missing -= gain(trial);
        short
    });
    let count = |share: f64| (share * trials.len() as f64) as usize;
    // An image that is sent on pays for both levels, so at this share nothing is saved.
    let break_even = 1.0 - f64::from(costs[levels - 1]) / f64::from(costs[0]);
    let chosen = threshold(needed.count().min(count(break_even * (1.0 - KEPT_SAVING))));

    let mut thresholds = ESCALATED.map(|share| threshold(count(share))).to_vec();
    thresholds.push(chosen);
    thresholds.sort_by(f32::total_cmp);
    thresholds.dedup();
    let points = thresholds.into_iter().map(|threshold| score(test, threshold, levels)).collect();
    Some(Cascade { threshold: chosen.into(), points })
}

fn score(trials: &[Trial], threshold: f32, levels: usize) -> CascadePoint {
    let share = |counts: &dyn Fn(&Trial) -> bool| {
        trials.iter().filter(|trial| counts(trial)).count() as f64 / trials.len() as f64
    };
    let stands = |trial: &Trial| trial.margin >= threshold;
    let mut shares = vec![0.0; levels];
    (shares[0], shares[levels - 1]) = (share(&|trial| !stands(trial)), share(&stands));
    let quality =
        share(&|trial| if stands(trial) { trial.cheap_is_right } else { trial.costly_is_right });
    CascadePoint { threshold: threshold.into(), quality, shares }
}

/// Each level's margin as the model file stores it: an infinite one skips the level.
pub fn margins(cascade: &Cascade, levels: usize) -> Vec<f32> {
    let mut margins = vec![f32::INFINITY; levels];
    margins[levels - 1] = cascade.threshold as f32;
    margins
}
