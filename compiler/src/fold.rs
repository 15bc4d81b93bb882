//! One level's view of a trained convolution: masked weights, then a gain and an offset.

use crate::graph::{Conv, Graph, Op};
use crate::planes::Filter;
use crate::trained::{BATCH_NORM_EPSILON, ChannelTransform, TrainedLayer, TrainedModel};

/// A convolution of a model, with its weights addressed by output channel, tap and input channel.
#[derive(Clone, Copy)]
pub(crate) struct Weights<'a> {
    pub conv: Conv,
    pub layer: &'a TrainedLayer,
    node: usize,
    /// Input channels in each tap of the full matrix.
    per_tap: usize,
}

impl<'a> Weights<'a> {
    pub fn of(model: &'a TrainedModel, node: usize) -> Option<Self> {
        let graph = &model.graph;
        let Op::Conv(conv) = graph.nodes[node].op else { return None };
        let per_tap =
            if conv.depthwise { 1 } else { graph.shape(graph.nodes[node].input).channels };
        Some(Self { conv, layer: model.layers[node].as_ref()?, node, per_tap })
    }

    pub fn columns(&self) -> usize {
        self.conv.kernel * self.conv.kernel * self.per_tap
    }

    /// The tap and the input channel of a column. A depthwise layer's channel is always 0.
    pub fn source(&self, column: usize) -> (usize, usize) {
        (column / self.per_tap, column % self.per_tap)
    }

    /// How many levels' masks keep a weight; without a mask, as many as there can be.
    pub fn depth(&self, row: usize, column: usize) -> u8 {
        self.layer.mask.as_ref().map_or(u8::MAX, |mask| {
            let block = mask.block();
            let across = block.grid(mask.matrix()).columns;
            mask.depths()[row / block.rows * across + column / block.columns]
        })
    }

    /// The sums of `level`, whose network is `slimmed`, with `weight(index)` for each that it keeps.
    pub fn filter(&self, slimmed: &Graph, level: usize, weight: impl Fn(usize) -> f32) -> Filter {
        let node = &slimmed.nodes[self.node];
        Filter::new(self.conv, slimmed.shape(node.input), node.shape, |row, tap, channel| {
            let column = tap * self.per_tap + if self.conv.depthwise { 0 } else { channel };
            let kept = usize::from(self.depth(row, column)) > level;
            if kept { weight(row * self.columns() + column) } else { 0.0 }
        })
    }
}

/// What a channel does to its sum: `gain * (sum - centre) + offset`.
///
/// The centre stays apart from the offset. A channel that has lost its inputs has no variance and
/// so a gain in the hundreds, and a folded offset would lose its value to cancellation.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Affine {
    pub gain: f32,
    pub centre: f32,
    pub offset: f32,
}

impl Affine {
    pub fn of(transform: &ChannelTransform, channel: usize) -> Self {
        match transform {
            ChannelTransform::BatchNorm { gamma, beta, mean, variance } => Self {
                gain: gamma[channel] / (variance[channel].max(0.0) + BATCH_NORM_EPSILON).sqrt(),
                centre: mean[channel],
                offset: beta[channel],
            },
            ChannelTransform::Bias(bias) => Self { gain: 1.0, centre: 0.0, offset: bias[channel] },
            &ChannelTransform::Scale(gain) => Self { gain, centre: 0.0, offset: 0.0 },
        }
    }

    pub fn apply(self, sum: f32) -> f32 {
        self.gain * (sum - self.centre) + self.offset
    }
}

/// A float convolution at one level.
pub(crate) struct Folded {
    pub conv: Conv,
    pub filter: Filter,
    pub channels: Vec<Affine>,
}

impl Folded {
    pub fn new(weights: Weights, slimmed: &Graph, level: usize) -> Self {
        let layer = weights.layer;
        let channels = 0..slimmed.nodes[weights.node].shape.channels;
        Self {
            conv: weights.conv,
            filter: weights.filter(slimmed, level, |index| layer.weights[index]),
            channels: channels
                .map(|channel| Affine::of(&layer.transforms[level], channel))
                .collect(),
        }
    }

    /// The output before the activation.
    pub fn linear(&self, input: &[f32]) -> Vec<f32> {
        let mut values = self.filter.sums(input);
        let pixels = values.len() / self.channels.len();
        for (plane, affine) in values.chunks_mut(pixels).zip(&self.channels) {
            plane.iter_mut().for_each(|value| *value = affine.apply(*value));
        }
        values
    }

    pub fn activate(&self, values: &mut [f32]) {
        let (low, high) = self.conv.activation.range();
        values.iter_mut().for_each(|value| *value = value.clamp(low, high));
    }

    pub fn forward(&self, input: &[f32]) -> Vec<f32> {
        let mut values = self.linear(input);
        self.activate(&mut values);
        values
    }
}
