//! The operators. They walk tensors and leave the arithmetic to [`crate::kernels`].
//!
//! Each is unsafe with the same contract: its [`Call`] must describe a validated layer of its
//! kind, in an arena of the model's size that nothing else is using.

mod add;
mod conv;
mod depthwise;
mod patch;
mod pool;
mod schedule;

pub(crate) use add::add;
pub(crate) use conv::{dense, sparse};
pub(crate) use depthwise::depthwise;
pub(crate) use pool::{global_average_pool, global_max_pool, max_pool};

use crate::Shape;
use crate::format::LayerRecord;

/// One layer at one level, bound to memory.
pub(crate) struct Call<'a> {
    pub record: &'a LayerRecord,
    /// The input and the output, with only the channels that the level uses.
    pub from: Shape,
    pub to: Shape,
    pub parameters: &'a [u32],
    pub weights: &'a [u8],
    pub scratch: *mut u8,
    pub input: *const u8,
    pub output: *mut u8,
}
