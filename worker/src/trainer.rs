//! Everything that changes as a network trains.

use burn::tensor::Tensor;
use nestling_compiler::mask::Block;

use crate::device::Compute;
use crate::loss::Labels;
use crate::masks::{Masks, Scores};
use crate::network::Network;
use crate::ops::Features;
use crate::optimiser::Optimiser;
use crate::recipe::Recipe;
use crate::{allocation, step};

/// How blocks are ranked.
#[derive(Clone, Debug)]
pub(crate) struct Pruning {
    pub block: Block,
    /// DSNN's criterion: each weight times the size of its recent gradients.
    pub by_gradient: bool,
    /// What a block costs in each prunable layer, if sparsity is allotted by layer.
    pub block_costs: Option<Vec<f64>>,
}

impl Pruning {
    /// The paper's: by L2 norm, at one sparsity in every layer.
    pub fn uniform(block: Block) -> Self {
        Self { block, by_gradient: false, block_costs: None }
    }
}

pub(crate) struct Trainer {
    pub compute: Compute,
    pub recipe: Recipe,
    pub pruning: Pruning,
    pub network: Network,
    pub optimiser: Optimiser,
    pub masks: Masks,
    /// Steps taken.
    pub step: usize,
    /// The step at which `masks` were ranked.
    pub ranked_at: Option<usize>,
    /// For each parameter, a moving sum of its squared gradient. Empty unless ranking needs it.
    pub squared_gradients: Vec<Tensor<2>>,
}

impl Trainer {
    pub fn new(network: Network, recipe: Recipe, pruning: Pruning, compute: Compute) -> Self {
        let watched = network.parameters.iter().filter(|_| pruning.by_gradient);
        Self {
            squared_gradients: watched.map(|parameter| parameter.value.zeros_like()).collect(),
            optimiser: Optimiser::new(recipe.update, &network),
            masks: Masks::default(),
            step: 0,
            ranked_at: None,
            compute,
            recipe,
            pruning,
            network,
        }
    }

    /// Trains on one batch, given in the operators' layout. Returns the loss of each pass that ran.
    pub fn train(&mut self, images: Vec<f32>, labels: &Labels) -> Tensor<1> {
        let prunes = self.recipe.prunes(self.step);
        let stale = self.ranked_at.is_none_or(|at| self.step - at >= self.recipe.rank_every);
        if prunes && stale && !self.is_frozen() {
            self.masks = self.rank(self.recipe.sparsity_share(self.step));
            self.ranked_at = Some(self.step);
        }
        let step = step::gradients(
            &self.network,
            &self.masks,
            self.features(images),
            labels,
            &self.recipe,
            prunes,
        );
        for (squares, gradient) in self.squared_gradients.iter_mut().zip(&step.gradients) {
            squares.inplace(|squares| squares * 0.99 + gradient.clone().square());
        }
        self.optimiser.step(
            &mut self.network,
            step.gradients,
            &self.masks,
            self.step,
            self.recipe.rate(self.step),
        );
        self.step += 1;
        step.losses
    }

    pub fn features(&self, images: Vec<f32>) -> Features {
        Features::from_values(
            images,
            self.network.graph.input,
            self.compute.operators,
            &self.compute.device,
        )
    }

    /// The masks in use, which may still be short of their sparsity. After the last step, the model's.
    pub fn masks_to_score(&self) -> Masks {
        let ended = self.step == self.recipe.steps;
        if ended && !self.is_frozen() { self.rank(1.0) } else { self.masks.clone() }
    }

    fn is_frozen(&self) -> bool {
        self.ranked_at.is_some_and(|at| self.recipe.freezes(at))
    }

    /// Masks at `share` of each level's sparsity.
    fn rank(&self, share: f64) -> Masks {
        if !self.network.passes.are_sparse() {
            return Masks::default();
        }
        // The small constant leaves the order to the weights until there are gradients.
        let importance = |parameter| {
            self.squared_gradients
                .get(parameter)
                .cloned()
                .map(|squares: Tensor<2>| squares.sqrt() + 1e-9)
        };
        let layers = Scores::of(&self.network, importance);
        let levels: Vec<f64> =
            self.network.passes.levels.iter().map(|level| level.sparsity * share).collect();
        let sparsities = match &self.pruning.block_costs {
            Some(costs) => allocation::by_layer(&layers, costs, self.pruning.block, &levels),
            None => vec![levels; layers.len()],
        };
        Masks::rank(&layers, self.pruning.block, &sparsities, &self.compute.device)
    }
}
