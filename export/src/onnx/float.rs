//! The float network.

use nestling_compiler::graph::{Activation, Node, Op};
use nestling_compiler::trained::{
    BATCH_NORM_EPSILON, ChannelTransform, TrainedLayer, TrainedModel,
};

use super::builder::Builder;

/// Gives the value of each output.
pub(super) fn build(builder: &mut Builder, trained: &TrainedModel, level: usize) -> Vec<String> {
    let graph = builder.graph;
    let (centred, deviation) = (builder.centred_image(), &trained.normalisation.deviation);
    let deviation = builder.constant("deviation", &[1, deviation.len(), 1, 1], deviation);
    let mut values = vec![builder.operator("Div", &[&centred, &deviation], &[])];
    for (node, layer) in graph.nodes.iter().zip(&trained.layers) {
        builder.enter(node);
        let input = &values[node.input];
        values.push(match (node.op, layer) {
            (Op::Conv(conv), Some(layer)) => {
                // A slimmed level uses the first channels of the full matrix.
                let inputs =
                    if conv.depthwise { 1 } else { trained.graph.shape(node.input).channels };
                let (filter, bias) = folded(builder, node, layer, level, conv.kernel, inputs);
                let sums = builder.layer(node, &[input, &filter, &bias]);
                activate(builder, conv.activation, sums)
            }
            (Op::Add(other), _) => builder.layer(node, &[input, &values[other]]),
            _ => builder.layer(node, &[input]),
        });
    }
    graph.outputs.iter().map(|&tensor| values[tensor].clone()).collect()
}

/// The masked filter and the bias, with the level's batch norm folded into both.
fn folded(
    builder: &mut Builder,
    node: &Node,
    layer: &TrainedLayer,
    level: usize,
    kernel: usize,
    inputs: usize,
) -> (String, String) {
    let line = |row: usize| match &layer.transforms[level] {
        ChannelTransform::BatchNorm { gamma, beta, mean, variance } => {
            let gain = gamma[row] / (variance[row].max(0.0) + BATCH_NORM_EPSILON).sqrt();
            (gain, (-gain).mul_add(mean[row], beta[row]))
        }
        ChannelTransform::Bias(bias) => (1.0, bias[row]),
        &ChannelTransform::Scale(gain) => (gain, 0.0),
    };
    let (gains, biases): (Vec<f32>, Vec<f32>) = (0..node.shape.channels).map(line).unzip();
    let factors = layer.mask.as_ref().map(|mask| mask.factors(level));
    let filter = builder.filter(node, |row, y, x, channel| {
        let at = ((row * kernel + y) * kernel + x) * inputs + channel;
        let pruned = factors.as_ref().is_some_and(|factors| factors[at] == 0.0);
        if pruned { 0.0 } else { layer.weights[at] * gains[row] }
    });
    (filter, builder.constant("bias", &[biases.len()], &biases))
}

fn activate(builder: &mut Builder, activation: Activation, sums: String) -> String {
    match activation {
        Activation::None => sums,
        Activation::Relu => builder.operator("Relu", &[&sums], &[]),
        Activation::Relu6 => {
            let (low, high) = activation.range();
            let [low, high] = [low, high].map(|limit| builder.constant("limit", &[], &[limit]));
            builder.operator("Clip", &[&sums, &low, &high], &[])
        }
    }
}
