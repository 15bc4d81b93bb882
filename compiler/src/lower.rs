//! From a graph to the layers of a model file, each with its place in the arena.

use std::ops::Range;

use nestling_runtime::LayerKind;
use nestling_runtime::format::{self, Extent, LayerRecord};

use crate::CompileError;
use crate::arena::{Arena, Place};
use crate::check::{inputs, readers};
use crate::graph::{Conv, Graph, IMAGE, Op, Shape};

/// A wide tensor that a strided depthwise layer shrinks at once is made a few channels at a time
/// when it and its input would take more than this.
const TENSOR_BUDGET: usize = 256 * 1024;
/// Each slice gathers the input again, so slices are no thinner than this.
const SLICE_CHANNELS: usize = 8;

/// One layer of the file: some or all of a node's output channels.
pub(crate) struct Step {
    pub node: usize,
    pub name: String,
    pub channels: Range<usize>,
    /// Complete but for the zero point and the file offsets.
    pub record: LayerRecord,
}

impl Step {
    /// What a level uses whose network is `slimmed`, if it keeps all the weights.
    pub fn extent(&self, slimmed: &Graph) -> Extent {
        let node = &slimmed.nodes[self.node];
        let rows = node.shape.channels.min(self.channels.end).saturating_sub(self.channels.start);
        let channels = match self.record.kind() {
            LayerKind::Dense | LayerKind::Sparse => slimmed.shape(node.input).channels,
            _ => rows,
        };
        let weights = slimmed.matrix(node).map_or(0, |matrix| rows * matrix.columns);
        Extent { channels: channels as u16, output_channels: rows as u16, weights: weights as u32 }
    }
}

pub(crate) struct Program {
    pub steps: Vec<Step>,
    /// The arena offset of the outputs.
    pub results: u32,
    pub arena_bytes: u32,
}

/// Lowers a checked graph. `is_sparse` tells which nodes' matrices are stored as NestedCSR.
pub(crate) fn lower(
    graph: &Graph,
    is_sparse: impl Fn(usize) -> bool,
) -> Result<Program, CompileError> {
    let mut lowering = Lowering::new(graph);
    let mut index = 0;
    while index < graph.nodes.len() {
        if let Some(channels) = slice_channels(graph, index) {
            lowering.sliced(index, channels, is_sparse(index));
            index += 2;
        } else {
            lowering.whole(index, is_sparse(index));
            index += 1;
        }
    }
    lowering.finish()
}

fn planar_bytes(shape: Shape) -> usize {
    let Shape { height, width, channels } = shape;
    nestling_runtime::Shape { height, width, channels }.arena_bytes()
}

/// How many channels at a time node `index` and the next should run on, if not all.
fn slice_channels(graph: &Graph, index: usize) -> Option<usize> {
    let (expand, shrink) = (&graph.nodes[index], graph.nodes.get(index + 1)?);
    let fusable = matches!(expand.op, Op::Conv(Conv { kernel: 1, depthwise: false, .. }))
        && matches!(shrink.op, Op::Conv(Conv { stride: 2.., depthwise: true, .. }))
        && readers(graph, index + 1).map(|(reader, _)| reader).eq([index + 1]);
    let [input, wide, output] =
        [graph.shape(expand.input), expand.shape, shrink.shape].map(planar_bytes);
    let plane = wide / expand.shape.channels;
    let room = TENSOR_BUDGET.saturating_sub(input + output) / plane;
    let channels = (room / SLICE_CHANNELS).max(1) * SLICE_CHANNELS;
    (fusable && input + wide > TENSOR_BUDGET && output + channels * plane < wide)
        .then_some(channels)
}

struct Lowering<'a> {
    graph: &'a Graph,
    arena: Arena,
    results: Place,
    /// Where each tensor is. The image is not in the arena.
    tensors: Vec<Option<Place>>,
    /// Each with its input, other input and output.
    steps: Vec<(Step, [Option<Place>; 3])>,
}

impl<'a> Lowering<'a> {
    fn new(graph: &'a Graph) -> Self {
        let mut arena = Arena::default();
        let values: usize = graph.outputs.iter().map(|&id| graph.shape(id).elements()).sum();
        let results = arena.allocate(2 * values);
        Self { graph, arena, results, tensors: vec![None], steps: Vec::new() }
    }

    fn whole(&mut self, index: usize, sparse: bool) {
        let (graph, node) = (self.graph, &self.graph.nodes[index]);
        let bytes = planar_bytes(node.shape);
        let in_place = matches!(node.op, Op::Add(_) | Op::Conv(Conv { depthwise: true, .. }));
        let spent = inputs(node).find(|&input| {
            readers(graph, input).all(|(reader, _)| reader <= index)
                && bytes <= planar_bytes(graph.shape(input))
        });
        let output = if let Some(output) = graph.outputs.iter().position(|&id| id == index + 1) {
            let before = graph.outputs[..output].iter().map(|&id| graph.shape(id).elements());
            self.results.after(2 * before.sum::<usize>())
        } else if let Some(input) = spent.filter(|_| in_place).and_then(|id| self.tensors[id]) {
            self.arena.overwrite(input, bytes)
        } else {
            self.arena.allocate(bytes)
        };
        let other = inputs(node).nth(1).and_then(|other| self.tensors[other]);
        let places = [self.tensors[node.input], other, Some(output)];
        self.push(index, 0..node.shape.channels, sparse, places);
        self.tensors.push(Some(output));
    }

    fn sliced(&mut self, index: usize, channels: usize, sparse: bool) {
        let (expand, shrink) = (&self.graph.nodes[index], &self.graph.nodes[index + 1]);
        let output = self.arena.allocate(planar_bytes(shrink.shape));
        for first in (0..expand.shape.channels).step_by(channels) {
            let slice = first..expand.shape.channels.min(first + channels);
            let wide = Shape { channels: slice.len(), ..expand.shape };
            let wide = Some(self.arena.allocate(planar_bytes(wide)));
            let part = output.after(planar_bytes(Shape { channels: first, ..shrink.shape }));
            self.push(index, slice.clone(), sparse, [self.tensors[expand.input], None, wide]);
            self.push(index + 1, slice, false, [wide, None, Some(part)]);
        }
        self.tensors.extend([None, Some(output)]);
    }

    fn push(&mut self, index: usize, part: Range<usize>, sparse: bool, places: [Option<Place>; 3]) {
        let node = &self.graph.nodes[index];
        let from = self.graph.shape(node.input);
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
        let record = LayerRecord {
            kind: kind as u8,
            kernel,
            stride,
            padding,
            wide: self.graph.outputs.contains(&(index + 1)).into(),
            height: from.height as u16,
            width: from.width as u16,
            channels: if kind == LayerKind::Depthwise { part.len() } else { from.channels } as u16,
            output_channels: part.len() as u16,
            input: if node.input == IMAGE { format::IMAGE } else { 0 },
            ..LayerRecord::default()
        };
        let name = match part.len() == node.shape.channels {
            true => node.name.clone(),
            false => format!("{}[{part:?}]", node.name),
        };
        self.arena.step(record.scratch_bytes(), places.into_iter().flatten());
        self.steps.push((Step { node: index, name, channels: part, record }, places));
    }

    fn finish(mut self) -> Result<Program, CompileError> {
        self.arena.step(0, [self.results]);
        let plan = self.arena.plan();
        let arena_bytes = u32::try_from(plan.bytes())
            .map_err(|_| CompileError::network("it needs more than 4 GiB of RAM"))?;
        let place = |(mut step, [input, other, output]): (Step, [Option<Place>; 3])| {
            let offset = |place: Option<Place>| place.map(|place| plan.offset(place) as u32);
            step.record.input = offset(input).unwrap_or(format::IMAGE);
            step.record.other = offset(other).unwrap_or(0);
            step.record.output = offset(output).unwrap_or(0);
            step
        };
        let steps = self.steps.into_iter().map(place).collect();
        Ok(Program { steps, results: plan.offset(self.results) as u32, arena_bytes })
    }
}
