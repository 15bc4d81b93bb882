//! Every prunable layer's nested masks, on the host and on the device.

use burn::tensor::{Device, Tensor};
use nestling_compiler::graph::{Conv, MatrixShape, Op};
use nestling_compiler::mask::{Block, NestedMask};
use rayon::prelude::*;

use crate::network::Network;
use crate::ops::{matrix, to_vec};

#[derive(Clone)]
struct LayerMask {
    nested: NestedMask,
    /// For each level, 1 where it keeps a weight and 0 elsewhere.
    factors: Vec<Tensor<2>>,
}

/// By node. The default masks nothing.
#[derive(Clone, Default)]
pub struct Masks(Vec<Option<LayerMask>>);

/// What a prunable layer's weights are ranked by.
pub struct Scores {
    pub node: usize,
    pub shape: MatrixShape,
    pub values: Vec<f32>,
}

impl Scores {
    /// Every prunable layer's weights, multiplied by what `importance` gives for their parameter.
    pub fn of(network: &Network, importance: impl Fn(usize) -> Option<Tensor<2>>) -> Vec<Self> {
        let layer = |node: usize| {
            let Op::Conv(Conv { prunable: true, .. }) = network.graph.nodes[node].op else {
                return None;
            };
            let parameter = network.weights_of(node)?;
            let weights = network.parameters[parameter].value.clone();
            let [rows, columns] = weights.dims();
            let scores =
                importance(parameter).into_iter().fold(weights, |weights, factor| weights * factor);
            Some(Self { node, shape: MatrixShape { rows, columns }, values: to_vec(scores) })
        };
        (0..network.graph.nodes.len()).filter_map(layer).collect()
    }
}

impl Masks {
    /// The paper's `getMask` for all levels at once. `sparsities` has a rising list for each layer.
    pub fn rank(layers: &[Scores], block: Block, sparsities: &[Vec<f64>], device: &Device) -> Self {
        let rank = |(layer, sparsities): (&Scores, &Vec<f64>)| {
            (layer.node, NestedMask::rank(&layer.values, layer.shape, block, sparsities))
        };
        let ranked = layers.par_iter().zip(sparsities).with_max_len(1).map(rank).collect();
        Self::from_nested(ranked, sparsities.first().map_or(0, Vec::len), device)
    }

    /// Takes each masked node's index and mask.
    pub fn from_nested(nested: Vec<(usize, NestedMask)>, levels: usize, device: &Device) -> Self {
        let mut masks = Vec::new();
        for (node, nested) in nested {
            let factors = (0..levels)
                .map(|level| matrix(nested.factors(level), nested.matrix().rows, device));
            masks.resize(masks.len().max(node + 1), None);
            masks[node] = Some(LayerMask { factors: factors.collect(), nested });
        }
        Self(masks)
    }

    pub fn nested(&self, node: usize) -> Option<&NestedMask> {
        Some(&self.0.get(node)?.as_ref()?.nested)
    }

    pub fn factors(&self, node: usize, level: usize) -> Option<Tensor<2>> {
        Some(self.0.get(node)?.as_ref()?.factors[level].clone())
    }

    /// For each weight, the share of the levels that keep it.
    pub fn kept_share(&self, node: usize) -> Option<Tensor<2>> {
        let factors = &self.0.get(node)?.as_ref()?.factors;
        Some(factors.iter().cloned().reduce(|sum, level| sum + level)? / factors.len() as f32)
    }
}
