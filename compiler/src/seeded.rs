//! Untrained models whose activations behave like a trained one's, for benchmarks and tests.

use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::anchors::Anchors;
use crate::fold::{Affine, Folded, Weights};
use crate::graph::{Graph, Node, Op, Post, Shape};
use crate::mask::{Block, NestedMask};
use crate::reference::{normalise, weightless};
use crate::trained::{ChannelTransform, Level, Normalisation, TrainedLayer, TrainedModel};
use crate::{CompileError, CompileOptions, check, compile};

/// Images behind the batch-norm statistics, and behind the calibration of a seeded file.
const IMAGES: usize = 4;

/// Random weights, masked by magnitude at each of `sparsities`. `[0.0]` gives a dense model.
pub fn seeded(graph: Graph, sparsities: &[f64], block: Block, seed: u64) -> TrainedModel {
    seeded_levels(graph, sparsities.iter().copied().map(Level::sparse).collect(), block, seed)
}

/// As [`seeded`], for levels that may be slimmed.
pub fn seeded_levels(graph: Graph, levels: Vec<Level>, block: Block, seed: u64) -> TrainedModel {
    let mut rng = ChaCha8Rng::seed_from_u64(seed);
    let sparsities: Vec<f64> = levels.iter().map(|level| level.sparsity).collect();
    let layer = |node: &Node| {
        let (Op::Conv(conv), Some(matrix)) = (node.op, graph.matrix(node)) else { return None };
        let mut between = |low: f32, high: f32, count: usize| -> Vec<f32> {
            (0..count).map(|_| rng.random_range(low..high)).collect()
        };
        let bound = (3.0 / matrix.columns as f32).sqrt();
        let weights = between(-bound, bound, matrix.elements());
        let mask = (conv.prunable && sparsities.iter().any(|&sparsity| sparsity > 0.0))
            .then(|| NestedMask::rank(&weights, matrix, block, &sparsities));
        let transform = match conv.post {
            Post::BatchNorm => ChannelTransform::BatchNorm {
                gamma: between(0.5, 1.5, matrix.rows),
                beta: between(0.2, 1.2, matrix.rows),
                mean: vec![0.0; matrix.rows],
                variance: vec![1.0; matrix.rows],
            },
            Post::Bias => ChannelTransform::Bias(between(-0.2, 0.2, matrix.rows)),
            Post::Scale(factor) => ChannelTransform::Scale(factor),
        };
        Some(TrainedLayer { weights, mask, transforms: vec![transform; levels.len()] })
    };
    let layers = graph.nodes.iter().map(layer).collect();
    let channels = graph.input.channels;
    let normalisation = Normalisation {
        mean: (0..channels).map(|_| rng.random_range(112..144)).collect(),
        deviation: (0..channels).map(|_| rng.random_range(56.0..72.0)).collect(),
    };
    let images = seeded_images(graph.input, IMAGES, seed);
    let anchors = Anchors::unfitted(&graph);
    let mut model = TrainedModel { graph, normalisation, levels, layers, anchors };
    (0..model.levels.len()).for_each(|level| estimate_statistics(&mut model, level, &images));
    model
}

/// The file of a [`seeded`] model.
pub fn seeded_file(
    graph: Graph,
    sparsities: &[f64],
    block: Block,
    seed: u64,
) -> Result<Vec<u8>, CompileError> {
    check::graph(&graph)?;
    check::levels(&sparsities.iter().copied().map(Level::sparse).collect::<Vec<_>>())?;
    let images = seeded_images(graph.input, IMAGES, seed);
    let images: Vec<&[u8]> = images.iter().map(Vec::as_slice).collect();
    compile(&seeded(graph, sparsities, block, seed), &CompileOptions::default(), &images)
}

/// Images of waves and noise, with their channels innermost.
pub fn seeded_images(shape: Shape, count: usize, seed: u64) -> Vec<Vec<u8>> {
    let mut rng = ChaCha8Rng::seed_from_u64(!seed);
    let mut image = || {
        let [down, along, across, phase] = [(); 4].map(|()| rng.random_range(0..48));
        let pixel = |index: usize| {
            let (pixel, channel) = (index / shape.channels, index % shape.channels);
            let (y, x) = (pixel / shape.width, pixel % shape.width);
            let wave = (y * down + x * along + 4 * (channel * across + phase)) % 320;
            wave.abs_diff(160) as u8 + rng.random_range(0..96u8)
        };
        (0..shape.elements()).map(pixel).collect()
    };
    (0..count).map(|_| image()).collect()
}

/// Sets a level's batch-norm statistics to what its layers see on `images`.
fn estimate_statistics(model: &mut TrainedModel, level: usize, images: &[Vec<u8>]) {
    let graph = model.graph.slimmed(model.levels[level].width);
    let mut tensors: Vec<Vec<Vec<f32>>> =
        vec![images.iter().map(|image| normalise(&model.normalisation, image)).collect()];
    for (index, node) in graph.nodes.iter().enumerate() {
        let Some(weights) = Weights::of(model, index) else {
            let one = |image: usize| weightless(&graph, node, |id| &tensors[id][image]);
            tensors.push((0..images.len()).map(one).collect());
            continue;
        };
        let mut conv = Folded::new(weights, &graph, level);
        let sums: Vec<_> =
            tensors[node.input].iter().map(|input| conv.filter.sums(input)).collect();
        if let Some(layer) = &mut model.layers[index]
            && let ChannelTransform::BatchNorm { mean, variance, .. } = &mut layer.transforms[level]
        {
            let (pixels, channels) = (node.shape.pixels(), node.shape.channels);
            let count = (pixels * sums.len()) as f32;
            for channel in 0..channels {
                let values = || sums.iter().flat_map(|sums| &sums[channel * pixels..][..pixels]);
                mean[channel] = values().sum::<f32>() / count;
                variance[channel] =
                    values().map(|sum| (sum - mean[channel]).powi(2)).sum::<f32>() / count;
            }
            // So few images can understate a variance badly, so each leans towards the layer's.
            let typical = variance[..channels].iter().sum::<f32>() / channels as f32;
            variance.iter_mut().for_each(|variance| *variance = 0.75 * *variance + 0.25 * typical);
            let transform = &layer.transforms[level];
            conv.channels = (0..channels).map(|c| Affine::of(transform, c)).collect();
        }
        tensors.push(tensors[node.input].iter().map(|input| conv.forward(input)).collect());
    }
}
