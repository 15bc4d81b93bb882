//! Runs a nested sparse int8 model at a chosen level, without std or allocation.
//!
//! ```
//! use nestling_runtime::Model;
//!
//! fn classify(file: &[u8], level: usize, pixels: &[u8], arena: &mut [u8]) -> Option<usize> {
//!     let model = Model::load(file).ok()?;
//!     Some(model.run(level, pixels, arena).ok()?.top1())
//! }
//! ```
//!
//! The file is used in place, so it can stay in flash. Nothing is kept between runs: a change of
//! level costs nothing, and the arena is free for other work in between.
//!
//! What these pages show is kept in later releases. Hidden items serve Nestling's own crates.

#![no_std]

#[cfg(target_endian = "big")]
compile_error!("model files are little-endian and are read in place");

#[cfg(feature = "alloc")]
extern crate alloc;

#[cfg(feature = "alloc")]
mod buffer;
mod detect;
mod error;
#[doc(hidden)]
pub mod format;
mod kernels;
mod layer;
#[doc(hidden)]
pub mod mailbox;
mod model;
mod ops;
mod outputs;
mod policy;
mod run;
mod validate;

#[cfg(feature = "alloc")]
pub use buffer::Buffer;
pub use detect::{Detection, Thresholds};
pub use error::{LoadError, RunError};
pub use format::{LayerKind, Resize, Shape, Task};
pub use layer::Layer;
pub use model::{Level, Model};
pub use outputs::{OutputTensor, Outputs};
pub use policy::{Cascade, Speed};

/// A model file and an arena must each start at a multiple of this many bytes.
pub const ALIGNMENT: usize = 4;
