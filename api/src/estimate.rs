//! What a job would make, known before it trains.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::FieldError;
use crate::spec::JobSpec;

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Estimate {
    pub spec: JobSpec,
    pub model_bytes: u64,
    pub ram_bytes: u64,
    pub levels: Vec<LevelEstimate>,
    /// One for each of the job's boards.
    pub boards: Vec<BoardFit>,
    /// Why the job would be refused. Empty if the model fits every board.
    pub errors: Vec<FieldError>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LevelEstimate {
    pub sparsity: f64,
    pub width_fraction: f64,
    pub macs: u64,
    /// From the cost model.
    pub predicted_instructions: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BoardFit {
    pub board: String,
    pub fits: bool,
    pub free_flash_bytes: u64,
    pub free_ram_bytes: u64,
    /// For each level, from the cost model.
    pub predicted_ms: Vec<f64>,
}
