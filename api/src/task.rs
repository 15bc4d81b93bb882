//! Tasks, which workers and agents claim and hold under a lease.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::job::{EpochMetrics, Progress};
use crate::measurement::{FaultKind, MeasurementReport};
use crate::results::TrainOutcome;
use crate::spec::JobSpec;
use crate::words::words;
use crate::{Hash, Time};

/// The longest that a claim waits for a task.
pub const MAX_WAIT_SECONDS: u32 = 30;

/// The tasks that a process can take.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Skill {
    /// A worker's. `device` says what it trains on, for people to read.
    Train { device: String },
    /// An agent's.
    Measure { board: String },
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Claim {
    /// Chosen by the process when it starts.
    pub worker: Uuid,
    pub name: String,
    pub skill: Skill,
    /// Chosen afresh for each claim. Repeating a claim whose answer was lost gives the same task.
    pub lease: Uuid,
    /// How long to wait for a task, up to 30.
    #[serde(default)]
    pub wait_seconds: u32,
}

/// A task as its holder sees it.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Task {
    pub id: Uuid,
    /// Absent when the task belongs to a regression run.
    pub job: Option<Uuid>,
    pub lease: Uuid,
    /// The lease passes on unless it is renewed within this time.
    pub lease_seconds: f64,
    /// From 1.
    pub attempt: u32,
    pub work: Work,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case")]
pub enum Work {
    Train(Box<TrainTask>),
    Measure(MeasureTask),
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct TrainTask {
    pub spec: JobSpec,
    /// The dataset's file.
    pub dataset: Hash,
    /// The last checkpoint that any holder saved.
    pub checkpoint: Option<Hash>,
    /// The float weights of the job that `spec.init_from` names.
    pub init_weights: Option<Hash>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct MeasureTask {
    pub board: String,
    /// The model file.
    pub model: Hash,
    /// Raw pixels at the model's input size, one image after another.
    pub samples: Hash,
    /// An ELF file to run in place of the agent's own firmware.
    pub firmware: Option<Hash>,
}

/// Renews a lease, and carries what has happened since the last renewal.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Renewal {
    pub lease: Uuid,
    pub progress: Option<Progress>,
    #[serde(default)]
    pub metrics: Vec<EpochMetrics>,
    #[serde(default)]
    pub log: Vec<String>,
    /// How many lines were sent under this lease before these, so that a repeat adds none twice.
    #[serde(default)]
    pub log_offset: u32,
    /// An uploaded artifact that replaces the task's checkpoint.
    pub checkpoint: Option<Hash>,
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "snake_case", deny_unknown_fields)]
pub enum Outcome {
    Trained(Box<TrainOutcome>),
    Measured(Box<MeasurementReport>),
    Failed(Failure),
    /// The holder is stopping. The task is queued again, and no attempt is counted.
    HandedBack,
}

words! {
    FailureKind {
        /// Another attempt may work, so the task is retried a bounded number of times.
        Transient = "transient",
        Permanent = "permanent",
        /// Permanent, and the fault of the model or firmware that was being measured.
        Candidate = "candidate",
    }
}

impl From<FaultKind> for FailureKind {
    fn from(kind: FaultKind) -> Self {
        match kind {
            FaultKind::Board => Self::Transient,
            FaultKind::Candidate => Self::Candidate,
        }
    }
}

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Failure {
    pub kind: FailureKind,
    /// The cause and, on a line that starts with `help:`, a way out.
    pub message: String,
}

/// Ends a lease. Sending it again changes nothing.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Finish {
    pub lease: Uuid,
    pub outcome: Outcome,
}

/// A worker or an agent that has been heard from.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Worker {
    pub id: Uuid,
    pub name: String,
    pub skill: Skill,
    pub online: bool,
    /// The task that it holds, and that task's job.
    pub task: Option<Uuid>,
    pub job: Option<Uuid>,
    pub last_seen_at: Time,
}

/// The tasks of one kind that are not done.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Backlog {
    pub queued: u64,
    pub running: u64,
    /// Processes online that take these tasks.
    pub online: u64,
}

#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Queue {
    pub train: Backlog,
    /// By board.
    pub measure: std::collections::BTreeMap<String, Backlog>,
}
