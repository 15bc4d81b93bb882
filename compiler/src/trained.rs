//! What training hands to the compiler: float weights, masks and each level's statistics.

use serde::{Deserialize, Serialize};

use crate::anchors::Anchors;
use crate::graph::Graph;
use crate::mask::NestedMask;

/// Added to a variance before its root is taken, in training and in folding alike.
pub const BATCH_NORM_EPSILON: f32 = 1e-5;

/// One sub-network.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Level {
    /// The share of prunable weights that it drops. 0 for a dense level.
    pub sparsity: f64,
    /// The share of each layer's channels that it uses, as [`Graph::slimmed`] counts them.
    /// Below 1 only in a slimmable model, whose transforms cover just those channels.
    pub width: f64,
}

impl Level {
    /// A level that uses every channel.
    pub fn sparse(sparsity: f64) -> Self {
        Self { sparsity, width: 1.0 }
    }
}

/// What one level does to each output channel's sum, before the activation.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub enum ChannelTransform {
    /// `gamma * (sum - mean) / sqrt(variance + BATCH_NORM_EPSILON) + beta`
    BatchNorm {
        gamma: Vec<f32>,
        beta: Vec<f32>,
        mean: Vec<f32>,
        variance: Vec<f32>,
    },
    Bias(Vec<f32>),
    Scale(f32),
}

/// One convolution.
#[derive(Clone, Debug, PartialEq)]
pub struct TrainedLayer {
    /// Unmasked, laid out as [`Graph::matrix`] says.
    pub weights: Vec<f32>,
    /// `None` where every level uses all the weights.
    pub mask: Option<NestedMask>,
    /// One for each level.
    pub transforms: Vec<ChannelTransform>,
}

/// The network sees `(pixel - mean) / deviation`, by channel, for pixels of 0 to 255.
/// Padding is zero after this step, which is the mean before it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Normalisation {
    /// Whole numbers, so that the int8 model can pad with them exactly.
    pub mean: Vec<u8>,
    pub deviation: Vec<f32>,
}

#[derive(Clone, Debug, PartialEq)]
pub struct TrainedModel {
    pub graph: Graph,
    pub normalisation: Normalisation,
    /// From the costliest to the cheapest.
    pub levels: Vec<Level>,
    /// One for each node; `None` for those without weights.
    pub layers: Vec<Option<TrainedLayer>>,
    /// `None` for a classifier.
    pub anchors: Option<Anchors>,
}
