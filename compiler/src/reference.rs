//! The float network, in plain Rust: what training and the int8 model are both held to.

use crate::fold::{Folded, Weights};
use crate::graph::{Graph, Node, Op};
use crate::planes;
use crate::trained::{Normalisation, TrainedModel};

/// One level of a trained model, ready to run.
pub struct Reference {
    graph: Graph,
    normalisation: Normalisation,
    convs: Vec<Option<Folded>>,
}

impl Reference {
    /// # Panics
    ///
    /// If the model lacks `level`, or its layers do not match its graph.
    pub fn new(model: &TrainedModel, level: usize) -> Self {
        let graph = model.graph.slimmed(model.levels[level].width);
        let fold = |node| Some(Folded::new(Weights::of(model, node)?, &graph, level));
        let convs = (0..graph.nodes.len()).map(fold).collect();
        Self { graph, normalisation: model.normalisation.clone(), convs }
    }

    /// Every output for an image of raw pixels. Both have their channels innermost.
    ///
    /// # Panics
    ///
    /// If the image does not have the graph's input size.
    pub fn forward(&self, pixels: &[u8]) -> Vec<Vec<f32>> {
        let graph = &self.graph;
        assert_eq!(pixels.len(), graph.input.elements(), "the image has the wrong size");
        let mut tensors = vec![normalise(&self.normalisation, pixels)];
        for (node, conv) in graph.nodes.iter().zip(&self.convs) {
            tensors.push(match conv {
                Some(conv) => conv.forward(&tensors[node.input]),
                None => weightless(graph, node, |id| &tensors[id]),
            });
        }
        graph.outputs.iter().map(|&id| planes::interleave(&tensors[id], graph.shape(id))).collect()
    }
}

pub(crate) fn normalise(normalisation: &Normalisation, pixels: &[u8]) -> Vec<f32> {
    let Normalisation { mean, deviation } = normalisation;
    planes::split(pixels, mean.len(), |channel, pixel| {
        (f32::from(pixel) - f32::from(mean[channel])) / deviation[channel]
    })
}

/// Runs an add or a pool.
pub(crate) fn weightless<'a>(
    graph: &Graph,
    node: &Node,
    tensor: impl Fn(usize) -> &'a [f32],
) -> Vec<f32> {
    match node.op {
        Op::Add(other) => planes::add(tensor(node.input), tensor(other)),
        op => planes::pool(op, graph.shape(node.input), tensor(node.input)),
    }
}
