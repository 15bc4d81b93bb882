//! Weights to int8. Every level shares them, so batch norm is left to each level's multipliers.

use crate::fold::Weights;
use crate::graph::{Graph, IMAGE};
use crate::trained::TrainedModel;

const LIMIT: f32 = i8::MAX as f32;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Quantisation {
    /// A scale for each output channel's weights.
    #[default]
    PerChannel,
    /// The paper's: one power of two for a layer's weights, and one for its outputs.
    PowerOfTwo,
}

impl Quantisation {
    /// The least scale of this kind that is at least `scale`.
    pub(crate) fn round_up(self, scale: f32) -> f32 {
        match self {
            Self::PerChannel => scale,
            Self::PowerOfTwo => scale.log2().ceil().exp2(),
        }
    }
}

/// A convolution's weights, laid out as [`Graph::matrix`] says.
pub(crate) struct Int8Matrix {
    pub columns: usize,
    pub values: Vec<i8>,
    /// How many levels use each weight.
    pub depths: Vec<u8>,
    /// By row. The image's deviation is folded in, so the first layer takes raw pixels.
    pub scales: Vec<f32>,
}

impl Int8Matrix {
    /// `slimmed` has each level's network.
    pub fn new(
        model: &TrainedModel,
        node: usize,
        slimmed: &[Graph],
        quantisation: Quantisation,
    ) -> Option<Self> {
        let weights = Weights::of(model, node)?;
        let (columns, input) = (weights.columns(), model.graph.nodes[node].input);
        let levels_with = |tensor, channel| {
            slimmed.iter().filter(|graph| channel < graph.shape(tensor).channels).count() as u8
        };
        let by_column: Vec<(u8, f32)> = (0..columns)
            .map(|column| weights.source(column).1)
            .map(|channel| match input {
                IMAGE => (u8::MAX, model.normalisation.deviation[channel]),
                _ => (levels_with(input, channel), 1.0),
            })
            .collect();

        let (mut depths, mut kept) = (Vec::new(), Vec::new());
        for (row, floats) in weights.layer.weights.chunks(columns).enumerate() {
            let row_depth = levels_with(node + 1, row);
            for (column, (weight, &(depth, deviation))) in floats.iter().zip(&by_column).enumerate()
            {
                let depth = weights.depth(row, column).min(depth).min(row_depth);
                depths.push(depth);
                kept.push(if depth > 0 { weight / deviation } else { 0.0 });
            }
        }

        let scale = |weights: &[f32]| {
            let greatest = weights.iter().fold(0.0, |greatest, weight| weight.abs().max(greatest));
            quantisation.round_up((greatest / LIMIT).max(f32::MIN_POSITIVE))
        };
        let scales: Vec<f32> = match quantisation {
            Quantisation::PerChannel => kept.chunks(columns).map(scale).collect(),
            Quantisation::PowerOfTwo => vec![scale(&kept); kept.len() / columns],
        };
        let values = (kept.chunks(columns).zip(&scales))
            .flat_map(|(row, scale)| row.iter().map(move |weight| (weight / scale).round() as i8))
            .collect();
        Some(Self { columns, values, depths, scales })
    }
}
