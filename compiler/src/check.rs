//! What the model format and the runtime ask of a network. Later passes rely on it.

use nestling_runtime::format::{MAX_ELEMENTS, MAX_IMAGE_CHANNELS, MAX_KERNEL};

use crate::CompileError;
use crate::anchors::{ANCHORS_PER_CELL, BOX_OFFSETS};
use crate::graph::{Conv, Graph, IMAGE, Node, Op, Shape, TensorId};
use crate::trained::{ChannelTransform, Level, TrainedLayer, TrainedModel};

/// Planning the arena takes time in the square of this.
const MAX_NODES: usize = 1000;

pub(crate) fn inputs(node: &Node) -> impl Iterator<Item = TensorId> + use<> {
    let other = if let Op::Add(other) = node.op { Some(other) } else { None };
    [node.input].into_iter().chain(other)
}

/// The nodes that read `tensor`, with their indices.
pub(crate) fn readers(graph: &Graph, tensor: TensorId) -> impl Iterator<Item = (usize, &Node)> {
    graph.nodes.iter().enumerate().filter(move |(_, node)| inputs(node).any(|read| read == tensor))
}

pub(crate) fn graph(graph: &Graph) -> Result<(), CompileError> {
    if let Err(reason) = size(graph.input) {
        return Err(CompileError::network(format!("its input {reason}")));
    }
    if graph.input.channels > MAX_IMAGE_CHANNELS {
        let reason = format!("its input has more than {MAX_IMAGE_CHANNELS} channels");
        return Err(CompileError::network(reason));
    }
    if graph.nodes.len() > MAX_NODES {
        return Err(CompileError::network(format!("it has more than {MAX_NODES} layers")));
    }
    let exists = |output: &TensorId| (1..=graph.nodes.len()).contains(output);
    let repeats = (1..graph.outputs.len()).any(|i| graph.outputs[..i].contains(&graph.outputs[i]));
    if graph.outputs.is_empty() || !graph.outputs.iter().all(exists) || repeats {
        return Err(CompileError::network("its outputs must be distinct layers"));
    }
    for (index, entry) in graph.nodes.iter().enumerate() {
        node(graph, index, entry).map_err(|reason| CompileError::layer(&entry.name, reason))?;
    }
    classes(graph).map(drop)
}

/// How many classes the outputs of a checked graph tell apart.
pub(crate) fn classes(graph: &Graph) -> Result<usize, CompileError> {
    let first = graph.shape(graph.outputs[0]);
    if graph.outputs.len() == 1 {
        return Ok(first.elements());
    }
    let logits = first.channels / ANCHORS_PER_CELL;
    let is_head = |head: &[TensorId]| {
        let grid = graph.shape(head[0]);
        let boxes = Shape { channels: ANCHORS_PER_CELL * BOX_OFFSETS, ..grid };
        grid.channels == ANCHORS_PER_CELL * logits
            && head.get(1).is_some_and(|&offsets| graph.shape(offsets) == boxes)
    };
    if logits < 2 || !graph.outputs.chunks(2).all(is_head) {
        return Err(CompileError::network("its outputs are not the scores and boxes of heads"));
    }
    Ok(logits - 1)
}

fn size(shape: Shape) -> Result<(), String> {
    let Shape { height, width, channels } = shape;
    let sides_fit = [height, width, channels].iter().all(|side| (1..=0xFFFF).contains(side));
    if sides_fit && shape.elements() as u64 <= MAX_ELEMENTS {
        return Ok(());
    }
    Err(format!(
        "is {width}x{height} with {channels} channels, and a tensor has 1 to {MAX_ELEMENTS} values"
    ))
}

fn node(graph: &Graph, index: usize, node: &Node) -> Result<(), String> {
    size(node.shape).map_err(|reason| format!("its output {reason}"))?;
    let is_full_conv = matches!(node.op, Op::Conv(Conv { depthwise: false, .. }));
    let fault = if inputs(node).any(|input| input > index) {
        "it reads a later layer"
    } else if inputs(node).any(|input| graph.outputs.contains(&input)) {
        "it reads an output of the network"
    } else if inputs(node).any(|input| input == IMAGE) && !is_full_conv {
        "only a full convolution can read the image"
    } else if graph.outputs.contains(&(index + 1)) && !is_full_conv {
        "only a full convolution can be an output"
    } else if output_shape(graph, node) != Some(node.shape) {
        "its shape does not follow from its input and its window"
    } else {
        return Ok(());
    };
    Err(fault.to_owned())
}

fn output_shape(graph: &Graph, node: &Node) -> Option<Shape> {
    let from = graph.shape(node.input);
    match node.op {
        Op::Conv(conv) => {
            let in_range = |size| (1..=usize::from(MAX_KERNEL)).contains(&size);
            let fits = in_range(conv.kernel)
                && in_range(conv.stride)
                && conv.padding < conv.kernel
                && from.height.min(from.width) + 2 * conv.padding >= conv.kernel;
            let channels = if conv.depthwise { from.channels } else { node.shape.channels };
            let side = |size| conv.output_size(size);
            fits.then(|| Shape::new(side(from.height), side(from.width), channels))
        }
        Op::Add(other) => (graph.shape(other) == from).then_some(from),
        Op::MaxPool => Some(Shape::new(from.height / 2, from.width / 2, from.channels)),
        Op::GlobalAveragePool | Op::GlobalMaxPool => Some(Shape::new(1, 1, from.channels)),
    }
}

pub(crate) fn levels(levels: &[Level]) -> Result<(), CompileError> {
    let valid = |level: &Level| {
        (0.0..1.0).contains(&level.sparsity) && level.width > 0.0 && level.width <= 1.0
    };
    let fault = if !(1..=usize::from(u8::MAX)).contains(&levels.len()) {
        "it must have 1 to 255 levels"
    } else if !levels.iter().all(valid) {
        "a sparsity must be from 0 to below 1, and a level's width above 0 and at most 1"
    } else if !levels.is_sorted_by(|a, b| a.width >= b.width) {
        "its levels' widths must not rise"
    } else {
        return Ok(());
    };
    Err(CompileError::network(fault))
}

pub(crate) fn model(model: &TrainedModel) -> Result<(), CompileError> {
    graph(&model.graph)?;
    levels(&model.levels)?;
    let (graph, scaling) = (&model.graph, &model.normalisation);
    let usable = |deviation: &f32| deviation.is_normal() && *deviation > 0.0;
    if [scaling.mean.len(), scaling.deviation.len()] != [graph.input.channels; 2]
        || !scaling.deviation.iter().all(usable)
    {
        return Err(CompileError::network("each channel needs a mean and a positive deviation"));
    }
    let heads = model.anchors.as_ref().map_or(0, |anchors| anchors.0.len());
    if heads != graph.outputs.len() / 2 {
        return Err(CompileError::network("a detector needs anchors for each head"));
    }
    let slimmed: Vec<Graph> = model.levels.iter().map(|level| graph.slimmed(level.width)).collect();
    for (index, node) in graph.nodes.iter().enumerate() {
        let channels = slimmed.iter().map(|graph| graph.nodes[index].shape.channels);
        let checked = match (node.op, model.layers.get(index)) {
            (Op::Conv(conv), Some(Some(trained))) => layer(graph, node, conv, trained, channels),
            (Op::Conv(_), _) | (_, None) => Err("it is missing from the trained layers"),
            _ => Ok(()),
        };
        checked.map_err(|reason| CompileError::layer(&node.name, reason))?;
    }
    Ok(())
}

/// `channels` has the number of output channels at each level.
fn layer(
    graph: &Graph,
    node: &Node,
    conv: Conv,
    layer: &TrainedLayer,
    channels: impl ExactSizeIterator<Item = usize>,
) -> Result<(), &'static str> {
    let matrix = graph.matrix(node);
    if matrix.map(|matrix| matrix.elements()) != Some(layer.weights.len())
        || layer.mask.as_ref().is_some_and(|mask| Some(mask.matrix()) != matrix)
    {
        return Err("its weights or its mask do not have its shape");
    }
    if conv.depthwise && layer.mask.is_some() {
        return Err("a depthwise layer cannot be pruned");
    }
    let covers = |(transform, channels): (&ChannelTransform, usize)| match transform {
        ChannelTransform::BatchNorm { gamma, beta, mean, variance } => {
            [gamma, beta, mean, variance].iter().all(|values| values.len() >= channels)
        }
        ChannelTransform::Bias(bias) => bias.len() >= channels,
        ChannelTransform::Scale(_) => true,
    };
    if layer.transforms.len() != channels.len()
        || !layer.transforms.iter().zip(channels).all(covers)
    {
        return Err("it needs statistics for every channel of every level");
    }
    if !layer.weights.iter().all(|weight| weight.is_finite()) {
        return Err("some of its weights are not finite numbers");
    }
    Ok(())
}
