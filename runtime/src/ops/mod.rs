//! The operators. They walk tensors and leave the arithmetic to [`crate::kernels`].
//!
//! Each is unsafe with the same contract: its [`Call`] must describe a validated layer of its
//! kind, in an arena of the model's size that nothing else is using.

mod add;
mod band;
mod conv;
mod depthwise;
mod pool;
mod schedule;

pub(crate) use add::add;
pub(crate) use conv::{dense, sparse};
pub(crate) use depthwise::depthwise;
pub(crate) use pool::{global_average_pool, global_max_pool, max_pool};

use crate::format::{LayerRecord, Part};

/// A part of a layer at one level, bound to memory.
pub(crate) struct Call<'a> {
    pub record: &'a LayerRecord,
    /// With only the channels that the level uses.
    pub part: Part,
    pub parameters: &'a [u32],
    /// Within the file, and after its header.
    pub weights: *const u8,
    pub scratch: *mut u8,
    /// The part's first pixels.
    pub input: *const u8,
    pub output: *mut u8,
}
