//! QEMU's MPS2 machines, where time advances by 128 ns with each instruction.

use nestling_runtime::mailbox::Stamp;

use crate::{Board, Start};

// The first CMSDK timer counts down at 25 MHz.
const TIMER_CONTROL: *mut u32 = 0x4000_0000 as _;
const TIMER_VALUE: *mut u32 = 0x4000_0004 as _;
const TIMER_RELOAD: *mut u32 = 0x4000_0008 as _;
const COUNTER_100_HZ: *const u32 = 0x4002_8014 as _;

const TICK_NS: u64 = 40;
/// The agent starts QEMU with `-icount shift=7`.
const INSTRUCTION_NS: u64 = 1 << 7;

pub struct Mps2;

impl Board for Mps2 {
    const FAST_TICKS_IN_SLOW: u32 = 250_000;

    fn start() -> Start {
        // SAFETY: these are the timer's registers, and nothing else uses it.
        unsafe {
            TIMER_RELOAD.write_volatile(u32::MAX);
            TIMER_VALUE.write_volatile(u32::MAX);
            TIMER_CONTROL.write_volatile(1);
        }
        Start { clock_hz: 0 }
    }

    #[inline]
    fn now() -> Stamp {
        // SAFETY: these are counters, and reading them changes nothing.
        unsafe {
            Stamp { fast: !TIMER_VALUE.read_volatile(), slow: COUNTER_100_HZ.read_volatile() }
        }
    }

    /// Exact, because a tick is less than half an instruction.
    fn count(ticks: u64) -> u64 {
        (ticks * TICK_NS + INSTRUCTION_NS / 2) / INSTRUCTION_NS
    }
}
