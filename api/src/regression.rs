//! Regression runs: a candidate measured against a baseline on one board.

use std::fmt;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::board::{Source, grouped};
use crate::measurement::MeasurementReport;
use crate::words::words;
use crate::{Hash, Time};

/// How long past its deadline a run may go on while its board is at work on it.
pub const OVERTIME_SECONDS: u32 = 3600;

/// The candidate is the baseline with its model, its firmware or both replaced.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct RegressionRequest {
    /// The id of a model, or of its job.
    pub model: Option<Uuid>,
    /// An ELF file, as `POST /firmware` named it.
    pub firmware: Option<Hash>,
    /// A baseline's name, or the id of a model, of a job or of an earlier run's candidate.
    pub baseline: String,
    /// By default `emulated`.
    pub board: Option<String>,
    #[serde(default)]
    pub thresholds: Thresholds,
    /// Whether a pass moves the named baseline to the candidate.
    #[serde(default)]
    pub promote: bool,
    /// Shown in the history: a commit, for instance.
    pub label: Option<String>,
    /// How long to wait for the board before the run ends as `unmeasured`. By default 600. A board
    /// that has begun the run, and stays online, gets up to an hour more to finish it.
    pub timeout_seconds: Option<u32>,
}

/// How much worse the candidate may be.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Thresholds {
    /// In percent, at each level, on top of measured noise.
    pub max_slowdown: f64,
    /// In percentage points of int8 test quality, at each level.
    pub max_quality_drop: f64,
    /// In percent, of the firmware and the model together.
    pub max_flash_growth: f64,
    /// In percent, at each level, with the stack.
    pub max_ram_growth: f64,
}

impl Default for Thresholds {
    fn default() -> Self {
        Self {
            max_slowdown: 2.0,
            max_quality_drop: 1.0,
            max_flash_growth: 2.0,
            max_ram_growth: 2.0,
        }
    }
}

words! {
    RegressionState {
        Queued = "queued",
        Measuring = "measuring",
        Passed = "passed",
        Regressed = "regressed",
        /// The board was offline or at fault, or the run was cancelled.
        Unmeasured = "unmeasured",
    }
}

impl RegressionState {
    pub fn is_final(self) -> bool {
        !matches!(self, Self::Queued | Self::Measuring)
    }
}

/// A model on a firmware.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Subject {
    pub model: Uuid,
    pub job: Uuid,
    /// The job's.
    pub name: String,
    /// Absent for the agent's own.
    pub firmware: Option<Hash>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Regression {
    pub id: Uuid,
    pub label: Option<String>,
    pub state: RegressionState,
    pub board: String,
    pub source: Source,
    pub baseline_name: Option<String>,
    pub baseline: Subject,
    pub candidate: Subject,
    pub thresholds: Thresholds,
    /// Whether this run moved the named baseline.
    pub promoted: bool,
    /// Why it is unmeasured.
    pub error: Option<String>,
    pub waiting_for: Option<String>,
    /// The verdict. It passes if they all do.
    pub checks: Vec<Check>,
    /// What a reader of the verdict should know.
    pub notes: Vec<String>,
    pub created_at: Time,
    pub deadline: Time,
    pub finished_at: Option<Time>,
}

words! {
    /// What a check looks at.
    Aspect {
        /// The candidate runs, and its outputs equal the host's.
        Outputs = "outputs",
        /// It has every level that the baseline has.
        Levels = "levels",
        Latency = "latency",
        Quality = "quality",
        Flash = "flash",
        Ram = "ram",
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Check {
    pub aspect: Aspect,
    /// Absent when it is about the whole model.
    pub level: Option<u32>,
    pub passed: bool,
    pub message: String,
    /// In cycles or instructions, fractions of 1, or bytes.
    pub baseline: Option<f64>,
    pub candidate: Option<f64>,
    /// The worst figure that would pass.
    pub limit: Option<f64>,
    /// The layers that got slower, the worst first, when a latency check fails.
    pub layers: Vec<LayerChange>,
}

impl Check {
    /// Such as `level 0 latency`.
    pub fn title(&self) -> String {
        match self.level {
            Some(level) => format!("level {level} {}", self.aspect),
            None => self.aspect.to_string(),
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LayerChange {
    pub name: String,
    /// 0 for a layer that the baseline lacks.
    pub baseline: u64,
    pub candidate: u64,
}

impl fmt::Display for LayerChange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}: {} to {}", self.name, grouped(self.baseline), grouped(self.candidate))
    }
}

/// What the board reported for each side of a run.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct RegressionMeasurements {
    pub baseline: Option<MeasurementReport>,
    pub candidate: Option<MeasurementReport>,
}

/// A name for a subject on one board.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Baseline {
    pub name: String,
    pub board: String,
    pub subject: Subject,
    /// The run that moved it here, if one did.
    pub regression: Option<Uuid>,
    pub updated_at: Time,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct BaselineRequest {
    /// The id of a model, or of its job.
    pub model: Uuid,
    pub firmware: Option<Hash>,
}

words! {
    ReportFormat {
        Junit = "junit",
        Markdown = "markdown",
    }
}
