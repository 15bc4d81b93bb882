//! Chooses the blocks that run fused over rows, to keep their wide tensors out of the arena.
//!
//! Strips overlap by a row or two, which is computed twice. So a block is fused only if it would
//! otherwise set the arena's size, and then in as few strips as that allows.

use nestling_runtime::LayerKind;
use nestling_runtime::format::{Fusion, IMAGE, LayerRecord};

use crate::check::readers;
use crate::graph::Graph;

/// No time is spent to get the arena below this, which the Nucleo's DTCM holds beside the firmware.
const SMALL_ENOUGH: usize = 112 * 1024;
/// With fewer rows in a strip, the overlap would add over a quarter to the first layer.
const LEAST_ROWS: usize = 2 * Fusion::ROW_STEP;

type Block = [LayerRecord; Fusion::LAYERS];

/// Sets `strip_rows` where it pays.
pub(crate) fn choose(graph: &Graph, records: &mut [LayerRecord]) {
    let (mut blocks, mut index, mut limit) = (Vec::new(), 0, SMALL_ENOUGH);
    while index < records.len() {
        let feeds_only_next =
            |node: usize| readers(graph, node + 1).map(|(reader, _)| reader).eq([node + 1]);
        match records[index..].first_chunk().filter(|block| fused(block, LEAST_ROWS).is_some()) {
            Some(block) if feeds_only_next(index) && feeds_only_next(index + 1) => {
                limit = limit.max(unfused(block).min(fused(block, LEAST_ROWS).unwrap_or(0)));
                blocks.push((index, *block));
                index += Fusion::LAYERS;
            }
            _ => (limit, index) = (limit.max(alone(&records[index])), index + 1),
        }
    }
    for (index, block) in blocks.into_iter().filter(|(_, block)| unfused(block) > limit) {
        let height = usize::from(block[2].height);
        let evenly = (2..=height).map(|strips| height.div_ceil(strips));
        let mut rows = evenly.map(|rows| rows.next_multiple_of(Fusion::ROW_STEP));
        let fits = |&rows: &usize| fused(&block, rows).is_some_and(|bytes| bytes <= limit);
        records[index].strip_rows = rows.find(fits).unwrap_or(0) as u16;
    }
}

/// The bytes that a layer needs while it runs, without those of tensors that only wait.
fn alone(layer: &LayerRecord) -> usize {
    let input = if layer.input == IMAGE { 0 } else { layer.input_shape().arena_bytes() };
    let output = if layer.kind() == LayerKind::Depthwise { 0 } else { layer.output_bytes() };
    layer.scratch_bytes() + input + output
}

fn unfused(block: &Block) -> usize {
    let [expand, depthwise, project] = block;
    // Where the shapes allow a residual, the input is taken to wait for it.
    let input = expand.input_shape();
    let waiting = if input == project.output_shape() { input.arena_bytes() } else { 0 };
    alone(expand).max(waiting + alone(depthwise).max(alone(project)))
}

fn fused(block: &Block, rows: usize) -> Option<usize> {
    let strip = Fusion::new(block, rows)?.buffer_bytes();
    let scratch = block.iter().map(LayerRecord::scratch_bytes).max()?;
    Some(scratch + block[0].input_shape().arena_bytes() + strip + block[2].output_bytes())
}
