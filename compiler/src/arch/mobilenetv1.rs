//! MobileNetV1 for small images: the first convolution has stride 1.

use super::scaled;
use crate::graph::{Conv, Graph, IMAGE, Op, Post, Shape};

/// Output channels at width 1, and stride, of each depthwise-separable block.
#[rustfmt::skip]
const BLOCKS: [(usize, usize); 13] = [
    (64, 1), (128, 2), (128, 1), (256, 2), (256, 1), (512, 2),
    (512, 1), (512, 1), (512, 1), (512, 1), (512, 1), (1024, 2), (1024, 1),
];

pub(super) fn graph(width: f64, input: Shape, classes: usize) -> Graph {
    let mut graph = Graph::new(input);
    let mut x = graph.conv("stem", IMAGE, scaled(32, width), Conv::new(3, 1).dense());
    for (block, (channels, stride)) in (1..).zip(BLOCKS) {
        let inputs = graph.shape(x).channels;
        x = graph.conv(&format!("dw{block}"), x, inputs, Conv::depthwise(stride));
        x = graph.conv(&format!("pw{block}"), x, scaled(channels, width), Conv::new(1, 1));
    }
    x = graph.global_pool("pool", x, Op::GlobalAveragePool);
    graph.outputs = vec![graph.conv("fc", x, classes, Conv::linear(Post::Bias))];
    graph
}
