//! The NUCLEO-F767ZI.

#![no_std]
#![no_main]

use nestling_firmware::{Nucleo, serve};

#[cortex_m_rt::entry]
fn main() -> ! {
    serve::<Nucleo>()
}
