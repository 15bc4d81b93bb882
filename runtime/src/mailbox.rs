//! The mailbox, through which a host drives the measuring firmware.
//!
//! It is a block of uncached RAM that the host reads and writes while the core runs. The host
//! fills in a [`Request`] and then raises its `sequence`. The firmware fills in the [`Reply`] and
//! then copies that number to the reply's `sequence`. Everything is a little-endian word.

use core::sync::atomic::AtomicU32;

/// The mailbox's name in the firmware's symbol table.
pub const SYMBOL: &str = "NESTLING_MAILBOX";
/// In [`Status::magic`] once the firmware is ready for requests.
pub const MAGIC: u32 = u32::from_le_bytes(*b"NMBX");
/// Rises with any change to this module's layout or meaning.
pub const VERSION: u32 = 1;

pub const WINDOW_WORDS: usize = 1024;
pub const WINDOW_BYTES: usize = 4 * WINDOW_WORDS;
/// The most layers whose counts fit the window, beside that of a detector's boxes.
pub const MAX_LAYERS: usize = WINDOW_WORDS / 2 - 1;
/// The candidates that a detector keeps before suppression. They all fit the window.
pub const MAX_DETECTIONS: usize = 128;
/// The bytes between the arena and the input, which the firmware checks after every inference.
pub const GUARD_BYTES: usize = 32;

/// Bits of [`Status::flags`].
pub mod flag {
    pub const INSTRUCTION_CACHE: u32 = 1 << 0;
    pub const DATA_CACHE: u32 = 1 << 1;
    /// The counter that times inferences was seen to advance.
    pub const COUNTER: u32 = 1 << 2;
}

/// Values of [`Request::command`], each with its two arguments.
pub mod command {
    /// Opens the model that follows the firmware in flash: its length, and the end of RAM.
    pub const LOAD: u32 = 1;
    /// Copies the window to the input: an offset and a length.
    pub const WRITE_INPUT: u32 = 2;
    /// Runs a level. Leaves in the window a detector's boxes, if any, and then a 64-bit count.
    pub const RUN: u32 = 3;
    /// Runs a level, and leaves a 64-bit count in the window for each layer, and for a detector
    /// one more, for finding its boxes.
    pub const PROFILE: u32 = 4;
    /// Copies the last run's output values to the window: an offset and a length, in bytes.
    pub const READ_OUTPUT: u32 = 5;
}

/// Values of [`Reply::outcome`]. With any but `DONE` the window holds the reason, as text.
pub mod outcome {
    pub const DONE: u32 = 0;
    pub const REFUSED: u32 = 1;
    /// A panic or a hard fault. It may come at any time, and no reply follows it.
    pub const CRASHED: u32 = 2;
}

#[repr(C)]
pub struct Mailbox {
    pub status: Status,
    pub request: Request,
    pub reply: Reply,
    /// Carries all data, because a data cache would hide the arena from the host.
    pub window: [AtomicU32; WINDOW_WORDS],
}

/// What the firmware found when it started.
#[repr(C)]
pub struct Status {
    pub magic: AtomicU32,
    pub version: AtomicU32,
    /// Worked out from the clock tree's registers. 0 on an emulator.
    pub clock_hz: AtomicU32,
    pub flags: AtomicU32,
}

#[repr(C)]
pub struct Request {
    pub command: AtomicU32,
    pub arguments: [AtomicU32; 2],
    pub sequence: AtomicU32,
}

#[repr(C)]
pub struct Reply {
    pub sequence: AtomicU32,
    pub outcome: AtomicU32,
    /// How many bytes of the window belong to this reply.
    pub length: AtomicU32,
    /// The depth of the stack in the last inference, in bytes.
    pub stack_bytes: AtomicU32,
}

/// A reading of a fast 32-bit counter, and of a slow one that tells how often the fast one wrapped.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Stamp {
    pub fast: u32,
    pub slow: u32,
}

impl Stamp {
    /// The fast ticks since `earlier`, where a slow tick lasts about `ratio` of them.
    pub fn since(self, earlier: Self, ratio: u32) -> u64 {
        let remainder = u64::from(self.fast.wrapping_sub(earlier.fast));
        let roughly = u64::from(self.slow.wrapping_sub(earlier.slow)) * u64::from(ratio);
        let wraps = (roughly + (1 << 31)).saturating_sub(remainder) >> 32;
        (wraps << 32) + remainder
    }
}

#[cfg(test)]
mod tests {
    use super::Stamp;

    #[test]
    fn a_count_survives_any_number_of_wraps() {
        const RATIO: u32 = 108_000;
        const WRAP: u64 = 1 << 32;
        let at = |tick: u64| Stamp { fast: tick as u32, slow: (tick / u64::from(RATIO)) as u32 };
        for start in [0, 107_999, WRAP - 1, 5 * WRAP + 12_345] {
            for ticks in [0, 1, WRAP / 2, WRAP - 1, WRAP, WRAP + 1, 3 * WRAP - 7, 40 * WRAP + 9] {
                assert_eq!(at(start + ticks).since(at(start), RATIO), ticks, "from {start}");
            }
        }
    }
}
