//! What a detector's outputs mean.
//!
//! Each head has two outputs over one grid of cells. For each of a cell's anchors in turn, the first
//! holds logits (background, then every class; softmax gives the scores) and the second holds the
//! offsets `x, y, w, h`. An anchor is centred on its cell, and all lengths are fractions of the input:
//!
//! ```text
//! centre = anchor centre + CENTRE_VARIANCE * (x, y) * anchor size
//! size   = anchor size * exp(SIZE_VARIANCE * (w, h))
//! ```

use serde::{Deserialize, Serialize};

use crate::graph::Graph;

pub const ANCHORS_PER_CELL: usize = 3;
pub const BOX_OFFSETS: usize = 4;
pub const CENTRE_VARIANCE: f32 = 0.1;
pub const SIZE_VARIANCE: f32 = 0.2;

/// For each head, the width and height of its anchors.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Anchors(pub Vec<[[f32; 2]; ANCHORS_PER_CELL]>);

impl Anchors {
    /// Square, wide and tall anchors of two cells, for a detector that has seen no boxes.
    /// `None` if `graph` is a classifier.
    pub fn unfitted(graph: &Graph) -> Option<Self> {
        let head = |outputs: &[usize]| {
            let size = (2.0 / graph.shape(outputs[0]).width as f32).min(0.7);
            [[size, size], [size * 1.4, size / 1.4], [size / 1.4, size * 1.4]]
        };
        (graph.outputs.len() > 1).then(|| Self(graph.outputs.chunks(2).map(head).collect()))
    }

    /// Every anchor as centre x, centre y, width and height: by head, row, column and then anchor.
    pub fn boxes(&self, graph: &Graph) -> Vec<[f32; 4]> {
        let mut boxes = Vec::new();
        for (sizes, outputs) in self.0.iter().zip(graph.outputs.chunks(2)) {
            let grid = graph.shape(outputs[0]);
            for cell in 0..grid.pixels() {
                let x = ((cell % grid.width) as f32 + 0.5) / grid.width as f32;
                let y = ((cell / grid.width) as f32 + 0.5) / grid.height as f32;
                boxes.extend(sizes.map(|[width, height]| [x, y, width, height]));
            }
        }
        boxes
    }
}
