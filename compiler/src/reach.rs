//! Whether a level can see the image at all. Pruning a narrow network can cut every path.

use crate::fold::Weights;
use crate::graph::Op;
use crate::trained::TrainedModel;

/// Whether any output of `level` depends on the image, through the weights that its masks keep.
pub fn sees_image(model: &TrainedModel, level: usize) -> bool {
    let graph = &model.graph;
    // For each tensor, which channels do.
    let mut reached = vec![vec![true; graph.input.channels]];
    for (index, node) in graph.nodes.iter().enumerate() {
        let input = &reached[node.input];
        let sees = |row: usize| match (node.op, Weights::of(model, index)) {
            (Op::Add(other), _) => input[row] || reached[other][row],
            (_, Some(weights)) if !weights.conv.depthwise => (0..weights.columns()).any(|column| {
                input[weights.source(column).1] && usize::from(weights.depth(row, column)) > level
            }),
            _ => input[row],
        };
        reached.push((0..node.shape.channels).map(sees).collect());
    }
    graph.outputs.iter().any(|&output| reached[output].contains(&true))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::graph::{Conv, Graph, IMAGE, Post, Shape};
    use crate::mask::{Block, NestedMask};
    use crate::seeded;

    #[test]
    fn a_level_is_blind_when_no_layer_reads_what_the_one_before_still_writes() {
        let mut graph = Graph::new(Shape::new(1, 1, 2));
        let first = graph.conv("first", IMAGE, 4, Conv::new(1, 1));
        let second = graph.conv("second", first, 1, Conv::new(1, 1));
        graph.outputs = vec![graph.conv("fc", second, 2, Conv::linear(Post::Bias))];
        let mut model = seeded(graph, &[0.25, 0.5], Block::PAIR, 0);
        // Level 1 writes only channel 0, and reads only channels 2 and 3.
        for (layer, depths) in model.layers.iter_mut().flatten().zip([&[2, 0, 1, 0][..], &[0, 2]]) {
            let matrix = layer.mask.as_ref().unwrap().matrix();
            layer.mask = NestedMask::from_depths(matrix, Block::PAIR, depths.to_vec());
        }
        assert_eq!([0, 1].map(|level| sees_image(&model, level)), [true, false]);
    }
}
