//! Real boards, through probe-rs.

mod choose;
mod under_reset;

use std::time::Duration;

use nestling_api::board::{Board, Chip, RegisterTest};
use probe_rs::flashing::DownloadOptions;
pub use probe_rs::probe::list::Lister;
use probe_rs::probe::{DebugProbeInfo, Probe, WireProtocol};
use probe_rs::{Core, CoreStatus, MemoryInterface, Permissions, Session};

pub use self::choose::label;
use crate::device::{check_within, to_bytes};
use crate::{Device, Error, Result};

const HALT_TIMEOUT: Duration = Duration::from_secs(1);
/// The fastest that an ST-Link V2-1 goes.
const SWD_KHZ: u32 = 4600;
/// Flash is compared in pieces of this size, so that a different image is noticed at once.
const COMPARED_BYTES: usize = 4096;

/// A chip that has proved to be the board's, with a probe attached.
pub struct Hardware {
    board: Board,
    session: Session,
    description: String,
    serial: String,
    algorithm: String,
    held: bool,
}

impl Hardware {
    /// Attaches to `chip` through the probe that `wanted` names, or through the only one.
    /// Resets it, and writes to neither flash nor RAM.
    pub fn attach(
        board: &Board,
        chip: &Chip,
        lister: &Lister,
        wanted: Option<&str>,
    ) -> Result<Self> {
        let probe = choose::choose(lister, wanted)?;
        let mut session = attach(lister, &probe, chip)?;
        let mut core = session.core(0).map_err(lost)?;
        // The first test reads a debug register, so a chip of another family is not even reset.
        let mut identity = chip.identity.iter();
        identity.by_ref().take(1).try_for_each(|test| identify(&mut core, chip, test))?;
        // While firmware sleeps in WFI or has faulted, the other registers can read as zeros.
        let held = core.reset_and_halt(HALT_TIMEOUT);
        // A protected chip may not halt, and it hides the system memory that the later tests read.
        if !holds(&mut core, &chip.unprotected)? {
            return Err(Error::Protected(chip.unprotected.what.clone()));
        }
        held.map_err(lost)?;
        identity.try_for_each(|test| identify(&mut core, chip, test))?;
        // probe-rs does not look, and the other algorithm would erase the wrong sectors.
        let (banks, algorithm) = match holds(&mut core, &chip.dual_bank)? {
            true => ("dual", chip.dual_bank_algorithm.clone()),
            false => ("single", chip.algorithm.clone()),
        };
        let mut serial = [0; 3];
        core.read_32(chip.serial_address.into(), &mut serial).map_err(lost)?;
        drop(core);
        Ok(Self {
            board: board.clone(),
            session,
            description: format!(
                "{} with {banks}-bank flash, through {}",
                chip.chip,
                label(&probe)
            ),
            serial: hex::encode_upper(to_bytes(&serial)),
            algorithm,
            held: true,
        })
    }

    fn core(&mut self) -> Result<Core<'_>> {
        self.session.core(0).map_err(lost)
    }

    fn flash_holds(&mut self, address: u32, bytes: &[u8]) -> Result<bool> {
        for (at, piece) in (address..).step_by(COMPARED_BYTES).zip(bytes.chunks(COMPARED_BYTES)) {
            let mut words = vec![0; piece.len().div_ceil(4)];
            self.read(at, &mut words)?;
            if !to_bytes(&words).starts_with(piece) {
                return Ok(false);
            }
        }
        Ok(true)
    }
}

impl Drop for Hardware {
    /// probe-rs would leave a halted core halted, and the board's own program would never start.
    /// It is reset and not resumed, for it may stand in the flash loader.
    fn drop(&mut self) {
        if self.held {
            let _ = self.session.core(0).and_then(|mut core| core.reset());
        }
    }
}

/// Firmware that sleeps or reuses the debug pins is found only under reset, and some ST-Links
/// fail under reset. So both are tried.
fn attach(lister: &Lister, probe: &DebugProbeInfo, chip: &Chip) -> Result<Session> {
    let open = || -> Result<Probe> {
        let mut probe = choose::open(lister, probe)?;
        probe.select_protocol(WireProtocol::Swd).map_err(lost)?;
        // A probe that cannot go this fast keeps a speed of its own.
        let _ = probe.set_speed(SWD_KHZ);
        Ok(probe)
    };
    // The default permissions forbid a mass erase, even to unlock a chip.
    let running = match open()?.attach(&chip.chip, Permissions::default()) {
        Ok(session) => return Ok(session),
        Err(error) => root_cause(&error),
    };
    tracing::debug!("attaching under reset, because: {running}");
    under_reset::attach(open()?, &chip.chip).map_err(|error| {
        // probe-rs leaves the reset line low when it fails here.
        if let Ok(mut probe) = open() {
            let _ = probe.target_reset_deassert();
        }
        Error::NoAnswer { running, under_reset: root_cause(&error) }
    })
}

fn holds(core: &mut Core, test: &RegisterTest) -> Result<bool> {
    Ok(core.read_word_32(test.address.into()).map_err(lost)? & test.mask == test.value)
}

fn identify(core: &mut Core, chip: &Chip, test: &RegisterTest) -> Result<()> {
    let shift = test.mask.trailing_zeros();
    let found = match core.read_word_32(test.address.into()) {
        Ok(word) if word & test.mask == test.value => return Ok(()),
        Ok(word) => format!("{:#x}", (word & test.mask) >> shift),
        // Another chip may have nothing at that address. A lost probe fails this next read too.
        Err(_) => core.status().map(|_| "unreadable".to_owned()).map_err(lost)?,
    };
    let (chip, what) = (chip.chip.clone(), test.what.clone());
    Err(Error::WrongChip { chip, what, found, expected: test.value >> shift })
}

impl Device for Hardware {
    fn board(&self) -> &Board {
        &self.board
    }

    fn description(&self) -> String {
        self.description.clone()
    }

    fn serial(&self) -> Option<String> {
        Some(self.serial.clone())
    }

    fn flash(&mut self, address: u32, bytes: &[u8]) -> Result<()> {
        check_within("flash", self.board.flash, address, bytes.len())?;
        // This turns off the caches and any watchdog of the firmware that was running.
        self.reset()?;
        // Flash lasts 10,000 erasures, and a CI run may measure the same image all day.
        if self.flash_holds(address, bytes)? {
            tracing::debug!("flash at {address:#010x} is up to date");
            return Ok(());
        }
        tracing::info!("flashing {} bytes at {address:#010x}", bytes.len());
        let mut options = DownloadOptions::default();
        options.verify = true;
        options.preferred_algos = vec![self.algorithm.clone()];
        let mut loader = self.session.target().flash_loader();
        let written = loader.add_data(address.into(), bytes);
        written.and_then(|()| loader.commit(&mut self.session, options)).or_else(|error| {
            self.core()?.status().map_err(lost)?;
            Err(Error::Flash(root_cause(&error)))
        })
    }

    fn reset(&mut self) -> Result<()> {
        self.core()?.reset_and_halt(HALT_TIMEOUT).map_err(lost)?;
        self.held = true;
        Ok(())
    }

    fn run_for(&mut self, time: Duration) -> Result<()> {
        if std::mem::take(&mut self.held) {
            self.core()?.run().map_err(lost)?;
        }
        std::thread::sleep(time);
        let what = match self.core()?.status().map_err(lost)? {
            CoreStatus::LockedUp => "locked up",
            CoreStatus::Halted(_) => "stopped at a breakpoint",
            _ => return Ok(()),
        };
        Err(Error::Crashed(format!("the core {what} at {:#010x}", self.halt()?)))
    }

    fn halt(&mut self) -> Result<u32> {
        self.held = true;
        Ok(self.core()?.halt(HALT_TIMEOUT).map_err(lost)?.pc as u32)
    }

    fn read(&mut self, address: u32, words: &mut [u32]) -> Result<()> {
        self.core()?.read_32(address.into(), words).map_err(lost)
    }

    fn write(&mut self, address: u32, words: &[u32]) -> Result<()> {
        check_within("RAM", self.board.ram, address, size_of_val(words))?;
        let mut core = self.core()?;
        core.write_32(address.into(), words).and_then(|()| core.flush()).map_err(lost)
    }
}

fn lost(error: impl std::error::Error) -> Error {
    Error::Disconnected(root_cause(&error))
}

/// probe-rs keeps the useful part of an error at the end of a long chain.
fn root_cause(error: &dyn std::error::Error) -> String {
    let chain = std::iter::successors(Some(error), |error| error.source());
    let text = chain.last().unwrap_or(error).to_string();
    let sentence = text.lines().next().and_then(|line| line.split(". ").next());
    sentence.unwrap_or_default().trim_end_matches('.').to_owned()
}
