//! Jobs, and how far along they are.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::Time;
use crate::spec::{JobRequest, JobSpec};
use crate::words::words;

words! {
    JobState {
        Queued = "queued",
        Training = "training",
        Measuring = "measuring",
        Succeeded = "succeeded",
        Failed = "failed",
        Cancelled = "cancelled",
    }
}

impl JobState {
    pub fn is_final(self) -> bool {
        matches!(self, Self::Succeeded | Self::Failed | Self::Cancelled)
    }
}

/// One training run, followed by a measurement on each of its boards.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Job {
    pub id: Uuid,
    pub name: String,
    pub state: JobState,
    /// Why it failed.
    pub error: Option<String>,
    /// What must happen before it can go on.
    pub waiting_for: Option<String>,
    pub dataset_name: String,
    pub spec: JobSpec,
    /// As it was submitted. Submit it again to run the job again.
    pub request: JobRequest,
    pub progress: Option<Progress>,
    /// Its model, once it is trained.
    pub model: Option<Uuid>,
    /// The int8 test quality of its best level.
    pub best_quality: Option<f64>,
    pub study: Option<Uuid>,
    pub created_at: Time,
    pub started_at: Option<Time>,
    pub finished_at: Option<Time>,
}

words! {
    /// What a running task is doing.
    Phase {
        Preparing = "preparing",
        Training = "training",
        Compiling = "compiling",
        Scoring = "scoring",
        Flashing = "flashing",
        Measuring = "measuring",
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Progress {
    pub phase: Phase,
    /// Steps done in this phase, out of `steps`, which is 0 if they are not counted.
    pub step: u64,
    pub steps: u64,
    /// The epoch under way, from 1 to `epochs`. Both are 0 outside training.
    pub epoch: u32,
    pub epochs: u32,
    pub images_per_second: Option<f64>,
    pub seconds_left: Option<f64>,
}

impl Progress {
    /// The start of a phase.
    pub fn phase(phase: Phase) -> Self {
        Self {
            phase,
            step: 0,
            steps: 0,
            epoch: 0,
            epochs: 0,
            images_per_second: None,
            seconds_left: None,
        }
    }
}

/// How training stood at the end of an epoch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct EpochMetrics {
    /// From 1. An epoch that is run again after a resume replaces the earlier record.
    pub epoch: u32,
    /// The dense pass, where the method has one besides its levels.
    pub dense: Option<PassMetrics>,
    pub levels: Vec<PassMetrics>,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PassMetrics {
    /// The mean training loss, if the pass ran in this epoch.
    pub loss: Option<f64>,
    /// Float quality on the validation split, if it was scored in this epoch.
    pub validation: Option<f64>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct LogLine {
    pub at: Time,
    pub message: String,
}
