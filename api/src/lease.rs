//! Claiming a task and holding it: the part that workers and agents share.
//!
//! ```no_run
//! # use nestling_api::{Client, lease::{Claimant, Stop}, task::{Outcome, Skill}};
//! # fn main() -> Result<(), nestling_api::ClientError> {
//! let client = Client::new("http://127.0.0.1:8080", None);
//! let skill = Skill::Measure { board: "emulated".into() };
//! let claimant = Claimant::new(client, skill, Stop::default());
//! while let Some(lease) = claimant.next()? {
//!     lease.log("starting");
//!     lease.finish(Outcome::HandedBack)?;
//! }
//! # Ok(()) }
//! ```

use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread;
use std::time::{Duration, Instant};

use uuid::Uuid;

use crate::client::Result;
use crate::job::{EpochMetrics, Progress};
use crate::task::{Claim, Failure, FailureKind, Finish, Outcome, Renewal, Skill, Task};
use crate::{Client, ClientError, Hash};

/// The status with which the server says that a lease has passed on.
const LOST: u16 = 409;
/// The status with which the server says that a task was cancelled or deleted.
const CANCELLED: u16 = 410;
/// The status of a fault in the server.
const FAULT: u16 = 500;
/// How long a process that is stopping still tries to reach the server.
const STOP_GRACE: Duration = Duration::from_secs(3);
/// Short, because a claim under way delays stopping.
const LONG_POLL_SECONDS: u32 = 2;
const REPORT_INTERVAL: Duration = Duration::from_millis(500);

/// A flag that asks a process to wind down. Clones share it.
#[derive(Clone, Debug, Default)]
pub struct Stop(Arc<AtomicBool>);

impl Stop {
    pub fn set(&self) {
        self.0.store(true, Ordering::SeqCst);
    }

    pub fn is_set(&self) -> bool {
        self.0.load(Ordering::SeqCst)
    }

    /// The flag itself, for a signal handler to set.
    pub fn flag(&self) -> Arc<AtomicBool> {
        Arc::clone(&self.0)
    }

    /// Sleeps for `time`, or until the flag is set. Returns whether it is.
    pub fn sleep(&self, time: Duration) -> bool {
        let start = Instant::now();
        while !self.is_set() && start.elapsed() < time {
            thread::sleep(time.saturating_sub(start.elapsed()).min(Duration::from_millis(50)));
        }
        self.is_set()
    }

    /// Repeats `request` while the server is away. Gives up soon after the flag is set.
    pub fn retry<T>(&self, request: impl FnMut() -> Result<T>) -> Result<T> {
        self.retry_for(Duration::MAX, request)
    }

    fn retry_for<T>(&self, limit: Duration, mut request: impl FnMut() -> Result<T>) -> Result<T> {
        let start = Instant::now();
        let (mut pause, mut stopped, mut warned) = (Duration::from_millis(100), None, false);
        loop {
            match request() {
                Err(error) if error.is_transient() && start.elapsed() < limit => {
                    if !std::mem::replace(&mut warned, true) {
                        let text = error.to_string();
                        tracing::warn!("{}; retrying", text.lines().next().unwrap_or_default());
                    }
                    if self.sleep(pause) {
                        if stopped.get_or_insert_with(Instant::now).elapsed() > STOP_GRACE {
                            return Err(error);
                        }
                        thread::sleep(Duration::from_millis(250));
                    }
                    pause = (pause * 2).min(Duration::from_secs(2));
                }
                other => return other,
            }
        }
    }
}

/// A process that takes tasks.
pub struct Claimant {
    client: Client,
    id: Uuid,
    name: String,
    skill: Skill,
    stop: Stop,
}

impl Claimant {
    /// It is named after its host and process.
    pub fn new(client: Client, skill: Skill, stop: Stop) -> Self {
        let host = std::fs::read_to_string("/proc/sys/kernel/hostname")
            .or_else(|_| std::env::var("HOSTNAME"))
            .unwrap_or_else(|_| "localhost".to_owned());
        let name = format!("{}:{}", host.trim(), std::process::id());
        Self { client, id: Uuid::new_v4(), name, skill, stop }
    }

    /// Waits for a task, through restarts and faults of the server. `None` means that `stop` was set.
    pub fn next(&self) -> Result<Option<Lease>> {
        while !self.stop.is_set() {
            match self.claim(LONG_POLL_SECONDS, Duration::MAX) {
                Ok(None) => {}
                Err(error) if error.status() == Some(FAULT) => {
                    tracing::warn!("the server failed to answer a claim; retrying");
                    self.stop.sleep(Duration::from_secs(LONG_POLL_SECONDS.into()));
                }
                other => return other,
            }
        }
        Ok(None)
    }

    /// Asks once. It waits up to `wait_seconds` for a task, and `patience` for an absent server.
    pub fn claim(&self, wait_seconds: u32, patience: Duration) -> Result<Option<Lease>> {
        let claim = Claim {
            worker: self.id,
            name: self.name.clone(),
            skill: self.skill.clone(),
            lease: Uuid::new_v4(),
            wait_seconds,
        };
        let task = self.stop.retry_for(patience, || {
            if self.stop.is_set() { Ok(None) } else { self.client.post("/tasks/claim", &claim) }
        })?;
        let lease = task.map(|task| Lease::hold(self.client.clone(), task, self.stop.clone()));
        // Dropping a lease hands its task back.
        Ok(lease.filter(|_| !self.stop.is_set()))
    }
}

impl Drop for Claimant {
    fn drop(&mut self) {
        // Without this farewell the server would list it as online for a while longer.
        let _ = self.client.delete(&format!("/workers/{}", self.id));
    }
}

/// Why a holder should leave its task.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum Interruption {
    /// Save a checkpoint if there is one to save, then [hand the task back](Lease::hand_back).
    #[error("the process is stopping")]
    Stopping,
    /// Drop the lease.
    #[error("the task was cancelled")]
    Cancelled,
    /// Drop the lease.
    #[error("the lease has passed to another holder")]
    Lost,
}

/// A claimed task. A thread renews the lease and sends reports until it ends.
///
/// Its requests are retried while the server is away. Dropping it hands the task back or, during
/// a panic, fails this attempt.
pub struct Lease {
    shared: Arc<Shared>,
    /// Dropped to end the renewing thread.
    renewing: Option<mpsc::Sender<()>>,
}

struct Shared {
    client: Client,
    task: Task,
    stop: Stop,
    unsent: Mutex<Renewal>,
    /// Held across a renewal, so that reports arrive in order.
    sending: Mutex<()>,
    ended: Mutex<Option<Interruption>>,
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Shared {
    fn renew(&self) -> Result<()> {
        let _sending = lock(&self.sending);
        let sent = lock(&self.unsent).clone();
        let answer = self.client.post::<()>(&format!("/tasks/{}/renew", self.task.id), &sent);
        if !answer.as_ref().is_err_and(ClientError::is_transient) {
            // A report that was refused goes too, or it would block every later renewal.
            let mut unsent = lock(&self.unsent);
            unsent.metrics.drain(..sent.metrics.len());
            unsent.log.drain(..sent.log.len());
            unsent.log_offset += sent.log.len() as u32;
            unsent.progress.take_if(|progress| Some(*progress) == sent.progress);
            unsent.checkpoint.take_if(|hash| Some(&*hash) == sent.checkpoint.as_ref());
        }
        self.note_end(answer)
    }

    /// Records a cancellation or a lost lease, neither of which is the holder's error.
    fn note_end(&self, answer: Result<()>) -> Result<()> {
        let interruption = match answer.as_ref().err().and_then(ClientError::status) {
            Some(LOST) => Interruption::Lost,
            Some(CANCELLED) => Interruption::Cancelled,
            _ => return answer,
        };
        *lock(&self.ended) = Some(interruption);
        Ok(())
    }

    fn has_news(&self) -> bool {
        let unsent = lock(&self.unsent);
        unsent.progress.is_some() || !unsent.metrics.is_empty() || !unsent.log.is_empty()
    }

    fn keep_renewing(&self, alive: &mpsc::Receiver<()>) {
        let period = Duration::from_secs_f64((self.task.lease_seconds / 4.0).clamp(0.05, 2.0));
        let mut last = Instant::now();
        while alive.recv_timeout(period.min(REPORT_INTERVAL)) == Err(RecvTimeoutError::Timeout)
            && lock(&self.ended).is_none()
        {
            if self.has_news() || last.elapsed() >= period {
                match self.renew() {
                    Ok(()) => last = Instant::now(),
                    Err(error) if error.is_transient() => tracing::debug!(%error, "cannot renew"),
                    Err(error) => tracing::warn!(%error, "a renewal was refused"),
                }
            }
        }
    }
}

impl Lease {
    fn hold(client: Client, task: Task, stop: Stop) -> Self {
        let unsent = Mutex::new(Renewal { lease: task.lease, ..Renewal::default() });
        let (sending, ended) = Default::default();
        let shared = Arc::new(Shared { client, task, stop, unsent, sending, ended });
        let (renewing, alive) = mpsc::channel();
        let background = Arc::clone(&shared);
        thread::spawn(move || background.keep_renewing(&alive));
        Self { shared, renewing: Some(renewing) }
    }

    pub fn task(&self) -> &Task {
        &self.shared.task
    }

    /// Why the work should stop now, if it should. Cheap enough to ask at every step.
    pub fn interruption(&self) -> Option<Interruption> {
        lock(&self.shared.ended).or(self.shared.stop.is_set().then_some(Interruption::Stopping))
    }

    /// Does not block: the latest progress goes with the next renewal.
    pub fn progress(&self, progress: Progress) {
        lock(&self.shared.unsent).progress = Some(progress);
    }

    /// Does not block.
    pub fn metrics(&self, metrics: EpochMetrics) {
        lock(&self.shared.unsent).metrics.push(metrics);
    }

    /// Adds a line to the job's log and to the process's. Does not block.
    pub fn log(&self, line: impl Into<String>) {
        let (line, task) = (line.into(), self.task());
        tracing::info!(job = task.job.map(tracing::field::display), task = %task.id, "{line}");
        lock(&self.shared.unsent).log.push(line);
    }

    pub fn download(&self, hash: &Hash) -> Result<Vec<u8>> {
        self.shared.stop.retry(|| self.shared.client.download(hash))
    }

    /// Streams an artifact to `path`, where it appears whole and checked or not at all.
    pub fn download_to(&self, hash: &Hash, path: &Path) -> Result<()> {
        self.shared.stop.retry(|| self.shared.client.download_to(hash, path))
    }

    pub fn upload(&self, bytes: &[u8]) -> Result<Hash> {
        self.shared.stop.retry(|| self.shared.client.upload(bytes))
    }

    /// Stores the checkpoint from which the task's next holder would resume.
    pub fn save_checkpoint(&self, bytes: &[u8]) -> Result<()> {
        let hash = self.upload(bytes)?;
        lock(&self.shared.unsent).checkpoint = Some(hash);
        self.shared.stop.retry(|| self.shared.renew())
    }

    /// Ends the lease. Returns whether the outcome was taken: it is not if the task was cancelled
    /// or has passed on.
    pub fn finish(mut self, outcome: Outcome) -> Result<bool> {
        self.end(outcome)
    }

    pub fn fail(self, kind: FailureKind, message: impl Into<String>) -> Result<bool> {
        self.finish(Outcome::Failed(Failure { kind, message: message.into() }))
    }

    /// Queues the task again, with its checkpoint, for any holder.
    pub fn hand_back(self) -> Result<bool> {
        self.finish(Outcome::HandedBack)
    }

    fn end(&mut self, outcome: Outcome) -> Result<bool> {
        let shared = &self.shared;
        self.renewing = None;
        if shared.has_news()
            && let Err(error) = shared.stop.retry(|| shared.renew())
        {
            tracing::warn!(%error, "the last report was not taken");
        }
        if lock(&shared.ended).is_some() {
            return Ok(false);
        }
        let send = |outcome| {
            let finish = Finish { lease: shared.task.lease, outcome };
            let path = format!("/tasks/{}/finish", shared.task.id);
            shared.stop.retry(|| shared.client.post::<()>(&path, &finish))
        };
        let answer = send(outcome);
        if let Err(error) = &answer
            && matches!(error.status(), Some(400 | 413 | 422))
        {
            let message = format!("the server refused the result: {error}");
            send(Outcome::Failed(Failure { kind: FailureKind::Permanent, message }))?;
            return Ok(false);
        }
        let taken = answer.is_ok();
        shared.note_end(answer).map(|()| taken)
    }
}

impl Drop for Lease {
    fn drop(&mut self) {
        if self.renewing.is_some() {
            let message = "the process that held the task panicked".to_owned();
            let _ = self.end(if thread::panicking() {
                Outcome::Failed(Failure { kind: FailureKind::Transient, message })
            } else {
                Outcome::HandedBack
            });
        }
    }
}
