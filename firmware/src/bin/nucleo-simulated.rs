//! The NUCLEO-F767ZI's firmware, linked for the simulated chip of the agent's tests.

#![no_std]
#![no_main]

use nestling_firmware::{Nucleo, serve};

#[cortex_m_rt::entry]
fn main() -> ! {
    serve::<Nucleo>()
}
