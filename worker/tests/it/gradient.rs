//! One step's gradient: against the paper's formula, and on every kind of device.

use burn::tensor::{Device, Tensor, TensorData};
use nestling_compiler::arch;
use nestling_compiler::graph::{Conv, Graph, IMAGE, Op, Post, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::trained::Level;
use nestling_worker::device::{Compute, Preference};
use nestling_worker::loss::Labels;
use nestling_worker::masks::{Masks, Scores};
use nestling_worker::network::{Network, Passes};
use nestling_worker::ops::{Features, Operators, to_vec};
use nestling_worker::recipe::Recipe;
use nestling_worker::step;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::{assert_close, uniform};

const IMAGES: usize = 16;
const SPARSITIES: [f64; 2] = [0.25, 0.75];

struct Run {
    parameters: Vec<Vec<f32>>,
    /// `[images, channels, height, width]`
    images: Vec<f32>,
    gradients: Vec<Vec<f32>>,
    losses: Vec<f32>,
}

fn run(graph: &Graph, recipe: &Recipe, prunes: bool, device: &Device, operators: Operators) -> Run {
    let passes = Passes { teacher: true, levels: SPARSITIES.map(Level::sparse).to_vec() };
    let network = Network::new(graph.clone(), passes, recipe.affine_per_level, 3, device);
    let layers = Scores::of(&network, |_| None);
    let masks = Masks::rank(&layers, Block::PAIR, &vec![SPARSITIES.to_vec(); layers.len()], device);
    let images = uniform(&mut ChaCha8Rng::seed_from_u64(4), IMAGES * graph.input.elements());
    let data = TensorData::new(
        images.clone(),
        [IMAGES, graph.input.channels, graph.input.height, graph.input.width],
    );
    let features = Features::from_tensor(Tensor::from_data(data, device), operators);
    let labels =
        Labels { classes: (0..IMAGES).map(|image| image % 3).collect(), offsets: Vec::new() };
    let step = step::gradients(&network, &masks, features, &labels, recipe, prunes);
    Run {
        parameters: network
            .parameters
            .into_iter()
            .map(|parameter| to_vec(parameter.value))
            .collect(),
        images,
        gradients: step.gradients.into_iter().map(to_vec).collect(),
        losses: to_vec(step.losses),
    }
}

/// Six inputs to each unit, batch norm and ReLU. Values go by image and then by unit.
fn layer(weights: &[f64], gamma_then_beta: &[f64], inputs: &[f64]) -> Vec<f64> {
    let units = weights.len() / 6;
    let mut outputs = vec![0.0; IMAGES * units];
    for unit in 0..units {
        let sum = |input: &[f64]| (0..6).map(|i| weights[unit * 6 + i] * input[i]).sum::<f64>();
        let sums: Vec<f64> = inputs.chunks(6).map(sum).collect();
        let mean = sums.iter().sum::<f64>() / IMAGES as f64;
        let variance = sums.iter().map(|sum| (sum - mean).powi(2)).sum::<f64>() / IMAGES as f64;
        for (image, sum) in sums.into_iter().enumerate() {
            let normal = (sum - mean) / (variance + 1e-5).sqrt();
            let value = gamma_then_beta[unit] * normal + gamma_then_beta[units + unit];
            outputs[image * units + unit] = value.max(0.0);
        }
    }
    outputs
}

/// A 6-6-4-3 perceptron in plain arithmetic. `theta` has two tensors for each layer: the weights,
/// and then gamma with beta, or the bias.
fn probabilities(theta: &[Vec<f64>], images: &[f32]) -> Vec<Vec<f64>> {
    let images: Vec<f64> = images.iter().map(|&value| value.into()).collect();
    let hidden = layer(&theta[2], &theta[3], &layer(&theta[0], &theta[1], &images));
    let softmax = |image: usize| {
        let logit = |class: usize| {
            theta[5][class]
                + (0..4)
                    .map(|unit| theta[4][class * 4 + unit] * hidden[image * 4 + unit])
                    .sum::<f64>()
        };
        let total: f64 = (0..3).map(|class| logit(class).exp()).sum();
        (0..3).map(|class| logit(class).exp() / total).collect()
    };
    (0..IMAGES).map(softmax).collect()
}

/// The gradient of the mean cross-entropy against `targets`, by central differences.
fn differences(theta: &[Vec<f64>], images: &[f32], targets: &[Vec<f64>]) -> Vec<Vec<f64>> {
    let loss = |tensor: usize, index: usize, nudge: f64| {
        let mut theta = theta.to_vec();
        theta[tensor][index] += nudge;
        let terms = probabilities(&theta, images).concat().into_iter().zip(targets.concat());
        terms.map(|(probability, target)| -target * probability.ln()).sum::<f64>() / IMAGES as f64
    };
    let slope = |tensor, index| (loss(tensor, index, 1e-8) - loss(tensor, index, -1e-8)) / 2e-8;
    (0..theta.len())
        .map(|tensor| (0..theta[tensor].len()).map(|index| slope(tensor, index)).collect())
        .collect()
}

#[test]
fn the_gradient_is_the_dense_one_plus_each_levels_masked_one() {
    let mut graph = Graph::new(Shape::new(1, 1, 6));
    // No level prunes it, so it runs once for all passes.
    let trunk = graph.conv("trunk", IMAGE, 6, Conv::new(1, 1).dense());
    let hidden = graph.conv("hidden", trunk, 4, Conv::new(1, 1));
    graph.outputs = vec![graph.conv("fc", hidden, 3, Conv::linear(Post::Bias))];
    for (operators, prunes) in
        [(Operators::Fused, true), (Operators::Stock, true), (Operators::Fused, false)]
    {
        let mut run = run(&graph, &Recipe::paper(1, 1), prunes, &Device::flex(), operators);
        let theta: Vec<Vec<f64>> = run
            .parameters
            .iter()
            .map(|values| values.iter().map(|&value| value.into()).collect())
            .collect();
        let hard: Vec<Vec<f64>> = (0..IMAGES)
            .map(|image| (0..3).map(|class| f64::from(image % 3 == class)).collect())
            .collect();
        let mut expected = differences(&theta, &run.images, &hard);
        let soft = probabilities(&theta, &run.images);

        let norm = |block: usize| theta[2][2 * block].hypot(theta[2][2 * block + 1]);
        let mut weakest_first: Vec<usize> = (0..12).collect();
        weakest_first.sort_by(|&a, &b| norm(a).total_cmp(&norm(b)));
        for pruned in [3, 9].into_iter().filter(|_| prunes) {
            let mask = |weights: &mut [f64]| {
                weakest_first[..pruned].iter().for_each(|block| weights[2 * block..][..2].fill(0.0))
            };
            let mut sparse = theta.clone();
            mask(&mut sparse[2]);
            let mut gradient = differences(&sparse, &run.images, &soft);
            mask(&mut gradient[2]);
            expected
                .iter_mut()
                .flatten()
                .zip(gradient.concat())
                .for_each(|(sum, term)| *sum += term);
        }
        // A unit with no weights left sits exactly on ReLU's kink, where its beta has no derivative.
        for unit in (0..4).filter(|unit| {
            prunes && (0..3).all(|block| weakest_first[..9].contains(&(3 * unit + block)))
        }) {
            (expected[3][4 + unit], run.gradients[3][4 + unit]) = (0.0, 0.0);
        }
        let expected: Vec<f32> = expected.concat().into_iter().map(|value| value as f32).collect();
        assert_close(&run.gradients.concat(), &expected, 1e-4, &format!("{operators:?}"));
        assert_eq!(run.losses.len(), if prunes { 3 } else { 1 });
    }
}

/// A small network with every kind of node.
fn every_node() -> Graph {
    let mut graph = Graph::new(Shape::new(8, 8, 3));
    let stem = graph.conv("stem", IMAGE, 8, Conv::new(3, 1).dense());
    let x = graph.conv("conv", stem, 8, Conv::new(3, 1));
    let x = graph.add("add", x, stem);
    let x = graph.max_pool("pool", x);
    let x = graph.conv("dw", x, 8, Conv::depthwise(2));
    let x = graph.conv("pw", x, 8, Conv::new(1, 1));
    let x = graph.global_pool("mean", x, Op::GlobalAveragePool);
    graph.outputs = vec![graph.conv("fc", x, 3, Conv::linear(Post::Bias))];
    graph
}

#[test]
fn a_step_on_wgpu_agrees_with_the_cpu() {
    let gpu =
        Compute::choose(Preference::Gpu).expect("`make test` installs a software Vulkan driver");
    let recipe = Recipe::tuned(100, 8);
    let actual = run(&every_node(), &recipe, true, &gpu.device, gpu.operators);
    let expected = run(&every_node(), &recipe, true, &Device::flex(), Operators::Fused);
    assert_close(&actual.losses, &expected.losses, 1e-4, "losses");
    for (index, (actual, expected)) in actual.gradients.iter().zip(&expected.gradients).enumerate()
    {
        assert_close(actual, expected, 2e-3, &format!("parameter {index}"));
    }
}

#[test]
fn a_software_adapter_is_used_only_on_request() {
    let (asked, automatic) =
        (Compute::choose(Preference::Gpu).unwrap(), Compute::choose(Preference::Auto).unwrap());
    let expected =
        if asked.name.starts_with("software") { Operators::Fused } else { Operators::Stock };
    assert_eq!((asked.operators, automatic.operators), (Operators::Stock, expected));
}

#[test]
fn whole_networks_agree_between_the_fused_and_the_stock_operators() {
    for name in ["mobilenetv1", "resnet9"] {
        let graph = arch::build(name, 0.125, Shape::new(20, 17, 3), 3).unwrap();
        let [fused, stock] = [Operators::Fused, Operators::Stock].map(|operators| {
            run(&graph, &Recipe::tuned(100, 17), true, &Device::flex(), operators)
        });
        assert_close(&fused.losses, &stock.losses, 1e-4, name);
        // Rounding can put a value on the other side of a ReLU, so this compares direction and size.
        let (fused, stock) = (fused.gradients.concat(), stock.gradients.concat());
        let error: f32 =
            fused.iter().zip(&stock).map(|(fused, stock)| (fused - stock).powi(2)).sum();
        let size: f32 = stock.iter().map(|value| value * value).sum();
        assert!((error / size).sqrt() < 0.02, "{name}: {}", (error / size).sqrt());
    }
}
