//! A simulated NUCLEO-F767ZI and its probe, on which probe-rs and the agent run unchanged.
//!
//! QEMU is the core and the memory. Around it are models of the debug port ([`probe`]), the debug
//! registers ([`chip`]), the clock tree and counters ([`peripherals`]) and the flash ([`flash`]).

mod chip;
mod flash;
mod peripherals;
mod probe;

use std::io::{self, ErrorKind};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use nestling_api::board::{Board, Driver};
use nestling_device_agent::probe::{Hardware, Lister};
use probe_rs::probe::list::{Accessibility, ProbeListItem, ProbeLister};
use probe_rs::probe::stlink::{StLinkFactory, StlinkError};
use probe_rs::probe::{
    DebugProbeError, DebugProbeInfo, DebugProbeSelector, Probe, ProbeCreationError,
};

pub use self::chip::Chip;

/// How a board and its probe differ from a healthy pair.
#[derive(Clone, Debug, Default)]
pub struct Quirks {
    pub dual_bank: bool,
    pub unplugged: bool,
    pub no_usb_permission: bool,
    pub busy: bool,
    pub old_probe_firmware: bool,
    /// The probe answers and the chip does not.
    pub unpowered: bool,
    /// The chip answers only under reset.
    pub asleep: bool,
    /// Until it is reset, everything but the core's registers reads as zeros, as it can in WFI.
    pub dozing: bool,
    /// The probe cannot drive the reset line.
    pub no_reset_line: bool,
    pub device_id: Option<u32>,
    pub flash_kib: Option<u32>,
    pub read_protected: bool,
    pub write_protected: bool,
    /// A byte of flash that programming leaves erased.
    pub worn_byte: Option<u32>,
    pub no_hse: bool,
    pub no_over_drive: bool,
    pub no_data_cache: bool,
    pub no_cycle_counter: bool,
    /// Makes the core this many times slower than one cycle an instruction.
    pub slowdown: Option<u64>,
    /// Strikes once.
    pub mishap: Option<Mishap>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Mishap {
    CablePulledWhileFlashing,
    // The rest strike in the middle of an inference.
    CablePulled,
    PowerGlitch,
    HardFault,
    Hang,
    Lockup,
}

/// A board on a USB port. Clones are the same board.
#[derive(Clone)]
pub struct Nucleo {
    serial: &'static str,
    chip: Arc<Mutex<Chip>>,
}

impl std::fmt::Debug for Nucleo {
    fn fmt(&self, f: &mut std::fmt::Formatter) -> std::fmt::Result {
        f.write_str(self.serial)
    }
}

impl Nucleo {
    pub fn new(quirks: Quirks) -> Self {
        Self::with_serial("066DFF4855", quirks)
    }

    pub fn with_serial(serial: &'static str, quirks: Quirks) -> Self {
        Self { serial, chip: Arc::new(Mutex::new(Chip::new(quirks))) }
    }

    pub fn chip(&self) -> MutexGuard<'_, Chip> {
        // probe-rs talks to the chip while a failed test unwinds.
        self.chip.lock().unwrap_or_else(PoisonError::into_inner)
    }

    fn info(&self) -> DebugProbeInfo {
        let serial = Some(self.serial.to_owned());
        DebugProbeInfo::new("STLink V2-1", 0x0483, 0x374B, serial, &StLinkFactory, None, false)
    }
}

pub fn board() -> &'static Board {
    Board::named("nucleo-f767zi").unwrap()
}

/// What the agent does to reach a real board, on a computer that has these plugged in.
pub fn attach(
    plugged: &[&Nucleo],
    wanted: Option<&str>,
) -> nestling_device_agent::Result<Hardware> {
    let Driver::Probe(chip) = &board().driver else { panic!("the Nucleo has a probe") };
    let usb = Usb(plugged.iter().copied().cloned().collect());
    Hardware::attach(board(), chip, &Lister::with_lister(Box::new(usb)), wanted)
}

#[derive(Debug)]
struct Usb(Vec<Nucleo>);

impl ProbeLister for Usb {
    /// Fails with the errors that probe-rs's ST-Link driver gives.
    fn open(&self, selector: &DebugProbeSelector) -> Result<Probe, DebugProbeError> {
        let found = self.0.iter().find(|nucleo| selector.matches_probe(&nucleo.info()));
        let nucleo = found.ok_or(ProbeCreationError::NotFound)?;
        let usb = |kind, text| Err(ProbeCreationError::Usb(io::Error::new(kind, text)).into());
        let quirks = nucleo.chip().quirks.clone();
        match quirks {
            Quirks { unplugged: true, .. } => Err(ProbeCreationError::NotFound.into()),
            Quirks { no_usb_permission: true, .. } => usb(ErrorKind::PermissionDenied, "errno 13"),
            Quirks { busy: true, .. } => usb(ErrorKind::Other, "interface is busy (errno 16)"),
            Quirks { old_probe_firmware: true, .. } => {
                Err(StlinkError::ProbeFirmwareOutdated(26).into())
            }
            _ => Ok(Probe::new(probe::SwdProbe::new(nucleo.clone()))),
        }
    }

    fn list_with_access(&self, _: Option<&DebugProbeSelector>) -> Vec<ProbeListItem> {
        let item = |nucleo: &Nucleo| ProbeListItem {
            info: nucleo.info(),
            accessibility: match nucleo.chip().quirks.no_usb_permission {
                true => Accessibility::PermissionDenied,
                false => Accessibility::Accessible,
            },
        };
        self.0.iter().filter(|nucleo| !nucleo.chip().quirks.unplugged).map(item).collect()
    }
}
