//! Firmware for QEMU's Cortex-M7 that goes wrong on purpose, to show that the agent notices.
//!
//! A test chooses the flaw by overwriting `FLAW` in the ELF file.

#![no_std]
#![no_main]

use core::arch::asm;
use core::hint::black_box;

use nestling_firmware::{Board, Mps2, Start, serve};
use nestling_runtime::mailbox::Stamp;

/// A marker to search for, then the flaw's name, padded with spaces.
static FLAW: [u8; 32] = *b"nestling-flaw:none              ";

struct Flawed;

impl Board for Flawed {
    const FAST_TICKS_IN_SLOW: u32 = Mps2::FAST_TICKS_IN_SLOW;

    fn start() -> Start {
        Mps2::start()
    }

    fn now() -> Stamp {
        Mps2::now()
    }

    fn count(ticks: u64) -> u64 {
        Mps2::count(ticks)
    }

    fn before_inference() {
        if flaw() == b"slow" {
            spin(500_000);
        }
    }

    fn after_inference(arena: &mut [u8]) {
        match flaw() {
            b"wrong-outputs" => arena.iter_mut().for_each(|byte| *byte ^= 1),
            // SAFETY: the guard follows the arena, and is there to be hit.
            b"overrun" => unsafe { arena.as_mut_ptr_range().end.write_volatile(0) },
            b"hard-fault" => cortex_m::asm::udf(),
            b"panic" => panic!("on purpose"),
            b"hang" => loop {
                core::hint::spin_loop();
            },
            // SAFETY: a fault while faults are masked stops the core for good.
            b"lockup" => unsafe { asm!("cpsid f", "udf #0", options(noreturn)) },
            _ => {}
        }
    }
}

fn flaw() -> &'static [u8] {
    black_box(&FLAW)["nestling-flaw:".len()..].trim_ascii()
}

/// Takes exactly two instructions a turn.
fn spin(turns: u32) {
    // SAFETY: it only counts a register down.
    unsafe { asm!("2: subs {0}, #1", "bne 2b", inout(reg) turns => _, options(nomem, nostack)) }
}

#[cortex_m_rt::entry]
fn main() -> ! {
    serve::<Flawed>()
}
