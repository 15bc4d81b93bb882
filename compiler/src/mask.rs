//! Nested masks from the L2 ranking of a matrix's blocks.

use serde::{Deserialize, Serialize};

use crate::graph::MatrixShape;

/// The weights that are kept or pruned together: `rows` output channels by `columns` columns.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Block {
    pub rows: usize,
    pub columns: usize,
}

impl Block {
    /// The block that the SMLAD kernels are written for.
    pub const PAIR: Self = Self { rows: 1, columns: 2 };

    /// How many blocks cover `matrix` each way. Those at its far edges may be cut short.
    pub fn grid(self, matrix: MatrixShape) -> MatrixShape {
        MatrixShape {
            rows: matrix.rows.div_ceil(self.rows),
            columns: matrix.columns.div_ceil(self.columns),
        }
    }
}

/// How many of `blocks` a level of this sparsity keeps: at least one.
pub fn kept_blocks(blocks: usize, sparsity: f64) -> usize {
    (blocks - (sparsity * blocks as f64).round() as usize).max(1)
}

/// One layer's masks at every level. Level 0 is the least sparse.
///
/// Each block stores how many levels keep it, so the masks nest by construction.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct NestedMask {
    matrix: MatrixShape,
    block: Block,
    depths: Vec<u8>,
}

impl NestedMask {
    /// Keeps the blocks of greatest L2 norm at each of `sparsities`, which must not fall.
    /// Of two equal blocks, the earlier is kept.
    pub fn rank(weights: &[f32], matrix: MatrixShape, block: Block, sparsities: &[f64]) -> Self {
        let norms = squared_norms(weights, matrix, block);
        // The bits of a float that is not negative order as it does; inverted, the greatest is first.
        let key = |(index, norm): (usize, &f32)| u64::from(!norm.to_bits()) << 32 | index as u64;
        let mut keys: Vec<u64> = norms.iter().enumerate().map(key).collect();
        let mut depths = vec![0; keys.len()];
        for &sparsity in sparsities {
            // Each level selects among the survivors of the last, so nothing is sorted in full.
            let kept = kept_blocks(depths.len(), sparsity);
            if kept < keys.len() {
                keys.select_nth_unstable(kept);
                keys.truncate(kept);
            }
            keys.iter().for_each(|&key| depths[key as u32 as usize] += 1);
        }
        Self { matrix, block, depths }
    }

    /// The mask with these [`depths`](Self::depths), if there is one for each block.
    pub fn from_depths(matrix: MatrixShape, block: Block, depths: Vec<u8>) -> Option<Self> {
        (depths.len() == block.grid(matrix).elements()).then_some(Self { matrix, block, depths })
    }

    pub fn matrix(&self) -> MatrixShape {
        self.matrix
    }

    pub fn block(&self) -> Block {
        self.block
    }

    /// For each block, row by row, the number of levels that keep it.
    pub fn depths(&self) -> &[u8] {
        &self.depths
    }

    /// 1 for each weight that `level` keeps and 0 for the others, in the matrix's order.
    pub fn factors(&self, level: usize) -> Vec<f32> {
        let across = self.block.grid(self.matrix).columns;
        let mut factors = vec![0.0; self.matrix.elements()];
        for (row, factors) in factors.chunks_mut(self.matrix.columns).enumerate() {
            let depths = &self.depths[row / self.block.rows * across..];
            for (factors, &depth) in factors.chunks_mut(self.block.columns).zip(depths) {
                factors.fill(f32::from(usize::from(depth) > level));
            }
        }
        factors
    }
}

/// The squared L2 norm of each block, row by row.
pub fn squared_norms(weights: &[f32], matrix: MatrixShape, block: Block) -> Vec<f32> {
    let grid = block.grid(matrix);
    let mut norms = vec![0.0; grid.elements()];
    for (row, weights) in weights.chunks(matrix.columns).enumerate() {
        let norms = &mut norms[row / block.rows * grid.columns..];
        for (norm, weights) in norms.iter_mut().zip(weights.chunks(block.columns)) {
            *norm += weights.iter().map(|weight| weight * weight).sum::<f32>();
        }
    }
    norms
}
