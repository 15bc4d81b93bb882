//! The dataset file: decoded samples, then an index of them. Numbers are little-endian.
//!
//! ```text
//! header   "NESTDATA", version u32, CRC-32 of the index u32, offset of the index u64
//! samples  each: its name in UTF-8, then its pixels as [height, width, channels] bytes
//! index    task u32, channels u32, class count u32, each class: length u32, UTF-8
//!          then, to the end of the file, each sample in the order above:
//!            split u32, height u32, width u32, name length u32, label or box count u32
//!            each box: class u32, difficult u32, left f32, top f32, right f32, bottom f32
//! ```
//!
//! A box's bounds are fractions of the width and height of the upright image, as it is stored here.

mod reader;
mod writer;

use nestling_api::dataset::DatasetTask;
pub use reader::Dataset;
pub use writer::Writer;

const MAGIC: [u8; 8] = *b"NESTDATA";
const VERSION: u32 = 1;
const HEADER_BYTES: usize = 24;

/// A task is stored as its place here, and a split as its place in `Split::ALL`.
const TASKS: [DatasetTask; 2] = [DatasetTask::Classification, DatasetTask::Detection];
