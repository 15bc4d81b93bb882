//! Shares a level's sparsity among the layers by what their blocks are worth and what they cost.
//!
//! Worth is the LAMP score: a block's squared norm over the sum of all at least as large in its
//! layer. It needs no scale, and no layer loses its best block. A level keeps blocks in falling order
//! of worth over the root of cost, until it would be slower or larger than with uniform sparsity.

use nestling_compiler::graph::{Conv, Graph, Op};
use nestling_compiler::mask::{Block, kept_blocks, squared_norms};
use nestling_compiler::{CompileError, footprint};

use crate::masks::Scores;

/// The instructions that one more block adds to each prunable layer, by the cost model.
pub fn block_costs(graph: &Graph, block: Block) -> Result<Vec<f64>, CompileError> {
    let sparsities = [0.5, 0.9];
    let instructions = footprint(graph, &sparsities, block)?.node_instructions;
    let cost = |(index, node): (usize, _)| {
        let blocks = block.grid(graph.matrix(node)?).elements();
        let added = kept_blocks(blocks, sparsities[0]) - kept_blocks(blocks, sparsities[1]);
        let cost = instructions[0][index].saturating_sub(instructions[1][index]) as f64
            / added.max(1) as f64;
        matches!(node.op, Op::Conv(Conv { prunable: true, .. })).then_some(cost.max(1.0))
    };
    Ok(graph.nodes.iter().enumerate().filter_map(cost).collect())
}

/// For each layer, its sparsity at each of `levels`. All levels cut one order, so they nest.
pub fn by_layer(layers: &[Scores], costs: &[f64], block: Block, levels: &[f64]) -> Vec<Vec<f64>> {
    let mut order = Vec::new();
    let mut sizes = Vec::new();
    for (index, (layer, cost)) in layers.iter().zip(costs).enumerate() {
        let mut norms = squared_norms(&layer.values, layer.shape, block);
        norms.sort_unstable_by(|a, b| b.total_cmp(a));
        let mut larger = norms[0];
        order.extend(norms[1..].iter().map(|norm| {
            larger += norm;
            (norm / larger.max(f32::MIN_POSITIVE) / cost.sqrt() as f32, index as u32)
        }));
        sizes.push(norms.len());
    }
    order.sort_by(|a, b| b.0.total_cmp(&a.0));

    let mut sparsities = vec![Vec::new(); layers.len()];
    for &level in levels {
        // Every layer starts with its best block.
        let mut kept = vec![1; layers.len()];
        let uniform = sizes.iter().map(|&size| kept_blocks(size, level) - 1);
        let mut budget: f64 =
            uniform.clone().zip(costs).map(|(blocks, cost)| blocks as f64 * cost).sum();
        for &(_, layer) in &order[..uniform.sum()] {
            budget -= costs[layer as usize];
            if budget < -0.5 {
                break;
            }
            kept[layer as usize] += 1;
        }
        for ((sparsities, kept), &size) in sparsities.iter_mut().zip(kept).zip(&sizes) {
            sparsities.push(1.0 - f64::from(kept) / size as f64);
        }
    }
    sparsities
}
