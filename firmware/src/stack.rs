//! Measures the stack's depth by painting what is unused and seeing how much paint is left.

use cortex_m::register::msp;

const PAINT: u32 = 0xC5AC_57AC;

unsafe extern "C" {
    /// The lowest address, towards which the stack grows.
    static mut _stack_end: u32;
    static _stack_start: u32;
}

// Inlined, so that no frame of its own lies below the stack pointer that it reads.
#[inline(always)]
pub fn paint() {
    let (mut word, in_use) = (&raw mut _stack_end, msp::read() as usize);
    while word.addr() < in_use {
        // SAFETY: the word is in the stack's region and below the stack pointer, and no interrupt
        // is enabled that could push a frame there.
        unsafe { word.write_volatile(PAINT) };
        word = word.wrapping_add(1);
    }
}

/// The most bytes that the stack has held since [`paint`].
pub fn depth() -> u32 {
    let (mut word, top) = (&raw const _stack_end, (&raw const _stack_start).addr());
    // SAFETY: the word is in the stack's region.
    while word.addr() < top && unsafe { word.read_volatile() } == PAINT {
        word = word.wrapping_add(1);
    }
    (top - word.addr()) as u32
}
