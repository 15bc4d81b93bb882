//! The size of the model that a spec would make.

use nestling_api::FieldError;
use nestling_api::board::{Board, DoesNotFit};
use nestling_api::dataset::DatasetSummary;
use nestling_api::spec::JobSpec;
use nestling_compiler::graph::{Graph, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::trained::Level;
use nestling_compiler::{arch, footprint_by_layer};

use crate::error::{Error, Result};

pub struct Network(Graph);

pub struct Size {
    pub model_bytes: u64,
    pub ram_bytes: u64,
    input_bytes: u64,
    /// For each level.
    pub macs: Vec<u64>,
    /// For each level, by the cost model.
    pub instructions: Vec<u64>,
}

impl Size {
    /// The image lies outside the arena, so a board must hold both.
    pub fn check_fit(&self, board: &Board) -> Result<(), DoesNotFit> {
        board.check_fit(self.model_bytes, self.ram_bytes + self.input_bytes)
    }
}

impl Network {
    pub fn new(spec: &JobSpec, dataset: &DatasetSummary) -> Result<Self> {
        let [height, width] = spec.input_size.map(|side| side as usize);
        let input = Shape::new(height, width, dataset.channels as usize);
        let classes = spec.classes.as_ref().unwrap_or(&dataset.classes).len();
        let graph = arch::build(spec.arch.as_str(), spec.width, input, classes)
            .map_err(|error| FieldError::new("input_size", error.to_string()))?;
        Ok(Self(graph))
    }

    /// The size with the levels of `spec`.
    pub fn size(&self, spec: &JobSpec) -> Result<Size> {
        let block = Block { rows: spec.block[0] as usize, columns: spec.block[1] as usize };
        let level = |(at, &sparsity)| Level { sparsity, width: spec.width_fraction(at) };
        let levels: Vec<Level> = spec.sparsities.iter().enumerate().map(level).collect();
        let footprint = footprint_by_layer(&self.0, &levels, block, |at, _| levels[at].sparsity)
            .map_err(|error| {
                Error::field("width", error.to_string(), "make the network smaller")
            })?;
        Ok(Size {
            model_bytes: footprint.model_bytes as u64,
            ram_bytes: footprint.arena_bytes as u64,
            input_bytes: self.0.input.elements() as u64,
            macs: footprint.macs,
            instructions: footprint.instructions,
        })
    }
}
