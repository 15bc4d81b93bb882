//! Quality against latency, across jobs.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::board::Source;
use crate::model::Cost;
use crate::results::Metric;
use crate::spec::{Arch, Method};

/// The models of one dataset on one board.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Pareto {
    pub dataset: Uuid,
    pub board: String,
    pub source: Source,
    /// What estimated times assume.
    pub assumption: Option<String>,
    /// One for each level of each model.
    pub points: Vec<ParetoPoint>,
    /// Cascades, at their mean cost. They displace no level from the front.
    pub cascade_points: Vec<ParetoPoint>,
    pub front: FrontStorage,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ParetoPoint {
    pub job: Uuid,
    pub name: String,
    pub model: Uuid,
    pub study: Option<Uuid>,
    pub arch: Arch,
    pub method: Method,
    pub width: f64,
    /// The classes that the job kept, if not all. Each such set has a front of its own.
    pub classes: Option<Vec<String>>,
    /// A cascade starts at the model's cheapest level, and has that level's figures here.
    pub level: u32,
    pub sparsity: f64,
    pub width_fraction: f64,
    /// A cascade's.
    pub threshold: Option<f64>,
    pub metric: Metric,
    /// Of the int8 model on the test split.
    pub quality: f64,
    /// Empty if the model is too big for the board to have measured it.
    #[serde(flatten)]
    pub cost: Cost,
    /// The cost model's figure for such a model.
    pub predicted_ms: Option<f64>,
    pub model_bytes: u64,
    pub ram_bytes: u64,
    pub fits: bool,
    /// It fits, and no other that fits is as good on both axes and better on one.
    pub optimal: bool,
}

/// What it takes to ship the whole front.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct FrontStorage {
    /// Those with a level on the front.
    pub models: Vec<Uuid>,
    /// Their files, added up.
    pub bytes: u64,
    /// The largest of their arenas.
    pub ram_bytes: u64,
    /// Whether they fit the flash together.
    pub fits: bool,
}

/// A dataset and a board that have measured models.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct ParetoChoice {
    pub dataset: Uuid,
    pub dataset_name: String,
    pub board: String,
    pub models: u64,
}
