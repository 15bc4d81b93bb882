//! Flashes boards, real or emulated, and times each level of a model on them.
//!
//! [`measure`] does so once, on any [`Device`]. [`run`] does it for a server's queue.

mod agent;
mod device;
pub mod doctor;
mod emulator;
mod error;
mod firmware;
#[doc(hidden)]
pub mod fixtures;
mod mailbox;
mod measure;
#[cfg(feature = "probe")]
pub mod probe;
pub mod qemu;

pub use agent::{Options, open, run, serve};
pub use device::Device;
pub use emulator::Emulator;
pub use error::{Error, Result};
pub use firmware::Firmware;
pub use mailbox::Supervisor;
pub use measure::{Candidate, measure};
