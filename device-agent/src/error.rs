//! Everything that can go wrong with a measurement, each with its cause and its cure.

use std::time::Duration;

use nestling_api::board::DoesNotFit;
use nestling_api::measurement::FaultKind;

pub type Result<T> = std::result::Result<T, Error>;

/// Its message is the cause. [`Error::help`] is the cure.
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    #[error("qemu-system-arm is not installed")]
    NoQemu,
    #[error("QEMU failed: {0}")]
    Qemu(String),

    #[error("this build has no support for debug probes")]
    NoProbeSupport,
    #[error("no debug probe is connected")]
    NoProbe,
    #[error("no probe matches {wanted:?}; connected: {}", connected.join(", "))]
    NoSuchProbe { wanted: String, connected: Vec<String> },
    #[error("several probes are connected: {}", .0.join(", "))]
    SeveralProbes(Vec<String>),
    #[error("this user may not open the probe {0}")]
    NoUsbPermission(String),
    #[error("another program is using the probe {0}")]
    ProbeBusy(String),
    #[error("the ST-Link's own firmware is too old: it needs version J{minimum} or later")]
    OldProbeFirmware { minimum: u8 },
    #[error(
        "the chip does not answer the probe, neither running ({running}) nor under reset ({under_reset})"
    )]
    NoAnswer { running: String, under_reset: String },
    #[error("the chip is not an {chip}: its {what} is {found}, not {expected:#x}")]
    WrongChip { chip: String, what: String, found: String, expected: u32 },
    #[error("the chip's flash is locked by {0}")]
    Protected(String),
    #[error("the connection to the board was lost: {0}")]
    Disconnected(String),
    #[error("the flash could not be written: {0}")]
    Flash(String),
    #[error("refused to write {length} bytes at {address:#010x}, outside the board's {memory}")]
    OutsideMemory { memory: &'static str, address: u32, length: usize },
    #[error("the board restarted in the middle of the measurement")]
    Restarted,

    #[error("the firmware cannot be used on {board}: {reason}")]
    InvalidFirmware { board: String, reason: String },
    #[error("the model cannot be used: {0}")]
    InvalidModel(String),
    #[error("the samples have {bytes} bytes, which is not one or more images of {each} bytes")]
    InvalidSamples { bytes: usize, each: usize },
    #[error(transparent)]
    DoesNotFit(#[from] DoesNotFit),
    #[error("the core runs at {} MHz, not {} MHz", f64::from(*found) / 1e6, f64::from(*expected) / 1e6)]
    WrongClock { found: u32, expected: u32 },
    #[error("the core's {0} is off")]
    Off(&'static str),
    #[error("the firmware refused: {0}")]
    Refused(String),
    #[error("the firmware crashed: {0}")]
    Crashed(String),
    #[error(
        "the firmware gave no answer for {waited:.0?} while {doing}; the core is at {address:#010x}"
    )]
    Hung { doing: &'static str, waited: Duration, address: u32 },
    #[error(
        "the device's outputs differ from the host's: at level {level}, on sample {sample}, \
         output {index} is {device} and should be {host}"
    )]
    WrongOutputs { level: usize, sample: usize, index: usize, device: i16, host: i16 },
    #[error("the device's boxes differ from the host's: at level {level}, on sample {sample}")]
    WrongBoxes { level: usize, sample: usize },

    #[error("the measurement was interrupted")]
    Interrupted,
}

impl Error {
    /// What a person can do about it.
    pub fn help(&self) -> &'static str {
        match self {
            Self::NoQemu => "run `sudo apt install qemu-system-arm`, or `brew install qemu`",
            Self::Qemu(_) => "check that `qemu-system-arm --version` works and says 7.2 or later",
            Self::NoProbeSupport => "build nestling-device-agent with its `probe` feature",
            Self::NoProbe => {
                "plug in the board's ST-Link (CN1, at the end away from the Ethernet socket) \
                 with a cable that carries data"
            }
            Self::NoSuchProbe { .. } | Self::SeveralProbes(_) => {
                "choose one with `--probe SERIAL` or `--probe VID:PID:SERIAL`"
            }
            Self::NoUsbPermission(_) => {
                "run `nestling doctor --udev-rule | sudo tee /etc/udev/rules.d/69-nestling.rules` \
                 and `sudo udevadm control --reload`, then plug the board in again"
            }
            Self::ProbeBusy(_) => "close the debugger, IDE or other agent that has it open",
            Self::OldProbeFirmware { .. } => {
                "upgrade it with STM32CubeProgrammer or ST's STSW-LINK007 tool"
            }
            Self::NoAnswer { .. } => {
                "check that the board has power and that its ST-Link (CN4) and IDD (JP5) jumpers \
                 are on, then plug it in again"
            }
            Self::WrongChip { .. } => {
                "nothing was written to it; connect the right board, or choose it with `--probe`"
            }
            Self::Protected(_) => {
                "set it back to level 0 with STM32CubeProgrammer, which erases the flash; \
                 Nestling never changes option bytes"
            }
            Self::Disconnected(_) | Self::Restarted => {
                "check the USB cable and the board's power, and do without an unpowered hub"
            }
            Self::Flash(_) => {
                "check the cable, and check in STM32CubeProgrammer that no sector is write-protected"
            }
            Self::InvalidFirmware { .. } | Self::OutsideMemory { .. } | Self::Refused(_) => {
                "build the firmware for this board from this release's firmware/ folder, \
                 as docs/boards.md shows"
            }
            Self::InvalidModel(_) | Self::InvalidSamples { .. } => {
                "check that the worker and the agent are the same release, then run the job again"
            }
            Self::DoesNotFit(_) => {
                "lower the width or the input size, or raise the lowest sparsity"
            }
            Self::WrongClock { .. } | Self::Off(_) => {
                "its times would mislead; check the board's power supply and, in a firmware of \
                 your own, the start-up code"
            }
            Self::Crashed(_) | Self::Hung { .. } => {
                "`arm-none-eabi-addr2line -f -e FIRMWARE ADDRESS` names the function; if this is \
                 Nestling's own firmware, please report it with the model file"
            }
            Self::WrongOutputs { .. } | Self::WrongBoxes { .. } => {
                "a kernel in the firmware does not match its portable twin; if this is \
                 Nestling's own firmware, please report it with the model file"
            }
            Self::Interrupted => "run it again",
        }
    }

    /// Whose fault it is, which decides whether another try is worth making.
    pub fn kind(&self) -> FaultKind {
        match self {
            Self::OutsideMemory { .. }
            | Self::InvalidFirmware { .. }
            | Self::InvalidModel(_)
            | Self::InvalidSamples { .. }
            | Self::DoesNotFit(_)
            | Self::WrongClock { .. }
            | Self::Off(_)
            | Self::Refused(_)
            | Self::Crashed(_)
            | Self::Hung { .. }
            | Self::WrongOutputs { .. }
            | Self::WrongBoxes { .. } => FaultKind::Candidate,
            _ => FaultKind::Board,
        }
    }

    /// The cause, and the cure on a `help:` line.
    pub fn explained(&self) -> String {
        format!("{self}\nhelp: {}", self.help())
    }
}
