//! A network at rest: its masks fixed, and each level's batch-norm statistics estimated on them.
//!
//! No running averages are kept in training. They would lag behind the masks, and a level can lose
//! most of its accuracy to that.

use burn::tensor::Tensor;
use nestling_api::dataset::Split;
use nestling_compiler::anchors::Anchors;
use nestling_compiler::graph::{Op, Post};
use nestling_compiler::trained::{ChannelTransform, TrainedLayer, TrainedModel};

use crate::batches::Batches;
use crate::error::Result;
use crate::loss::Prediction;
use crate::masks::Masks;
use crate::network::{Flow, Statistics};
use crate::ops::{Features, to_vec};
use crate::samples::Sample;
use crate::scoring::{Answer, Answers};
use crate::trainer::Trainer;

pub(crate) struct Snapshot<'a> {
    trainer: &'a Trainer,
    batches: &'a Batches<'a>,
    pub masks: Masks,
    /// For each level.
    statistics: Vec<Statistics>,
}

impl<'a> Snapshot<'a> {
    /// Estimates the statistics on up to `count` batches of training images, without augmentation.
    pub fn take(trainer: &'a Trainer, batches: &'a Batches<'a>, count: usize) -> Result<Self> {
        let (network, masks) = (&trainer.network, trainer.masks_to_score());
        let mut snapshot = Self { trainer, batches, masks, statistics: Vec::new() };
        let mut seen = vec![Vec::new(); network.passes.levels.len()];
        for indices in batches.order(0).iter().take(count) {
            let trunk = network.trunk(snapshot.load(Split::Train, indices)?.1, &snapshot.masks);
            for (level, seen) in seen.iter_mut().enumerate() {
                seen.push(
                    network
                        .finish(trunk.clone(), network.passes.pass_of(level), &snapshot.masks, None)
                        .statistics,
                );
            }
        }
        let of_node = |seen: &[Statistics], node: usize| {
            seen.iter().map(|batch| batch[node].clone()).collect::<Option<_>>().map(pooled)
        };
        let nodes = 0..network.graph.nodes.len();
        snapshot.statistics = seen
            .iter()
            .map(|seen| nodes.clone().map(|node| of_node(seen, node)).collect())
            .collect();
        Ok(snapshot)
    }

    fn load(&self, split: Split, indices: &[usize]) -> Result<(Vec<Sample>, Features)> {
        let samples = indices
            .iter()
            .map(|&index| self.batches.samples.get(split, index))
            .collect::<Result<Vec<_>>>()?;
        let images = self.trainer.features(self.batches.images(&samples));
        Ok((samples, images))
    }

    /// Each level's float answers. `proceed` is asked before every batch.
    pub fn answers(
        &self,
        split: Split,
        indices: &[usize],
        proceed: impl Fn() -> Result<()>,
    ) -> Result<Vec<Answers>> {
        let network = &self.trainer.network;
        let mut levels =
            vec![
                Answers { classes: self.batches.samples.classes.len(), all: Vec::new() };
                self.statistics.len()
            ];
        for indices in indices.chunks(self.batches.size) {
            proceed()?;
            let (samples, images) = self.load(split, indices)?;
            for (level, (answers, statistics)) in
                levels.iter_mut().zip(&self.statistics).enumerate()
            {
                let flow = network.finish(
                    Flow::new(images.clone()),
                    network.passes.pass_of(level),
                    &self.masks,
                    Some(statistics),
                );
                let prediction = Prediction::new(network.outputs(&flow));
                let (logits, offsets) =
                    (to_vec(prediction.logits), prediction.offsets.map(to_vec).unwrap_or_default());
                for (index, sample) in samples.iter().enumerate() {
                    let [logits, offsets] = [&logits, &offsets].map(|all| {
                        let each = all.len() / self.batches.size;
                        &all[index * each..][..each]
                    });
                    answers.all.push(Answer::float(sample, logits, offsets, &self.batches.anchors));
                }
            }
        }
        Ok(levels)
    }

    /// What the compiler takes.
    pub fn export(&self, anchors: Option<Anchors>) -> TrainedModel {
        let network = &self.trainer.network;
        let layer = |node: usize| {
            let Op::Conv(conv) = network.graph.nodes[node].op else { return None };
            let transform = |(level, statistics): (usize, &Statistics)| {
                let [gamma, beta] = rows(network.layer_at(node, network.passes.pass_of(level)).1);
                let [mean, variance] = rows(statistics[node].clone()?);
                Some(match conv.post {
                    Post::BatchNorm => ChannelTransform::BatchNorm { gamma, beta, mean, variance },
                    Post::Bias => ChannelTransform::Bias(beta),
                    Post::Scale(factor) => ChannelTransform::Scale(factor),
                })
            };
            Some(TrainedLayer {
                weights: to_vec(network.parameters[network.weights_of(node)?].value.clone()),
                mask: self.masks.nested(node).cloned(),
                transforms: self
                    .statistics
                    .iter()
                    .enumerate()
                    .map(transform)
                    .collect::<Option<_>>()?,
            })
        };
        TrainedModel {
            graph: network.graph.clone(),
            normalisation: self.batches.normalisation.clone(),
            levels: network.passes.levels.clone(),
            layers: (0..network.graph.nodes.len()).map(layer).collect(),
            anchors,
        }
    }
}

/// The mean and variance over equal batches, from each batch's own.
fn pooled(batches: Vec<Tensor<2>>) -> Tensor<2> {
    let all = Tensor::stack::<3>(batches, 0);
    let (means, variances) = (all.clone().narrow(1, 0, 1), all.narrow(1, 1, 1));
    let mean = means.clone().mean_dim(0);
    let variance = (variances + (means - mean.clone()).square()).mean_dim(0);
    Tensor::cat(vec![mean, variance], 1).squeeze_dim(0)
}

fn rows(pair: Tensor<2>) -> [Vec<f32>; 2] {
    let mut first = to_vec(pair);
    let second = first.split_off(first.len() / 2);
    [first, second]
}
