//! The NUCLEO-F767ZI, reading flash through the ART accelerator. QEMU has memory at that address,n//! so this is the build that the simulated probe runs.

#![no_std]
#![no_main]

use nestling_firmware::{Nucleo, serve};

#[cortex_m_rt::entry]
fn main() -> ! {
    serve::<Nucleo>()
}
