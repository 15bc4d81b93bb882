//! ResNet9: eight convolutions, four of them in two residual pairs, and a classifier.

use super::scaled;
use crate::graph::{Conv, Graph, IMAGE, Op, Post, Shape, TensorId};

pub(super) fn graph(width: f64, input: Shape, classes: usize) -> Graph {
    let mut graph = Graph::new(input);
    let mut x = graph.conv("stem", IMAGE, scaled(64, width), Conv::new(3, 1).dense());
    x = graph.conv("conv1", x, scaled(128, width), Conv::new(5, 2));
    x = residual(&mut graph, "res1", x);
    x = graph.conv("conv2", x, scaled(256, width), Conv::new(3, 1));
    x = graph.max_pool("pool1", x);
    x = residual(&mut graph, "res2", x);
    x = graph.conv("conv3", x, scaled(128, width), Conv { padding: 0, ..Conv::new(3, 1) });
    x = graph.global_pool("pool2", x, Op::GlobalMaxPool);
    graph.outputs = vec![graph.conv("fc", x, classes, Conv::linear(Post::Scale(0.2)))];
    graph
}

fn residual(graph: &mut Graph, name: &str, input: TensorId) -> TensorId {
    let channels = graph.shape(input).channels;
    let x = graph.conv(&format!("{name}a"), input, channels, Conv::new(3, 1));
    let x = graph.conv(&format!("{name}b"), x, channels, Conv::new(3, 1));
    graph.add(name, x, input)
}
