//! Describes networks and compiles them to int8 model files.

pub mod anchors;
pub mod arch;
pub mod cost;
pub mod graph;
pub mod mask;
pub mod stored;
pub mod trained;

mod arena;
mod calibrate;
mod check;
mod compile;
mod error;
mod file;
mod fold;
mod footprint;
mod fuse;
mod lower;
pub mod nested_csr;
mod planes;
mod quantise;
mod range;
mod reach;
mod reference;
mod seeded;

pub use compile::{CompileOptions, compile};
pub use error::CompileError;
pub use file::with_margins;
pub use footprint::{Footprint, footprint, footprint_by_layer};
pub use nestling_runtime::Resize;
pub use quantise::Quantisation;
pub use reach::sees_image;
pub use reference::Reference;
pub use seeded::{seeded, seeded_file, seeded_images, seeded_levels};
