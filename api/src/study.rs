//! Studies: grids of jobs, summed up over their seeds.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::Time;
use crate::board::Source;
use crate::model::Cost;
use crate::results::Metric;
use crate::spec::{Allocation, JobRequest, Method};
use crate::words::words;

/// One job for each combination of the axes. An axis that is left out takes its value from `job`.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct StudyRequest {
    pub name: Option<String>,
    /// What the jobs have in common.
    pub job: JobRequest,
    #[serde(default)]
    pub widths: Vec<f64>,
    #[serde(default)]
    pub methods: Vec<Method>,
    /// `single-sparse` makes one job for each sparsity in any set.
    #[serde(default)]
    pub sparsity_sets: Vec<Vec<f64>>,
    #[serde(default)]
    pub allocations: Vec<Allocation>,
    #[serde(default)]
    pub seeds: Vec<u64>,
}

words! {
    StudyState {
        Queued = "queued",
        Running = "running",
        Succeeded = "succeeded",
        /// Every job has ended, and at least one failed.
        Failed = "failed",
        Cancelled = "cancelled",
    }
}

impl StudyState {
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Queued | Self::Running)
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobCounts {
    pub total: u64,
    pub queued: u64,
    pub running: u64,
    pub succeeded: u64,
    pub failed: u64,
    pub cancelled: u64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Study {
    pub id: Uuid,
    pub name: String,
    pub state: StudyState,
    pub dataset: Uuid,
    pub dataset_name: String,
    pub request: StudyRequest,
    pub jobs: JobCounts,
    /// One for each level of each configuration that has a trained model. Empty in lists.
    pub rows: Vec<StudyRow>,
    pub created_at: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct StudyRow {
    pub method: Method,
    pub width: f64,
    /// All the levels of the configuration.
    pub sparsities: Vec<f64>,
    pub allocation: Allocation,
    pub level: u32,
    pub sparsity: f64,
    pub width_fraction: f64,
    /// The trained jobs, one for each seed.
    pub jobs: Vec<Uuid>,
    pub metric: Metric,
    /// Test quality.
    pub float: OverSeeds,
    pub int8: OverSeeds,
    /// The largest over the seeds.
    pub model_bytes: u64,
    pub ram_bytes: u64,
    /// For each board that measured it, the mean over the seeds.
    pub costs: Vec<BoardCost>,
}

impl StudyRow {
    /// Its method, with whatever else tells it from the others of `rows` at its width.
    pub fn configuration(&self, rows: &[StudyRow]) -> String {
        let mut name = self.method.to_string();
        let differs =
            |other: &StudyRow| other.method == self.method && other.sparsities != self.sparsities;
        if self.method != Method::SingleSparse && rows.iter().any(differs) {
            let sparsities: Vec<String> = self.sparsities.iter().map(f64::to_string).collect();
            name = format!("{name} {}", sparsities.join("/"));
        }
        if self.allocation != Allocation::Uniform {
            name = format!("{name} {}", self.allocation);
        }
        name
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct OverSeeds {
    pub mean: f64,
    /// The sample standard deviation, given two seeds or more.
    pub deviation: Option<f64>,
    pub min: f64,
    pub max: f64,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct BoardCost {
    pub board: String,
    pub source: Source,
    #[serde(flatten)]
    pub cost: Cost,
}

words! {
    ExportFormat {
        Csv = "csv",
        Json = "json",
        Markdown = "markdown",
    }
}
