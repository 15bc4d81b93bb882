//! Trained models, as users read about them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::board::{Board, DoesNotFit, Source};
use crate::dataset::{Bounds, DatasetTask, ImageSize};
use crate::measurement::{DeviceIdentity, FirmwareIdentity, LayerTiming, Spread};
use crate::results::{Cascade, ClassPrecision, Quality};
use crate::{Hash, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Model {
    pub id: Uuid,
    pub job: Uuid,
    /// Of its file.
    pub sha256: Hash,
    pub bytes: u64,
    /// Its arena.
    pub ram_bytes: u64,
    pub task: DatasetTask,
    pub classes: Vec<String>,
    pub input_size: ImageSize,
    pub channels: u32,
}

impl Model {
    /// The image lies outside the arena, so a board must hold both.
    pub fn check_fit(&self, board: &Board) -> Result<(), DoesNotFit> {
        let image = self.input_size.height * self.input_size.width * self.channels;
        board.check_fit(self.bytes, self.ram_bytes + u64::from(image))
    }
}

/// All that is known of a job's model.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Results {
    pub model: Model,
    /// From the costliest to the cheapest.
    pub levels: Vec<LevelResult>,
    /// The boards that have measured it.
    pub boards: Vec<BoardResult>,
    pub cascade: Option<Cascade>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LevelResult {
    pub level: u32,
    pub sparsity: f64,
    /// Below 1 only in a slimmable model.
    pub width_fraction: f64,
    pub macs: u64,
    /// On the test split.
    pub quality: Quality,
    pub validation: Option<Quality>,
    /// A classifier's int8 test counts, by true and then by predicted class. Up to 1,000 classes.
    pub confusion: Option<Vec<Vec<u32>>>,
    pub average_precision: Option<Vec<ClassPrecision>>,
    pub measurements: Vec<Measurement>,
}

/// The cost of one inference. Hardware fills one pair of these fields, and an emulator the other.
#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Cost {
    pub cycles: Option<u64>,
    pub latency_ms: Option<f64>,
    pub instructions: Option<u64>,
    pub estimated_ms: Option<f64>,
}

impl Cost {
    /// `count` is in the unit of the board's source.
    pub fn on(board: &Board, count: u64) -> Self {
        let (count, time) = (Some(count), Some(board.milliseconds(count)));
        match board.source() {
            Source::Hardware => Self { cycles: count, latency_ms: time, ..Self::default() },
            Source::Emulator => Self { instructions: count, estimated_ms: time, ..Self::default() },
        }
    }

    /// Cycles or instructions.
    pub fn count(self) -> Option<u64> {
        self.cycles.or(self.instructions)
    }

    /// Measured or estimated.
    pub fn milliseconds(self) -> Option<f64> {
        self.latency_ms.or(self.estimated_ms)
    }
}

/// One level on one board. The cost is the median of the runs.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Measurement {
    pub board: String,
    pub source: Source,
    #[serde(flatten)]
    pub cost: Cost,
    /// What `estimated_ms` assumes.
    pub assumption: Option<String>,
    pub runs: u32,
    /// In cycles or instructions, as are the layers.
    pub spread: Spread,
    pub layers: Vec<LayerTiming>,
    pub stack_bytes: u64,
    /// Whether the level meets its target, on the board of the job's budget.
    pub meets_target: Option<bool>,
}

/// What a board found that holds for every level.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BoardResult {
    pub board: String,
    pub source: Source,
    pub device: DeviceIdentity,
    pub firmware: FirmwareIdentity,
    /// The firmware and the model file.
    pub flash_bytes: u64,
    /// The arena, the firmware's static data and the stack.
    pub peak_ram_bytes: u64,
    pub measured_at: Time,
}

/// Asks for a job's model to be measured on one more board, or again.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MeasureRequest {
    pub board: String,
}

/// A board that the service knows.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BoardStatus {
    pub name: String,
    pub description: String,
    pub source: Source,
    pub core: String,
    pub clock_hz: u32,
    /// What its estimated times assume.
    pub assumption: Option<String>,
    pub flash_bytes: u64,
    pub ram_bytes: u64,
    /// What the firmware leaves for a model.
    pub free_flash_bytes: u64,
    pub free_ram_bytes: u64,
    /// Whether an agent serves it now.
    pub online: bool,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Layer {
    pub index: u32,
    pub name: String,
    pub kind: String,
    /// For each level.
    pub macs: Vec<u64>,
    /// Whether levels mask its weights.
    pub has_mask: bool,
}

/// One layer's masks at every level.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Mask {
    /// The grid of blocks. Rows are output channels.
    pub rows: u32,
    pub columns: u32,
    /// The rows and columns of weights in a block.
    pub block: [u32; 2],
    pub levels: u32,
    /// For each block, row by row, how many levels keep it. Level `k` keeps depths above `k`.
    pub depths: Vec<u32>,
}

/// What the int8 model makes of an image at one level.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Prediction {
    pub level: u32,
    pub sparsity: f64,
    /// A classifier's, the likeliest first.
    pub classes: Vec<PredictedClass>,
    /// A detector's, the surest first.
    pub boxes: Vec<PredictedBox>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PredictedClass {
    pub class: String,
    pub score: f32,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct PredictedBox {
    pub class: String,
    pub score: f32,
    /// On the image that was sent.
    pub bounds: Bounds,
}
