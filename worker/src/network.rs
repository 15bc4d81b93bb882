//! A graph with parameters, and its forward pass at any level.

use burn::tensor::{Device, Tensor};
use nestling_compiler::graph::{Conv, Graph, IMAGE, Node, Op, Post};
use nestling_compiler::trained::{BATCH_NORM_EPSILON, Level};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::masks::Masks;
use crate::ops::{Features, Unit, matrix};

/// The sub-networks that a step runs. The first learns from the labels and teaches the others.
#[derive(Clone, Debug)]
pub struct Passes {
    /// Whether a dense pass, which the model does not keep, comes before the levels.
    pub teacher: bool,
    pub levels: Vec<Level>,
}

impl Passes {
    pub fn count(&self) -> usize {
        usize::from(self.teacher) + self.levels.len()
    }

    pub fn level_of(&self, pass: usize) -> Option<usize> {
        pass.checked_sub(usize::from(self.teacher))
    }

    pub fn pass_of(&self, level: usize) -> usize {
        level + usize::from(self.teacher)
    }

    pub fn are_sparse(&self) -> bool {
        self.levels.iter().any(|level| level.sparsity > 0.0)
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    /// The weights of this node, a full convolution before a batch norm.
    Matrix(usize),
    Depthwise,
    /// The weights or bias of an output layer.
    Output,
    /// Gamma and beta.
    Affine,
    /// What one pass adds to gamma and beta.
    Correction,
}

#[derive(Clone)]
pub struct Parameter {
    pub name: String,
    pub role: Role,
    pub value: Tensor<2>,
}

/// Where one convolution's parameters are in [`Network::parameters`].
#[derive(Clone)]
struct Layer {
    weights: usize,
    /// Gamma and beta, or a bias alone.
    affine: Option<usize>,
    /// For each pass after the first, what it adds to gamma and beta. Empty if they are shared.
    corrections: Vec<usize>,
}

/// For each node, the `[2, channels]` mean and variance of one pass's batch norm.
pub type Statistics = Vec<Option<Tensor<2>>>;

#[derive(Clone)]
pub struct Network {
    pub graph: Graph,
    pub passes: Passes,
    pub parameters: Vec<Parameter>,
    layers: Vec<Option<Layer>>,
    /// The graph of each pass, which is narrower in a slimmable network.
    shapes: Vec<Graph>,
    /// How many of the first nodes give the same result in every pass.
    trunk: usize,
}

/// A forward pass under way.
#[derive(Clone)]
pub struct Flow {
    /// The image, and the output of each node so far.
    pub tensors: Vec<Features>,
    /// What each node so far normalised by.
    pub statistics: Statistics,
}

impl Flow {
    pub fn new(images: Features) -> Self {
        Self { tensors: vec![images], statistics: Vec::new() }
    }

    /// The same flow, with backward passes stopping at what it has computed.
    pub fn cut(&self) -> Self {
        let mut cut = self.clone();
        cut.tensors[1..].iter_mut().for_each(|features| *features = features.cut());
        cut
    }
}

impl Network {
    /// Starts as PyTorch would: weights and biases uniform within `1 / sqrt(columns)`.
    pub fn new(
        graph: Graph,
        passes: Passes,
        affine_per_level: bool,
        seed: u64,
        device: &Device,
    ) -> Self {
        let width = |pass| passes.level_of(pass).map_or(1.0, |level| passes.levels[level].width);
        let shapes: Vec<_> = (0..passes.count()).map(|pass| graph.slimmed(width(pass))).collect();
        let differs = |(index, node): (usize, &Node)| {
            matches!(node.op, Op::Conv(Conv { prunable: true, .. }))
                || shapes.iter().any(|slim| slim.nodes[index].shape != node.shape)
        };
        let trunk = graph.nodes.iter().enumerate().position(differs).unwrap_or(graph.nodes.len());

        let mut random = ChaCha8Rng::seed_from_u64(seed);
        let mut parameters = Vec::new();
        let mut layer = |(index, node): (usize, &Node)| {
            let (Op::Conv(conv), Some(shape)) = (node.op, graph.matrix(node)) else { return None };
            let mut add = |part: &str, role, values, rows| {
                let name = format!("{}.{part}", node.name);
                parameters.push(Parameter { name, role, value: matrix(values, rows, device) });
                parameters.len() - 1
            };
            let bound = (shape.columns as f32).sqrt().recip();
            let mut uniform =
                |count| (0..count).map(|_| random.random_range(-bound..bound)).collect();
            let role = match conv {
                Conv { depthwise: true, .. } => Role::Depthwise,
                Conv { post: Post::BatchNorm, .. } => Role::Matrix(index),
                _ => Role::Output,
            };
            let weights = add("weights", role, uniform(shape.elements()), shape.rows);
            let (ones, zeros) = (vec![1.0; shape.rows], vec![0.0; shape.rows]);
            let affine = match conv.post {
                Post::BatchNorm => {
                    Some(add("affine", Role::Affine, [ones, zeros.clone()].concat(), 2))
                }
                Post::Bias => Some(add("bias", Role::Output, uniform(shape.rows), 1)),
                Post::Scale(_) => None,
            };
            let corrected = affine_per_level && index >= trunk && conv.post == Post::BatchNorm;
            let corrections = (1..if corrected { passes.count() } else { 1 })
                .map(|pass| add(&format!("affine{pass}"), Role::Correction, zeros.repeat(2), 2))
                .collect();
            Some(Layer { weights, affine, corrections })
        };
        let layers = graph.nodes.iter().enumerate().map(&mut layer).collect();
        Self { graph, passes, parameters, layers, shapes, trunk }
    }

    /// Adds to every hidden layer's random weights a path that passes its input on unchanged. A
    /// deep network without residuals then learns from its first step, instead of first having to
    /// find a way through.
    pub fn start_near_identity(&mut self) {
        for (index, node) in self.graph.nodes.iter().enumerate() {
            let (Op::Conv(conv @ Conv { post: Post::BatchNorm, .. }), Some(parameter)) =
                (node.op, self.weights_of(index))
            else {
                continue;
            };
            if node.input == IMAGE {
                continue;
            }
            self.parameters[parameter].value.inplace(|weights| {
                let ([rows, columns], taps) = (weights.dims(), conv.kernel * conv.kernel);
                let mut identity = vec![0.0; rows * columns];
                for (channel, row) in identity.chunks_mut(columns).enumerate() {
                    row[taps / 2 * (columns / taps) + channel % (columns / taps)] =
                        if conv.depthwise { 1.0 } else { 0.5 };
                }
                let identity = matrix(identity, rows, &weights.device());
                weights + identity
            });
        }
    }

    /// A copy whose parameters collect gradients.
    pub fn tracked(&self) -> Self {
        let mut tracked = self.clone();
        for parameter in &mut tracked.parameters {
            parameter.value.inplace(|value| value.autodiff().require_grad());
        }
        tracked
    }

    /// The index in `parameters` of a node's weights, if it has any.
    pub fn weights_of(&self, node: usize) -> Option<usize> {
        Some(self.layers[node].as_ref()?.weights)
    }

    /// Runs the nodes that all passes have in common, on the batch's own statistics.
    pub fn trunk(&self, images: Features, masks: &Masks) -> Flow {
        self.advance(Flow::new(images), self.trunk, 0, masks, None)
    }

    /// Runs the rest of a pass, on the batch's own statistics unless others are given.
    pub fn finish(
        &self,
        flow: Flow,
        pass: usize,
        masks: &Masks,
        statistics: Option<&Statistics>,
    ) -> Flow {
        self.advance(flow, self.graph.nodes.len(), pass, masks, statistics)
    }

    /// The outputs of a finished pass, each `[images, pixels, channels]`.
    pub fn outputs(&self, flow: &Flow) -> Vec<Tensor<3>> {
        self.graph
            .outputs
            .iter()
            .map(|&output| flow.tensors[output].clone().into_pixels())
            .collect()
    }

    fn advance(
        &self,
        mut flow: Flow,
        end: usize,
        pass: usize,
        masks: &Masks,
        given: Option<&Statistics>,
    ) -> Flow {
        for (index, node) in self.graph.nodes[..end].iter().enumerate().skip(flow.statistics.len())
        {
            let input = flow.tensors[node.input].clone();
            let (output, moments) = match node.op {
                Op::Conv(conv) => {
                    let (weights, affine) = self.layer_at(index, pass);
                    let moments = match conv.post {
                        Post::BatchNorm => given.and_then(|given| given[index].clone()),
                        // Normalising by these changes nothing, which leaves the bias or the scale.
                        _ => Some(constant_rows([0.0, 1.0 - BATCH_NORM_EPSILON], &weights)),
                    };
                    let mask =
                        self.passes.level_of(pass).and_then(|level| masks.factors(index, level));
                    let (output, moments) =
                        input.convolve(Unit { conv, weights, mask, affine, moments });
                    (output, Some(moments))
                }
                Op::Add(other) => (input.plus(flow.tensors[other].clone()), None),
                Op::MaxPool => (input.max_pool(), None),
                Op::GlobalAveragePool | Op::GlobalMaxPool => (input.global_pool(node.op), None),
            };
            flow.tensors.push(output);
            flow.statistics.push(moments);
        }
        flow
    }

    /// A convolution's unmasked weights and its `[2, rows]` gamma and beta, as one pass sees them.
    pub fn layer_at(&self, index: usize, pass: usize) -> (Tensor<2>, Tensor<2>) {
        let (slim, node) = (&self.shapes[pass], &self.shapes[pass].nodes[index]);
        let (Op::Conv(conv), Some(layer), Some(shape)) =
            (node.op, &self.layers[index], slim.matrix(node))
        else {
            panic!("{} is not a convolution", node.name)
        };
        let value = |parameter: usize| self.parameters[parameter].value.clone();
        let mut weights = value(layer.weights);
        let mut affine = match (conv.post, layer.affine) {
            (Post::Scale(factor), _) => constant_rows([factor, 0.0], &weights),
            (Post::Bias, Some(bias)) => {
                Tensor::cat(vec![constant_rows([1.0], &weights), value(bias)], 0)
            }
            (_, affine) => value(affine.expect("a batch norm has gamma and beta")),
        };
        if let Some(&correction) =
            pass.checked_sub(1).and_then(|later| layer.corrections.get(later))
        {
            affine = affine + value(correction);
        }
        let [rows, columns] = weights.dims();
        if (rows, columns) != (shape.rows, shape.columns) {
            let taps = conv.kernel * conv.kernel;
            let kept = weights.reshape([rows, taps, columns / taps]).slice([
                0..shape.rows,
                0..taps,
                0..shape.columns / taps,
            ]);
            weights = kept.reshape([shape.rows, shape.columns]);
            affine = affine.narrow(1, 0, shape.rows);
        }
        (weights, affine)
    }
}

/// A row of each value, with a column for each of `weights`' output channels.
fn constant_rows<const ROWS: usize>(values: [f32; ROWS], weights: &Tensor<2>) -> Tensor<2> {
    matrix(values.map(|value| vec![value; weights.dims()[0]]).concat(), ROWS, &weights.device())
}
