//! From a graph to the layers of a model file, each with its place in the arena.

use nestling_runtime::LayerKind;
use nestling_runtime::format::{self, Extent, Fusion, LayerRecord};

use crate::arena::{Arena, Place};
use crate::calibrate::zero_points;
use crate::check::{inputs, readers};
use crate::graph::{Conv, Graph, IMAGE, Node, Op};
use crate::{CompileError, fuse};

pub(crate) struct Program {
    /// One for each node, complete but for the file offsets.
    pub records: Vec<LayerRecord>,
    /// The arena offset of the outputs.
    pub results: u32,
    pub arena_bytes: u32,
}

/// What a level whose network is `slimmed` uses of node `index`, if it keeps all the weights.
pub(crate) fn extent(slimmed: &Graph, index: usize) -> Extent {
    let node = &slimmed.nodes[index];
    Extent {
        channels: slimmed.shape(node.input).channels as u16,
        output_channels: node.shape.channels as u16,
        weights: slimmed.matrix(node).map_or(0, |matrix| matrix.elements()) as u32,
    }
}

/// Lowers a checked graph. `is_sparse` tells which nodes' matrices are stored as NestedCSR.
pub(crate) fn lower(
    graph: &Graph,
    is_sparse: impl Fn(usize) -> bool,
) -> Result<Program, CompileError> {
    let zero_points = zero_points(graph);
    let record = |(index, node): (usize, &Node)| LayerRecord {
        zero_point: zero_points[node.input],
        wide: graph.outputs.contains(&(index + 1)).into(),
        ..unplaced(graph, node, is_sparse(index))
    };
    let mut records: Vec<LayerRecord> = graph.nodes.iter().enumerate().map(record).collect();
    fuse::choose(graph, &mut records);

    let (arena, results, tensors) = lifetimes(graph, &records);
    let plan = arena.plan();
    let arena_bytes = u32::try_from(plan.bytes())
        .map_err(|_| CompileError::network("it needs more than 4 GiB of RAM"))?;
    let offset = |tensor: usize| tensors[tensor].map_or(format::IMAGE, |at| plan.offset(at) as u32);
    for (index, (record, node)) in records.iter_mut().zip(&graph.nodes).enumerate() {
        (record.input, record.output) = (offset(node.input), offset(index + 1));
        record.other = inputs(node).nth(1).map_or(0, offset);
    }
    Ok(Program { records, results: plan.offset(results) as u32, arena_bytes })
}

fn unplaced(graph: &Graph, node: &Node, sparse: bool) -> LayerRecord {
    let from = graph.shape(node.input);
    let window = |conv: Conv| [conv.kernel, conv.stride, conv.padding].map(|size| size as u8);
    let (kind, [kernel, stride, padding]) = match node.op {
        Op::Conv(conv) if conv.depthwise => (LayerKind::Depthwise, window(conv)),
        Op::Conv(conv) if sparse => (LayerKind::Sparse, window(conv)),
        Op::Conv(conv) => (LayerKind::Dense, window(conv)),
        Op::Add(_) => (LayerKind::Add, [1, 1, 0]),
        Op::MaxPool => (LayerKind::MaxPool, [2, 2, 0]),
        Op::GlobalAveragePool => (LayerKind::GlobalAveragePool, [1, 1, 0]),
        Op::GlobalMaxPool => (LayerKind::GlobalMaxPool, [1, 1, 0]),
    };
    LayerRecord {
        kind: kind as u8,
        kernel,
        stride,
        padding,
        height: from.height as u16,
        width: from.width as u16,
        channels: from.channels as u16,
        output_channels: node.shape.channels as u16,
        input: if node.input == IMAGE { format::IMAGE } else { 0 },
        ..LayerRecord::default()
    }
}

/// The arena to be planned, the place of the outputs, and that of every tensor but the image.
fn lifetimes(graph: &Graph, records: &[LayerRecord]) -> (Arena, Place, Vec<Option<Place>>) {
    let mut arena = Arena::default();
    let bytes_of =
        |outputs: &[usize]| outputs.iter().map(|&id| records[id - 1].output_bytes()).sum();
    let results = arena.allocate(bytes_of(&graph.outputs));
    let mut tensors = vec![None];
    while let Some(node) = graph.nodes.get(tensors.len() - 1) {
        let index = tensors.len() - 1;
        let bytes = records[index].output_bytes();
        let in_place = matches!(records[index].kind(), LayerKind::Add | LayerKind::Depthwise);
        let spent = inputs(node).filter(|_| in_place).find(|&input| {
            readers(graph, input).all(|(reader, _)| reader <= index)
                && bytes <= records[input - 1].output_bytes()
        });
        let outputs = if let Some(fusion) = Fusion::starting(&records[index..]) {
            let strip = arena.allocate(fusion.buffer_bytes());
            vec![strip, strip, arena.allocate(records[index + 2].output_bytes())]
        } else if let Some(output) = graph.outputs.iter().position(|&id| id == index + 1) {
            vec![results.after(bytes_of(&graph.outputs[..output]))]
        } else if let Some(input) = spent.and_then(|id| tensors[id]) {
            vec![arena.overwrite(input, bytes)]
        } else {
            vec![arena.allocate(bytes)]
        };
        let scratch = records[index..][..outputs.len()].iter().map(LayerRecord::scratch_bytes);
        let uses = inputs(node).filter_map(|input| tensors[input]).chain(outputs.iter().copied());
        arena.step(scratch.max().unwrap_or(0), uses);
        tensors.extend(outputs.into_iter().map(Some));
    }
    arena.step(0, [results]);
    (arena, results, tensors)
}
