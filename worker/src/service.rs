//! Takes training tasks from a server.

use std::io::Write;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use nestling_api::job::{EpochMetrics, Phase, Progress};
use nestling_api::lease::{Claimant, Interruption, Lease, Stop};
use nestling_api::results::TrainOutcome;
use nestling_api::task::{FailureKind, Outcome, Skill, TrainTask, Work};
use nestling_api::{Client, Hash};
use nestling_datasets::Dataset;

use crate::device::{Compute, Preference};
use crate::error::{Result, WorkerError};
use crate::job::{Host, Job};

/// How long a worker that takes one task waits for its server, while it holds a cluster's node.
const ONCE_PATIENCE: Duration = Duration::from_secs(60);

#[derive(Clone, Debug)]
pub struct Options {
    pub device: Preference,
    /// Take at most one task, and do not wait for one.
    pub once: bool,
    pub checkpoint_interval: Duration,
}

impl Default for Options {
    fn default() -> Self {
        Self { device: Preference::Auto, once: false, checkpoint_interval: Duration::from_secs(30) }
    }
}

/// Works until `stop` is set, when the task in hand is checkpointed and handed back.
pub fn run(client: Client, options: &Options, stop: Stop) -> Result<()> {
    let compute = Compute::choose(options.device)?;
    tracing::info!("the worker trains on {}", compute.name);
    let skill = Skill::Train { device: compute.name.clone() };
    let claimant = Claimant::new(client, skill, stop.clone());
    let mut worker =
        Worker { compute, checkpoint_interval: options.checkpoint_interval, dataset: None };
    if options.once {
        check_scratch()?;
        return claimant.claim(0, ONCE_PATIENCE)?.map_or(Ok(()), |lease| worker.serve(lease));
    }
    while await_scratch(&stop)
        && let Some(lease) = claimant.next()?
    {
        if let Err(error) = worker.serve(lease) {
            tracing::warn!(%error, "the task's end could not be reported");
        }
    }
    Ok(())
}

/// A worker that cannot store a dataset claims nothing, or it would fail every job in the queue.
fn await_scratch(stop: &Stop) -> bool {
    let mut pause = Duration::from_millis(250);
    while let Err(error) = check_scratch() {
        tracing::warn!("waiting: {error}");
        if stop.sleep(pause) {
            return false;
        }
        pause = (2 * pause).min(Duration::from_secs(60));
    }
    true
}

fn check_scratch() -> Result<()> {
    let written = tempfile::tempfile().and_then(|mut file| file.write_all(&vec![1; 1 << 20]));
    written.map_err(|cause| WorkerError::NoScratch { folder: std::env::temp_dir(), cause })
}

struct Worker {
    compute: Compute,
    checkpoint_interval: Duration,
    /// The last dataset, since jobs on one dataset tend to come together.
    dataset: Option<(Hash, Dataset)>,
}

impl Worker {
    fn serve(&mut self, lease: Lease) -> Result<()> {
        let Work::Train(task) = lease.task().work.clone() else {
            lease.fail(FailureKind::Transient, "a worker was given a task that is not training")?;
            return Ok(());
        };
        // A panic fails one job, not the worker.
        match catch_unwind(AssertUnwindSafe(|| self.train(&task, &lease))) {
            Ok(Ok(outcome)) => lease.finish(Outcome::Trained(Box::new(outcome))),
            Ok(Err(WorkerError::Interrupted(_))) => lease.hand_back(),
            Ok(Err(WorkerError::Server(_))) if lease.interruption().is_some() => lease.hand_back(),
            Ok(Err(
                error
                @ (WorkerError::Io(_) | WorkerError::Server(_) | WorkerError::Outdated { .. }),
            )) => lease.fail(FailureKind::Transient, error.to_string()),
            Ok(Err(error)) => lease.fail(FailureKind::Permanent, error.to_string()),
            Err(panic) => {
                let text = panic
                    .downcast_ref::<String>()
                    .map(String::as_str)
                    .or(panic.downcast_ref::<&str>().copied());
                lease.fail(
                    FailureKind::Transient,
                    format!("the worker panicked: {}", text.unwrap_or("no message")),
                )
            }
        }?;
        Ok(())
    }

    fn train(&mut self, task: &TrainTask, lease: &Lease) -> Result<TrainOutcome> {
        lease.progress(Progress::phase(Phase::Preparing));
        let dataset = match self.dataset.take().filter(|(hash, _)| *hash == task.dataset) {
            Some((_, dataset)) => dataset,
            None => {
                // The folder goes at once and the open file stays, so a killed worker leaves nothing.
                let folder = tempfile::Builder::new().prefix("nestling-worker-").tempdir()?;
                let path = folder.path().join("dataset");
                lease.download_to(&task.dataset, &path)?;
                Dataset::open(&path)?
            }
        };
        let (_, dataset) = self.dataset.insert((task.dataset.clone(), dataset));
        let download =
            |hash: &Option<Hash>| hash.as_ref().map(|hash| lease.download(hash)).transpose();
        let (checkpoint, init_weights) =
            (download(&task.checkpoint)?, download(&task.init_weights)?);

        let job = Job {
            spec: &task.spec,
            dataset,
            checkpoint: checkpoint.as_deref(),
            init_weights: init_weights.as_deref(),
        };
        let trained =
            job.run(&self.compute, &Held { lease, checkpoint_interval: self.checkpoint_interval })?;
        Ok(TrainOutcome {
            model: lease.upload(&trained.model)?,
            weights: lease.upload(&trained.weights)?,
            samples: lease.upload(&trained.samples)?,
            model_bytes: trained.model.len() as u64,
            ram_bytes: trained.ram_bytes,
            levels: trained.levels,
            cascade: trained.cascade,
        })
    }
}

struct Held<'a> {
    lease: &'a Lease,
    checkpoint_interval: Duration,
}

impl Host for Held<'_> {
    fn progress(&self, progress: Progress) {
        self.lease.progress(progress);
    }

    fn metrics(&self, metrics: EpochMetrics) {
        self.lease.metrics(metrics);
    }

    fn log(&self, line: String) {
        self.lease.log(line);
    }

    fn interruption(&self) -> Option<Interruption> {
        self.lease.interruption()
    }

    fn checkpoint_interval(&self) -> Duration {
        self.checkpoint_interval
    }

    fn save_checkpoint(&self, bytes: &[u8]) -> Result<()> {
        Ok(self.lease.save_checkpoint(bytes)?)
    }
}
