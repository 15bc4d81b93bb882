//! What a device agent reports after it has timed a model on a board.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::board::Source;

/// Every level of one model, timed on one board.
///
/// Counts are cycles where `source` is `hardware`, and instructions where it is `emulator`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct MeasurementReport {
    pub board: String,
    pub source: Source,
    pub device: DeviceIdentity,
    pub firmware: FirmwareIdentity,
    /// The SHA-256 of the model file, in hex.
    pub model_sha256: String,
    /// The firmware and the model file.
    pub flash_bytes: u64,
    /// The arena, the input, the firmware's static data and the deepest stack of any level.
    pub peak_ram_bytes: u64,
    /// In the model's order.
    pub levels: Vec<LevelTiming>,
}

/// The very device that was measured, and the state that it reported.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct DeviceIdentity {
    /// The chip and its probe, or QEMU's version and machine.
    pub description: String,
    /// The chip's serial number.
    pub serial: Option<String>,
    /// The core's clock, as its registers give it. An emulator has none.
    pub clock_hz: Option<u32>,
    pub instruction_cache: bool,
    pub data_cache: bool,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct FirmwareIdentity {
    /// The SHA-256 of the bytes that were flashed, in hex.
    pub sha256: String,
    pub flash_bytes: u64,
    /// Its static data, without the stack.
    pub ram_bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LevelTiming {
    /// How many inferences were timed, after the warm-up.
    pub runs: u32,
    /// One whole inference, from pixels to outputs.
    pub total: Spread,
    /// From runs of their own, so that reading the clock between layers is not in `total`.
    pub layers: Vec<LayerTiming>,
    pub stack_bytes: u64,
}

#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LayerTiming {
    pub name: String,
    pub count: Spread,
}

/// A count over several runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Spread {
    pub median: u64,
    pub min: u64,
    pub max: u64,
}

impl Spread {
    /// `None` without any count. Of two middle counts, the median is the greater.
    pub fn of(counts: impl IntoIterator<Item = u64>) -> Option<Self> {
        let mut counts: Vec<u64> = counts.into_iter().collect();
        counts.sort_unstable();
        Some(Self { min: *counts.first()?, max: *counts.last()?, median: counts[counts.len() / 2] })
    }
}

/// Why a board gave no measurement.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum FaultKind {
    /// The board, its probe or the emulator is at fault. Another try may succeed.
    Board,
    /// The model or the firmware is at fault: it is invalid, does not fit, crashes, hangs, sets a
    /// wrong clock, or gives outputs that differ from the host's. Another try would end the same.
    Candidate,
}
