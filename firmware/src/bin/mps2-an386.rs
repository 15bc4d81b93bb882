//! QEMU's Cortex-M4.

#![no_std]
#![no_main]

use nestling_firmware::{Mps2, serve};

#[cortex_m_rt::entry]
fn main() -> ! {
    serve::<Mps2>()
}
