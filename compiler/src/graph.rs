//! The one description of a network, which training, compiling and exporting all walk.
//!
//! [`crate::stored`] writes these types into users' files, so their fields keep their names.

use serde::{Deserialize, Serialize};

/// The size of one image's tensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Shape {
    pub height: usize,
    pub width: usize,
    pub channels: usize,
}

impl Shape {
    pub fn new(height: usize, width: usize, channels: usize) -> Self {
        Self { height, width, channels }
    }

    pub fn pixels(self) -> usize {
        self.height * self.width
    }

    pub fn elements(self) -> usize {
        self.pixels() * self.channels
    }
}

/// Names a tensor: 0 is the image, and `i + 1` is the output of node `i`.
pub type TensorId = usize;

/// The tensor that holds the image.
pub const IMAGE: TensorId = 0;

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub enum Activation {
    None,
    Relu,
    Relu6,
}

impl Activation {
    /// Every activation is a clamp to this range.
    pub fn range(self) -> (f32, f32) {
        match self {
            Self::None => (f32::NEG_INFINITY, f32::INFINITY),
            Self::Relu => (0.0, f32::INFINITY),
            Self::Relu6 => (0.0, 6.0),
        }
    }
}

/// What follows a convolution's sum, before its activation.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Post {
    BatchNorm,
    Bias,
    /// A fixed factor.
    Scale(f32),
}

/// A convolution with a square kernel. A linear layer is one of size 1 over a single pixel.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Conv {
    pub kernel: usize,
    pub stride: usize,
    /// Zeros added on all four sides.
    pub padding: usize,
    /// Each output channel reads only the input channel with its own index.
    pub depthwise: bool,
    /// Whether levels mask its weights.
    pub prunable: bool,
    pub post: Post,
    pub activation: Activation,
}

impl Conv {
    /// A padded, prunable convolution with batch norm and ReLU.
    pub fn new(kernel: usize, stride: usize) -> Self {
        Self {
            kernel,
            stride,
            padding: kernel / 2,
            depthwise: false,
            prunable: true,
            post: Post::BatchNorm,
            activation: Activation::Relu,
        }
    }

    /// A dense 3x3 depthwise convolution with batch norm and ReLU.
    pub fn depthwise(stride: usize) -> Self {
        Self { depthwise: true, ..Self::new(3, stride).dense() }
    }

    /// A dense layer that gives a network's raw outputs.
    pub fn linear(post: Post) -> Self {
        Self { post, activation: Activation::None, ..Self::new(1, 1).dense() }
    }

    pub fn dense(self) -> Self {
        Self { prunable: false, ..self }
    }

    /// The output's height or width for an input of `size`.
    pub fn output_size(self, size: usize) -> usize {
        (size + 2 * self.padding - self.kernel) / self.stride + 1
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Op {
    Conv(Conv),
    /// The sum of the input and another tensor of its shape.
    Add(TensorId),
    /// The maximum over 2x2 windows at stride 2. An odd last row or column is dropped.
    MaxPool,
    GlobalAveragePool,
    GlobalMaxPool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Node {
    pub name: String,
    pub op: Op,
    pub input: TensorId,
    /// The shape of its output.
    pub shape: Shape,
}

/// A convolution's weights as a matrix: a row for each output channel, and columns ordered by
/// kernel row, kernel column and then input channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct MatrixShape {
    pub rows: usize,
    pub columns: usize,
}

impl MatrixShape {
    pub fn elements(self) -> usize {
        self.rows * self.columns
    }
}

/// Nodes in the order in which they run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Graph {
    pub input: Shape,
    pub nodes: Vec<Node>,
    /// A classifier's logits; or, for each head of a detector, its scores and then its boxes
    /// (see [`crate::anchors`]).
    pub outputs: Vec<TensorId>,
}

impl Graph {
    pub fn new(input: Shape) -> Self {
        Self { input, nodes: Vec::new(), outputs: Vec::new() }
    }

    pub fn shape(&self, tensor: TensorId) -> Shape {
        tensor.checked_sub(1).map_or(self.input, |node| self.nodes[node].shape)
    }

    /// Appends a convolution to `channels` outputs.
    pub fn conv(&mut self, name: &str, input: TensorId, channels: usize, conv: Conv) -> TensorId {
        let from = self.shape(input);
        let shape =
            Shape::new(conv.output_size(from.height), conv.output_size(from.width), channels);
        self.push(name, Op::Conv(conv), input, shape)
    }

    pub fn add(&mut self, name: &str, input: TensorId, other: TensorId) -> TensorId {
        self.push(name, Op::Add(other), input, self.shape(input))
    }

    pub fn max_pool(&mut self, name: &str, input: TensorId) -> TensorId {
        let from = self.shape(input);
        self.push(
            name,
            Op::MaxPool,
            input,
            Shape::new(from.height / 2, from.width / 2, from.channels),
        )
    }

    /// Appends [`Op::GlobalAveragePool`] or [`Op::GlobalMaxPool`].
    pub fn global_pool(&mut self, name: &str, input: TensorId, op: Op) -> TensorId {
        self.push(name, op, input, Shape::new(1, 1, self.shape(input).channels))
    }

    fn push(&mut self, name: &str, op: Op, input: TensorId, shape: Shape) -> TensorId {
        self.nodes.push(Node { name: name.to_owned(), op, input, shape });
        self.nodes.len()
    }

    /// The shape of a node's weights, if it has any.
    pub fn matrix(&self, node: &Node) -> Option<MatrixShape> {
        let Op::Conv(conv) = node.op else { return None };
        let inputs = if conv.depthwise { 1 } else { self.shape(node.input).channels };
        Some(MatrixShape { rows: node.shape.channels, columns: conv.kernel * conv.kernel * inputs })
    }

    /// The network that uses only the first `width` of every layer's channels, rounded up to an
    /// even count. The image and the outputs keep all of theirs.
    pub fn slimmed(&self, width: f64) -> Self {
        let mut slim = self.clone();
        for (index, node) in self.nodes.iter().enumerate() {
            let full = node.shape.channels;
            slim.nodes[index].shape.channels = match node.op {
                _ if self.outputs.contains(&(index + 1)) => full,
                Op::Conv(Conv { depthwise: false, .. }) => {
                    ((full as f64 * width).round() as usize).max(1).next_multiple_of(2).min(full)
                }
                _ => slim.shape(node.input).channels,
            };
        }
        slim
    }

    /// Multiply-accumulates of the dense network on one image, padding included.
    pub fn dense_macs(&self) -> u64 {
        let macs = |node: &Node| Some((self.matrix(node)?.elements() * node.shape.pixels()) as u64);
        self.nodes.iter().filter_map(macs).sum()
    }
}
