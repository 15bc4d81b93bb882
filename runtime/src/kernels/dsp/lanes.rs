//! Arithmetic on the bytes and halves of a word, an instruction at a time.

use core::arch::asm;

use crate::format::ADD_SHIFT;

macro_rules! instructions {
    ($($(#[$doc:meta])* $name:ident($($argument:ident: $type:ty),*) -> $output:ty = $text:literal;)*) => {$(
        $(#[$doc])*
        #[inline(always)]
        pub fn $name($($argument: $type),*) -> $output {
            let output;
            // SAFETY: it only computes a register from registers.
            unsafe {
                asm!($text, lateout(reg) output, $(in(reg) $argument,)* options(pure, nomem, nostack));
            }
            output
        }
    )*};
}

instructions! {
    /// A word of the low halves of both.
    halves(low: i32, high: i32) -> u32 = "pkhbt {0}, {1}, {2}, lsl #16";
    high_halves(low: u32, high: u32) -> u32 = "pkhtb {0}, {2}, {1}, asr #16";
    even_bytes(bytes: u32) -> u32 = "uxtb16 {0}, {1}";
    odd_bytes(bytes: u32) -> u32 = "uxtb16 {0}, {1}, ror #8";
    /// Adds to `sum` the products of the signed halves.
    dot(a: u32, b: u32, sum: i32) -> i32 = "smlad {0}, {1}, {2}, {3}";
    /// The rounded upper word of the product.
    scale(sum: i32, multiplier: i32) -> i32 = "smmulr {0}, {1}, {2}";
    saturate(value: i32) -> u32 = "usat {0}, #8, {1}";
    /// The byte that an add's sum stands for.
    add_shifted(sum: i32) -> u32 = "usat {0}, #8, {1}, asr #12";
    distance(a: u32, b: u32, sum: u32) -> u32 = "usada8 {0}, {1}, {2}, {3}";
    excess(a: u32, b: u32) -> u32 = "uqsub8 {0}, {1}, {2}";
}

const _: () = assert!(ADD_SHIFT == 12, "`add_shifted` spells it out");

/// Word `i` has byte `i` of `low` and of `high` as its halves.
#[inline(always)]
pub fn pair_up(low: u32, high: u32) -> [u32; 4] {
    let (first, second) = (halves(low as i32, high as i32), high_halves(low, high));
    [even_bytes(first), odd_bytes(first), even_bytes(second), odd_bytes(second)]
}

#[inline(always)]
pub fn max_bytes(a: u32, b: u32) -> u32 {
    b.wrapping_add(excess(a, b))
}

#[inline(always)]
pub fn sum_bytes(sum: u32, bytes: u32) -> u32 {
    distance(bytes, 0, sum)
}
