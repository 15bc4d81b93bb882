//! The gradient of one training step: the paper's algorithm.

use burn::tensor::{Gradients, Tensor};

use crate::loss::{Labels, Prediction, Target};
use crate::masks::Masks;
use crate::network::{Flow, Network};
use crate::ops::Features;
use crate::recipe::Recipe;

pub struct Step {
    /// For each of the network's parameters.
    pub gradients: Vec<Tensor<2>>,
    /// For each pass that ran.
    pub losses: Tensor<1>,
}

/// Runs the dense pass and, if `prunes`, every level in rising sparsity.
///
/// A level sees `weights * mask`, so its gradient arrives masked, and the sum is the paper's
/// `G = g + sum(M * g_s)`. The layers before the first prunable one run once for all passes.
pub fn gradients(
    network: &Network,
    masks: &Masks,
    images: Features,
    labels: &Labels,
    recipe: &Recipe,
    prunes: bool,
) -> Step {
    let network = network.tracked();
    let trunk = network.trunk(images, masks);
    let fork = trunk.cut();
    let forward =
        |pass| Prediction::new(network.outputs(&network.finish(fork.clone(), pass, masks, None)));
    let mut sum = Sum::new(&network, &fork);

    let dense = forward(0);
    let hard = Target::hard(labels, &dense, recipe.label_smoothing);
    let mut losses = vec![sum.backward(hard.loss(&dense))];
    if prunes {
        let soft = hard.softened(dense, recipe.hard_share);
        for pass in 1..network.passes.count() {
            losses.push(sum.backward(soft.loss(&forward(pass))));
        }
    }
    Step { gradients: sum.through(trunk), losses: Tensor::cat(losses, 0) }
}

/// The gradients of the passes so far. Each pass goes backward before the next goes forward, so
/// only one pass's feature maps are held at a time.
struct Sum<'a> {
    network: &'a Network,
    fork: &'a Flow,
    parameters: Vec<Option<Tensor<2>>>,
    /// For each of the fork's tensors.
    features: Vec<Option<Features>>,
}

impl<'a> Sum<'a> {
    fn new(network: &'a Network, fork: &'a Flow) -> Self {
        Self {
            network,
            fork,
            parameters: vec![None; network.parameters.len()],
            features: vec![None; fork.tensors.len()],
        }
    }

    /// Adds the gradient of `loss`, and returns its value.
    fn backward(&mut self, loss: Tensor<1>) -> Tensor<1> {
        let mut gradients = loss.backward();
        self.add_parameters(&mut gradients);
        for (sum, features) in self.features.iter_mut().zip(&self.fork.tensors).skip(1) {
            *sum = sum
                .take()
                .into_iter()
                .chain(features.take_gradient(&mut gradients))
                .reduce(Features::plus);
        }
        loss.without_autodiff()
    }

    fn add_parameters(&mut self, gradients: &mut Gradients) {
        for (sum, parameter) in self.parameters.iter_mut().zip(&self.network.parameters) {
            *sum = sum
                .take()
                .into_iter()
                .chain(parameter.value.grad_remove(gradients))
                .reduce(Tensor::add);
        }
    }

    /// Takes what has reached the fork on through the trunk, and returns every parameter's sum.
    fn through(mut self, trunk: Flow) -> Vec<Tensor<2>> {
        let arrived = trunk.tensors.into_iter().zip(std::mem::take(&mut self.features));
        let seeds = arrived.filter_map(|(features, gradient)| Some(features.seeded(gradient?)));
        if let Some(seed) = seeds.reduce(Tensor::add) {
            self.add_parameters(&mut seed.backward());
        }
        let sums = self.parameters.into_iter().zip(&self.network.parameters);
        sums.map(|(sum, parameter)| {
            sum.unwrap_or_else(|| parameter.value.clone().without_autodiff().zeros_like())
        })
        .collect()
    }
}
