//! Kernels for Armv7E-M's DSP instructions, scheduled for the Cortex-M7.

mod depthwise;
pub(crate) mod lanes;

pub(crate) use depthwise::depthwise_3x3;

use super::{CopyTaps, Product, Taps};
use crate::format::TILE;

/// A function whose body is an assembly file, with some of its symbols set.
///
/// Every symbol starts with `.L`, or link-time optimisation would let it replace a firmware's own.
/// A firmware's linker script can move the sections `.text.nestling_hot.*` to ITCM.
macro_rules! kernel {
    ($section:literal, $name:ident($($argument:ident: $type:ty),*), $file:literal $(, $symbol:literal)*) => {
        #[unsafe(naked)]
        #[unsafe(link_section = concat!(".text.", $section, ".", stringify!($name)))]
        pub(crate) unsafe extern "C" fn $name($($argument: $type),*) {
            core::arch::naked_asm!(
                ".arch armv7e-m",
                $(concat!(".set .L", $symbol),)*
                include_str!("prelude.s"),
                include_str!($file),
                ".purgem RESCALE",
                ".purgem PACK",
                options(raw),
            )
        }
    };
}
use kernel;

kernel!("nestling_hot", sparse_8(product: &Product), "sparse.s", "PIXELS, 8", "WIDE, 0");
kernel!("nestling_hot", sparse_4(product: &Product), "sparse.s", "PIXELS, 4", "WIDE, 0");
kernel!("nestling", sparse_4_wide(product: &Product), "sparse.s", "PIXELS, 4", "WIDE, 1");
kernel!("nestling_hot", dense_4(product: &Product), "dense.s", "WIDE, 0");
kernel!("nestling", dense_4_wide(product: &Product), "dense.s", "WIDE, 1");
kernel!(
    "nestling_hot",
    copy_three_taps(from: *const u32, line_bytes: usize, to: *mut u32, lines: usize),
    "three_taps.s"
);
kernel!(
    "nestling_hot",
    widen_8(input: *const u8, pitch: usize, pairs: usize, patch: *mut u32),
    "widen.s",
    "PIXELS, 8"
);
kernel!(
    "nestling_hot",
    widen_4(input: *const u8, pitch: usize, pairs: usize, patch: *mut u32),
    "widen.s",
    "PIXELS, 4"
);

macro_rules! copies {
    ($($name:ident: $symbol:literal),*) => {
        $(kernel!("nestling_hot", $name(from: *const u32, to: *mut u32, taps: &Taps), "taps.s", $symbol);)*

        /// By the length of the run, from 1.
        pub(crate) static COPY_TAPS: [CopyTaps; TILE] = [$($name),*];
    };
}

copies! {
    copy_1: "WORDS, 1", copy_2: "WORDS, 2", copy_3: "WORDS, 3", copy_4: "WORDS, 4",
    copy_5: "WORDS, 5", copy_6: "WORDS, 6", copy_7: "WORDS, 7", copy_8: "WORDS, 8"
}

/// A schedule holds addresses, which saves the kernels a register.
pub(crate) fn origin(weights: *const u8) -> u32 {
    weights.expose_provenance() as u32
}
