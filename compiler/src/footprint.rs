//! What a network will cost, known before it is trained.

use nestling_runtime::format::nested_csr::{BLOCK_BYTES, MORE};
use nestling_runtime::format::{Extent, LayerRecord};
use nestling_runtime::{ALIGNMENT, LayerKind};

use crate::anchors::Anchors;
use crate::graph::{Conv, Graph, Op};
use crate::lower::{Step, lower};
use crate::mask::{Block, kept_blocks};
use crate::trained::Level;
use crate::{CompileError, check, cost, file};

/// What a class's name is taken to need.
const NAME_BYTES: usize = 16;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Footprint {
    /// An estimate, since names and long gaps between blocks are not known yet. With 1x2 blocks it
    /// is good to about 1 %.
    pub model_bytes: usize,
    /// Exact.
    pub arena_bytes: usize,
    /// For each level.
    pub macs: Vec<u64>,
    /// For each level, the predicted instructions of a run on a Cortex-M7.
    pub instructions: Vec<u64>,
    /// The same for each level and each of the graph's nodes.
    pub node_instructions: Vec<Vec<u64>>,
}

/// The footprint with every prunable layer at each of `sparsities`. `[0.0]` is a dense model.
pub fn footprint(
    graph: &Graph,
    sparsities: &[f64],
    block: Block,
) -> Result<Footprint, CompileError> {
    let levels: Vec<Level> = sparsities.iter().copied().map(Level::sparse).collect();
    footprint_by_layer(graph, &levels, block, |level, _| sparsities[level])
}

/// The footprint of levels that may be slimmed, with the prunable nodes at `sparsity(level, node)`.
pub fn footprint_by_layer(
    graph: &Graph,
    levels: &[Level],
    block: Block,
    sparsity: impl Fn(usize, usize) -> f64,
) -> Result<Footprint, CompileError> {
    check::graph(graph)?;
    check::levels(levels)?;
    if block.rows == 0 || block.columns == 0 {
        return Err(CompileError::network("a block needs at least one row and one column"));
    }
    // The share of a node's weights that a level keeps.
    let density = |level: usize, index: usize| match (
        graph.nodes[index].op,
        graph.matrix(&graph.nodes[index]),
    ) {
        (Op::Conv(Conv { prunable: true, depthwise: false, .. }), Some(matrix)) => {
            let blocks = block.grid(matrix).elements();
            kept_blocks(blocks, sparsity(level, index).clamp(0.0, 1.0)) as f64 / blocks as f64
        }
        _ => 1.0,
    };
    let densities = |node| (0..levels.len()).map(|level| density(level, node)).collect::<Vec<_>>();
    let program = lower(graph, |node| densities(node).iter().any(|&density| density < 1.0))?;

    let layer_bytes = |step: &Step| {
        let parameters = size_of::<Extent>() + 4 * step.record.parameter_words();
        let weights = weight_bytes(&step.record, block, &densities(step.node));
        levels.len() * parameters + weights.next_multiple_of(ALIGNMENT) + step.name.len() + 1
    };
    let mut footprint = Footprint {
        model_bytes: file::table_bytes(graph, levels.len(), program.steps.len())
            + program.steps.iter().map(layer_bytes).sum::<usize>()
            + Anchors::unfitted(graph).map_or(0, |anchors| file::detector(&anchors).len())
            + NAME_BYTES * check::classes(graph)?,
        arena_bytes: program.arena_bytes as usize,
        macs: Vec::new(),
        instructions: Vec::new(),
        node_instructions: Vec::new(),
    };
    for (index, level) in levels.iter().enumerate() {
        let slimmed = graph.slimmed(level.width);
        let (mut macs, mut by_node) = (0, vec![0; graph.nodes.len()]);
        for step in &program.steps {
            let mut extent = step.extent(&slimmed);
            let density = density(index, step.node);
            let weights = f64::from(extent.weights) * density;
            macs += weights.round() as u64 * step.record.output_shape().pixels() as u64;
            extent.weights = weights.round() as u32;
            by_node[step.node] += cost::layer(&step.record, extent) as u64;
        }
        footprint.macs.push(macs);
        footprint.instructions.push(by_node.iter().sum());
        footprint.node_instructions.push(by_node);
    }
    Ok(footprint)
}

fn weight_bytes(record: &LayerRecord, block: Block, densities: &[f64]) -> usize {
    let rows = usize::from(record.output_channels);
    let pairs = record.pairs(record.channels.into());
    match record.kind() {
        LayerKind::Dense => rows.div_ceil(2) * pairs * 4,
        LayerKind::Depthwise => rows * usize::from(record.kernel).pow(2),
        LayerKind::Sparse => {
            // Where blocks do not line up with the pairs, a pair may be stored once for each half.
            let aligned = block.columns.is_multiple_of(2)
                && (record.kernel == 1 || record.channels.is_multiple_of(2));
            let blocks = (rows * pairs) as f64 * densities[0] * if aligned { 1.0 } else { 2.0 };
            let blocks = blocks.ceil() as usize;
            blocks * BLOCK_BYTES + rows * densities.len() + blocks / usize::from(MORE)
        }
        _ => 0,
    }
}
