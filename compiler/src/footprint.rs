//! What a network will cost, known before it is trained.

use nestling_runtime::format::nested_csr::{BLOCK_BYTES, MORE};
use nestling_runtime::format::{Extent, LayerRecord};
use nestling_runtime::{ALIGNMENT, LayerKind};

use crate::anchors::Anchors;
use crate::cost::{Load, Work};
use crate::graph::{Conv, Graph, Op};
use crate::lower::{extent, lower};
use crate::mask::{Block, kept_blocks};
use crate::trained::Level;
use crate::{CompileError, check, cost, file};

/// What a class's name is taken to need.
const NAME_BYTES: usize = 16;

#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Footprint {
    /// An estimate, good to about 1 %: the names and the masks are not known yet.
    pub model_bytes: usize,
    /// Exact.
    pub arena_bytes: usize,
    /// For each level.
    pub macs: Vec<u64>,
    /// For each level, the predicted instructions of a run on a Cortex-M7. Those of a detector
    /// take in the finding of its boxes.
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
    let densities: Vec<Vec<f64>> = (0..graph.nodes.len())
        .map(|node| (0..levels.len()).map(|level| density(level, node)).collect())
        .collect();
    let program = lower(graph, |node| densities[node].iter().any(|&density| density < 1.0))?;
    let (records, classes) = (&program.records, check::classes(graph)?);
    let anchors = Anchors::unfitted(graph);

    let layer_bytes = |(node, record): (usize, &LayerRecord)| {
        let parameters = levels.len() * (size_of::<Extent>() + 4 * record.parameter_words());
        let weights = weight_bytes(record, block, &densities[node]).next_multiple_of(ALIGNMENT);
        parameters + weights + graph.nodes[node].name.len() + 1
    };
    let mut footprint = Footprint {
        model_bytes: file::table_bytes(graph, levels.len(), records.len())
            + records.iter().enumerate().map(layer_bytes).sum::<usize>()
            + anchors.as_ref().map_or(0, |anchors| file::detector(anchors).len())
            + NAME_BYTES * classes,
        arena_bytes: program.arena_bytes as usize,
        macs: Vec::new(),
        instructions: Vec::new(),
        node_instructions: Vec::new(),
    };
    for (index, level) in levels.iter().enumerate() {
        let slimmed = graph.slimmed(level.width);
        let load =
            |node| load(&records[node], extent(&slimmed, node), block, &densities[node][index..]);
        let loads: Vec<Load> = (0..records.len()).map(load).collect();
        let macs = |(record, load): (&LayerRecord, &Load)| {
            u64::from(load.extent.weights) * record.output_shape().pixels() as u64
        };
        footprint.macs.push(records.iter().zip(&loads).map(macs).sum());
        let work = cost::of_layers(records, &loads, anchors.is_some().then_some(classes));
        let instructions = work.iter().map(Work::instructions).map(|count| count as u64);
        footprint.instructions.push(instructions.clone().sum());
        footprint.node_instructions.push(instructions.take(records.len()).collect());
    }
    Ok(footprint)
}

/// What to expect of a level that keeps the first of `densities`. The rest are the sparser levels'.
fn load(record: &LayerRecord, extent: Extent, block: Block, densities: &[f64]) -> Load {
    let (rows, pairs) = (f64::from(extent.output_channels), record.pairs(extent.channels.into()));
    let choices = (2 * pairs).div_ceil(block.columns) as f64;
    let weights = (f64::from(extent.weights) * densities[0]).round() as u32;
    Load {
        extent: Extent { weights, ..extent },
        blocks: rows * row_blocks(record, pairs, block, densities),
        filled_rows: rows * (1.0 - (1.0 - densities[0]).powf(choices)),
    }
}

/// The 1x2 blocks that the file is expected to have in a row of `pairs` pairs of columns.
fn row_blocks(record: &LayerRecord, pairs: usize, block: Block, densities: &[f64]) -> f64 {
    // The share of pairs whose halves are pruned apart. Each half may join at a level of its own.
    let apart = match (block.columns % 2, record.kernel > 1 && record.channels % 2 == 1) {
        (0, false) => 0.0,
        _ => 1.0 / block.columns as f64,
    };
    let sparser = densities[1..].iter().chain(&[0.0]);
    let joining = densities.iter().zip(sparser).map(|(kept, sparser)| (kept - sparser).max(0.0));
    let blocks = |share: f64| {
        let share = share + apart * share * (1.0 - share);
        // A block of zeros is needed wherever a whole step's reach is empty.
        let empty = (1.0 - share).powi(i8::MAX.into());
        let bridges = if share > 0.0 { share * empty / (1.0 - empty) } else { 0.0 };
        share * pairs as f64 + bridges * pairs.saturating_sub(i8::MAX as usize) as f64
    };
    joining.map(blocks).sum()
}

fn weight_bytes(record: &LayerRecord, block: Block, densities: &[f64]) -> usize {
    let rows = usize::from(record.output_channels);
    let pairs = record.pairs(record.channels.into());
    match record.kind() {
        LayerKind::Dense => rows.div_ceil(2) * pairs * 4,
        LayerKind::Depthwise => rows * usize::from(record.kernel).pow(2),
        LayerKind::Sparse => {
            let blocks =
                (rows as f64 * row_blocks(record, pairs, block, densities)).ceil() as usize;
            blocks * BLOCK_BYTES + rows * densities.len() + blocks / usize::from(MORE)
        }
        _ => 0,
    }
}
