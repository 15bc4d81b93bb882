//! The choices that make up a training run, and how they change as it goes.

use std::f64::consts::PI;

use nestling_api::spec::{self, JobSpec, Method, PruneSchedule};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Update {
    /// Momentum SGD on every parameter, with a cosine schedule.
    Sgd { weight_decay: f64 },
    /// Muon on the full convolutions and Adam on the rest, with a linear schedule.
    Muon {
        /// Adam's rate as a share of Muon's.
        adam_share: f64,
        /// How fast weights shrink, per unit of rate, for each level that prunes them.
        pruned_decay: f64,
    },
}

#[derive(Clone, Debug, PartialEq)]
pub struct Recipe {
    pub steps: usize,
    pub update: Update,
    pub learning_rate: f64,
    pub warm_up_steps: usize,
    pub prune: PruneSchedule,
    /// The share of the pruning period over which sparsity rises to its target.
    pub ramp: f64,
    /// The share of the pruning period after which the masks stay as they are.
    pub freeze: Option<f64>,
    /// Steps from one ranking to the next. A ranking waits for the GPU to catch up.
    pub rank_every: usize,
    /// The share of the true labels in what the later passes learn; the rest is the first pass's answer.
    pub hard_share: f32,
    pub label_smoothing: f32,
    /// Whether each level learns a correction to the shared gamma and beta.
    pub affine_per_level: bool,
    pub flip: bool,
    /// The most pixels that an image moves each way.
    pub shift: usize,
    /// Whether images also change in zoom and colour, for runs that see each one many times.
    pub jitter: bool,
}

impl Recipe {
    /// The recipe that `spec` asks for, for a run of `steps`.
    pub fn of(spec: &JobSpec, steps: usize) -> Self {
        let side = spec.input_size[0].min(spec.input_size[1]) as usize;
        let mut recipe = match spec.recipe {
            spec::Recipe::Paper => Self::paper(steps, side),
            spec::Recipe::Default => Self { jitter: spec.epochs > 60, ..Self::tuned(steps, side) },
        };
        if spec.method == Method::SingleSparse {
            // With no dense pass beside it, a pruned weight never returns: it must be pruned late and slowly.
            (recipe.ramp, recipe.rank_every) = (0.6, recipe.rank_every.max(8));
        }
        recipe.learning_rate = spec.learning_rate.unwrap_or(recipe.learning_rate);
        recipe.prune = spec.prune.unwrap_or(recipe.prune);
        recipe.flip = spec.augment.flip;
        recipe.shift =
            spec.augment.shift.map_or(recipe.shift, |shift| shift as usize).min(side - 1);
        recipe
    }

    /// The paper's, for images whose shorter side is `side`.
    pub fn paper(steps: usize, side: usize) -> Self {
        Self {
            steps,
            update: Update::Sgd { weight_decay: 5e-4 },
            learning_rate: 0.05,
            warm_up_steps: 0,
            prune: PruneSchedule::default(),
            ramp: 0.0,
            freeze: None,
            rank_every: 1,
            hard_share: 0.0,
            label_smoothing: 0.0,
            affine_per_level: false,
            flip: true,
            shift: (side / 16).max(1),
            jitter: false,
        }
    }

    /// The default, chosen on validation data.
    pub fn tuned(steps: usize, side: usize) -> Self {
        // The weights keep a fixed norm, so a longer run needs shorter steps to settle.
        let learning_rate = (1.5 / (steps as f64).sqrt()).min(0.04);
        Self {
            update: Update::Muon { adam_share: 0.7, pruned_decay: 4.0 * learning_rate },
            learning_rate,
            warm_up_steps: (steps / 20).min(100),
            ramp: 0.5,
            freeze: Some(0.7),
            rank_every: 8,
            hard_share: 0.5,
            label_smoothing: 0.1,
            affine_per_level: true,
            ..Self::paper(steps, side)
        }
    }

    pub fn rate(&self, step: usize) -> f64 {
        let done = step as f64 / self.steps as f64;
        let decay = match self.update {
            Update::Sgd { .. } => (1.0 + (PI * done).cos()) / 2.0,
            Update::Muon { .. } => 1.0 - done,
        };
        self.learning_rate * decay * ((step + 1) as f64 / (self.warm_up_steps + 1) as f64).min(1.0)
    }

    fn first_pruning_step(&self) -> usize {
        ((self.prune.start * self.steps as f64) as usize).min(self.steps - 1)
    }

    /// The paper's `pruneStep`: whether this step runs the passes after the first.
    pub fn prunes(&self, step: usize) -> bool {
        let every = self.prune.every.max(1) as usize;
        step.checked_sub(self.first_pruning_step()).is_some_and(|since| since.is_multiple_of(every))
    }

    /// How much of the pruning period has passed.
    fn pruned_for(&self, step: usize) -> f64 {
        let first = self.first_pruning_step();
        step.saturating_sub(first) as f64 / (self.steps - first) as f64
    }

    /// The share of each level's sparsity that a ranking at `step` applies.
    pub fn sparsity_share(&self, step: usize) -> f64 {
        let done = self.pruned_for(step);
        if done >= self.ramp { 1.0 } else { 1.0 - (1.0 - done / self.ramp).powi(3) }
    }

    /// Whether masks that were ranked at `step` are the final ones.
    pub fn freezes(&self, step: usize) -> bool {
        self.freeze.is_some_and(|freeze| self.pruned_for(step) >= freeze.max(self.ramp))
    }
}
