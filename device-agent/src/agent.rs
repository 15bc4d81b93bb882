//! The agent: takes measuring tasks for one board from a server, for as long as it is let.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::time::Duration;

use nestling_api::board::{Board, Driver};
use nestling_api::job::{Phase, Progress};
use nestling_api::lease::{Claimant, Lease, Stop};
use nestling_api::task::{Failure, FailureKind, MeasureTask, Outcome, Skill, Work};
use nestling_api::{Client, ClientError};

use crate::{Candidate, Device, Emulator, Error, Firmware, Result, Supervisor, measure};

/// How often a board that is away is looked for.
const RETRY: Duration = Duration::from_secs(2);

#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Options {
    pub board: Board,
    /// A serial number, or `VID:PID[:SERIAL]`. Needed only among several probes.
    pub probe: Option<String>,
    /// An inference that takes longer than this has hung.
    pub timeout: Duration,
}

impl Options {
    pub fn new(board: &Board) -> Self {
        Self { board: board.clone(), probe: None, timeout: Supervisor::default().timeout }
    }
}

/// Starts the board's emulator, or attaches to its chip.
pub fn open(options: &Options) -> Result<Box<dyn Device>> {
    let board = &options.board;
    match &board.driver {
        Driver::Qemu(machine) => Ok(Box::new(Emulator::start(board, machine)?)),
        #[cfg(feature = "probe")]
        Driver::Probe(chip) => {
            use crate::probe::{Hardware, Lister};
            Ok(Box::new(Hardware::attach(board, chip, &Lister::new(), options.probe.as_deref())?))
        }
        #[cfg(not(feature = "probe"))]
        Driver::Probe(_) => Err(Error::NoProbeSupport),
    }
}

/// Measures until `stop` is set. No fault of a board ends it; a server that refuses it does.
pub fn run(client: Client, options: &Options, stop: Stop) -> std::result::Result<(), ClientError> {
    serve(client, options, stop, &|| open(options))
}

/// [`run`], with the board reached through `open`.
pub fn serve(
    client: Client,
    options: &Options,
    stop: Stop,
    open: &dyn Fn() -> Result<Box<dyn Device>>,
) -> std::result::Result<(), ClientError> {
    let name = &options.board.name;
    // An agent without its board claims nothing, so tasks wait or go to another agent.
    while await_board(name, &stop, open) {
        let skill = Skill::Measure { board: name.clone() };
        let claimant = Claimant::new(client.clone(), skill, stop.clone());
        while let Some(lease) = claimant.next()? {
            let outcome = attempt(&lease, options, open);
            let mut board_is_suspect = false;
            if let Outcome::Failed(failure) = &outcome {
                tracing::warn!(task = %lease.task().id, "{}", failure.message);
                board_is_suspect = failure.kind == FailureKind::Transient;
            }
            if let Err(error) = lease.finish(outcome) {
                tracing::warn!("the result was not delivered: {error}");
            }
            if board_is_suspect {
                stop.sleep(RETRY / 4);
                break;
            }
        }
    }
    Ok(())
}

/// Waits until the board can be opened. `false` means that `stop` was set.
fn await_board(name: &str, stop: &Stop, open: &dyn Fn() -> Result<Box<dyn Device>>) -> bool {
    let mut told = None;
    while !stop.is_set() {
        match without_panic(open) {
            Ok(device) => {
                tracing::info!("{name} is ready: {}", device.description());
                return true;
            }
            Err(error) => {
                let reason = error.explained();
                if told.as_ref() != Some(&reason) {
                    tracing::warn!("waiting for {name}: {reason}");
                }
                told = Some(reason);
            }
        }
        stop.sleep(RETRY);
    }
    false
}

fn attempt(
    lease: &Lease,
    options: &Options,
    open: &dyn Fn() -> Result<Box<dyn Device>>,
) -> Outcome {
    let failed = |kind, message| Outcome::Failed(Failure { kind, message });
    let Work::Measure(task) = &lease.task().work else {
        return failed(FailureKind::Transient, "a device agent was given a task to train".into());
    };
    let (model, samples, elf) = match download(lease, task) {
        Ok(files) => files,
        Err(_) if lease.interruption().is_some() => return Outcome::HandedBack,
        Err(error) => return failed(FailureKind::Transient, error.to_string()),
    };
    let supervisor = Supervisor {
        timeout: options.timeout,
        interrupted: &|| lease.interruption().is_some(),
        progress: &|done, levels| {
            let (step, steps) = (done as u64, levels as u64);
            lease.progress(Progress { step, steps, ..Progress::phase(Phase::Measuring) });
        },
    };
    let measured = without_panic(|| {
        let firmware = match &elf {
            Some(elf) => Firmware::from_elf(&options.board, elf)?,
            None => Firmware::built_in(&options.board)?,
        };
        lease.progress(Progress::phase(Phase::Flashing));
        // Opened for each task, so that between tasks the probe is free for a debugger.
        let mut device = open()?;
        lease.log(format!("measuring on {}: {}", options.board.name, device.description()));
        let candidate = Candidate { firmware: &firmware, model: &model, samples: &samples };
        measure(&mut *device, candidate, supervisor)
    });
    match measured {
        Ok(report) => {
            lease.log(format!("{}'s outputs equal the host's at every level", report.board));
            Outcome::Measured(Box::new(report))
        }
        Err(Error::Interrupted) => Outcome::HandedBack,
        Err(error) => failed(error.kind().into(), error.explained()),
    }
}

type Files = (Vec<u8>, Vec<u8>, Option<Vec<u8>>);

fn download(lease: &Lease, task: &MeasureTask) -> std::result::Result<Files, ClientError> {
    let firmware = task.firmware.as_ref().map(|hash| lease.download(hash)).transpose()?;
    Ok((lease.download(&task.model)?, lease.download(&task.samples)?, firmware))
}

/// A probe that answers nonsense can make its driver panic, and that must cost only one attempt.
fn without_panic<T>(work: impl FnOnce() -> Result<T>) -> Result<T> {
    catch_unwind(AssertUnwindSafe(work)).unwrap_or_else(|panic| {
        let text = panic.downcast_ref::<String>().map(String::as_str);
        let text = text.or(panic.downcast_ref::<&str>().copied()).unwrap_or("no message");
        Err(Error::Disconnected(format!("its driver panicked: {text}")))
    })
}
