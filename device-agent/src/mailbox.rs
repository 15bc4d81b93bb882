//! The host's side of the firmware's mailbox.

use std::mem::offset_of;
use std::time::{Duration, Instant};

use nestling_runtime::mailbox::{MAGIC, Mailbox, VERSION, WINDOW_BYTES, command, outcome};

use crate::device::{to_bytes, to_words};
use crate::{Device, Error, Result};

const HEADER_WORDS: usize = offset_of!(Mailbox, window) / 4;

/// Watches over a measurement.
#[derive(Clone, Copy)]
pub struct Supervisor<'a> {
    /// A request that takes longer than this has hung.
    pub timeout: Duration,
    /// Asked while waiting. `true` ends the measurement.
    pub interrupted: &'a dyn Fn() -> bool,
    /// Told how many levels are done, and of how many, as each begins.
    pub progress: &'a dyn Fn(usize, usize),
}

impl Default for Supervisor<'_> {
    /// The largest model that fits a board takes about 20 s.
    fn default() -> Self {
        Self { timeout: Duration::from_secs(120), interrupted: &|| false, progress: &|_, _| {} }
    }
}

/// A copy of everything before the window.
#[derive(Clone, Copy)]
struct Header([u32; HEADER_WORDS]);

macro_rules! field {
    ($header:expr, $($path:tt)+) => {
        $header.0[offset_of!(Mailbox, $($path)+) / 4]
    };
}

/// What the firmware found when it started.
pub(crate) struct Status {
    pub clock_hz: u32,
    pub flags: u32,
}

pub(crate) struct Run {
    pub count: u64,
    pub stack_bytes: u32,
    /// A detector's boxes, as they lie in memory.
    pub boxes: Vec<u8>,
}

/// A conversation with firmware that is running.
pub(crate) struct Conversation<'a> {
    device: &'a mut dyn Device,
    supervisor: Supervisor<'a>,
    address: u32,
    sequence: u32,
}

impl<'a> Conversation<'a> {
    /// Resets the board, and waits for the firmware whose mailbox is at `address`.
    pub fn start(
        device: &'a mut dyn Device,
        address: u32,
        supervisor: Supervisor<'a>,
    ) -> Result<(Self, Status)> {
        device.reset()?;
        // RAM outlives a reset, and an old mailbox would pass for this firmware's.
        device.write(address, &[0; HEADER_WORDS])?;
        let mut this = Self { device, supervisor, address, sequence: 0 };
        let header = this.wait("starting", |header| Ok(field!(header, status.magic) == MAGIC))?;
        let version = field!(header, status.version);
        if version != VERSION {
            return Err(this.invalid(format!("its mailbox is version {version}, not {VERSION}")));
        }
        let (clock_hz, flags) = (field!(header, status.clock_hz), field!(header, status.flags));
        Ok((this, Status { clock_hz, flags }))
    }

    /// Opens the model that has been flashed.
    pub fn load(&mut self, model_bytes: usize) -> Result<()> {
        let ram_end = self.device.board().ram.end() as usize;
        self.request("loading the model", command::LOAD, [model_bytes, ram_end], None).map(drop)
    }

    pub fn write_input(&mut self, pixels: &[u8]) -> Result<()> {
        for (offset, chunk) in (0..).step_by(WINDOW_BYTES).zip(pixels.chunks(WINDOW_BYTES)) {
            self.device.write(self.at(offset_of!(Mailbox, window)), &to_words(chunk))?;
            self.request("taking the input", command::WRITE_INPUT, [offset, chunk.len()], None)?;
        }
        Ok(())
    }

    pub fn run(&mut self, level: usize) -> Result<Run> {
        let (header, mut boxes) =
            self.request("running the model", command::RUN, [level, 0], None)?;
        let count = boxes.split_off(boxes.len().saturating_sub(8));
        let count = counts(&count).pop().ok_or_else(|| self.invalid("it gave no count".into()))?;
        Ok(Run { count, stack_bytes: field!(header, reply.stack_bytes), boxes })
    }

    /// Runs `level` again, and gives each layer's count.
    pub fn profile(&mut self, level: usize, layers: usize) -> Result<Vec<u64>> {
        Ok(counts(
            &self.request("timing the layers", command::PROFILE, [level, 0], Some(8 * layers))?.1,
        ))
    }

    /// The output of the last [`run`](Self::run).
    pub fn read_output(&mut self, values: usize) -> Result<Vec<i16>> {
        let mut bytes = Vec::new();
        while bytes.len() < 2 * values {
            let length = WINDOW_BYTES.min(2 * values - bytes.len());
            let range = [bytes.len(), length];
            bytes.extend(
                self.request("giving the output", command::READ_OUTPUT, range, Some(length))?.1,
            );
        }
        Ok(bytes.as_chunks().0.iter().map(|&pair| i16::from_le_bytes(pair)).collect())
    }

    /// `length` is how many bytes the reply must have, where that is known.
    fn request(
        &mut self,
        doing: &'static str,
        command: u32,
        [first, second]: [usize; 2],
        length: Option<usize>,
    ) -> Result<(Header, Vec<u8>)> {
        self.sequence += 1;
        let sequence = self.sequence;
        let words = [command, first as u32, second as u32, sequence];
        self.device.write(self.at(offset_of!(Mailbox, request)), &words)?;
        let header = self.wait(doing, |header| {
            // Starting up zeroes the mailbox.
            if field!(header, request.sequence) != sequence {
                return Err(Error::Restarted);
            }
            Ok(field!(header, reply.sequence) == sequence)
        })?;
        if field!(header, reply.outcome) != outcome::DONE {
            return Err(Error::Refused(self.text()?));
        }
        let bytes = self.window(&header)?;
        if let Some(length) = length.filter(|&length| length != bytes.len()) {
            let found = bytes.len();
            return Err(self.invalid(format!("while {doing} it gave {found} bytes, not {length}")));
        }
        Ok((header, bytes))
    }

    fn wait(
        &mut self,
        doing: &'static str,
        done: impl Fn(Header) -> Result<bool>,
    ) -> Result<Header> {
        let (start, mut pause) = (Instant::now(), Duration::from_micros(500));
        loop {
            if (self.supervisor.interrupted)() {
                return Err(Error::Interrupted);
            }
            self.device.run_for(pause)?;
            let header = self.header()?;
            if field!(header, reply.outcome) == outcome::CRASHED {
                return Err(Error::Crashed(self.text()?));
            }
            if done(header)? {
                // The core may have finished midway through that read. Now nothing is changing.
                return self.header();
            }
            if start.elapsed() > self.supervisor.timeout {
                let (waited, address) = (self.supervisor.timeout, self.device.halt()?);
                return Err(Error::Hung { doing, waited, address });
            }
            // Each look takes a few bus cycles from a real core, so a long run is seldom looked at.
            pause = (pause * 3 / 2).min(Duration::from_millis(25));
        }
    }

    fn header(&mut self) -> Result<Header> {
        let mut header = Header([0; HEADER_WORDS]);
        self.device.read(self.address, &mut header.0)?;
        Ok(header)
    }

    fn window(&mut self, header: &Header) -> Result<Vec<u8>> {
        let length = WINDOW_BYTES.min(field!(header, reply.length) as usize);
        let mut words = vec![0; length.div_ceil(4)];
        if length > 0 {
            self.device.read(self.at(offset_of!(Mailbox, window)), &mut words)?;
        }
        Ok(to_bytes(&words)[..length].to_vec())
    }

    /// The firmware's message. It may be a user's, so nothing in it can steer a terminal.
    fn text(&mut self) -> Result<String> {
        let header = self.header()?;
        Ok(String::from_utf8_lossy(&self.window(&header)?).replace(char::is_control, " "))
    }

    fn at(&self, offset: usize) -> u32 {
        self.address + offset as u32
    }

    fn invalid(&self, reason: String) -> Error {
        Error::InvalidFirmware { board: self.device.board().name.clone(), reason }
    }
}

fn counts(bytes: &[u8]) -> Vec<u64> {
    bytes.as_chunks().0.iter().map(|&count| u64::from_le_bytes(count)).collect()
}
