//! The inner loops. `portable` and `dsp` have the same functions, and give the same bits.
//!
//! They trust their arguments, which the operators derive from a validated model.

#[cfg(dsp)]
mod dsp;
#[cfg(not(dsp))]
mod portable;

#[cfg(dsp)]
pub(crate) use dsp::*;
#[cfg(not(dsp))]
pub(crate) use portable::*;

use crate::format::{MAX_KERNEL, Part, TILE};

/// The bytes of a patch that belong to one pair of columns.
pub(crate) const PAIR_BYTES: usize = TILE * 4;

/// The most words that a row of a sparse matrix takes in a schedule:
///
/// - its bias, and the start and end of its whole groups, from the [`origin`] of the weights;
/// - for up to three further blocks, the weights as halves and the step in bytes;
/// - a zero, and the multiplier.
pub(crate) const SPARSE_ROW_WORDS: usize = 11;

/// Two rows of a dense matrix in a schedule.
#[repr(C)]
pub(crate) struct DenseRows {
    pub biases: [i32; 2],
    /// Their weights, from the [`origin`] of the weights. A word holds one pair of columns: the
    /// even bytes for the first row and the odd bytes for the second.
    pub start: u32,
    pub end: u32,
    pub multipliers: [i32; 2],
    /// From the first row's output to the second's, which is stored first. It is 0 where the
    /// matrix has no second row.
    pub second_output: u32,
}

/// A matrix times a patch. Each entry of the schedule is stored `step` bytes after the last.
#[repr(C)]
pub(crate) struct Product {
    pub output: *mut u8,
    pub step: usize,
    /// Where the entry after the last would be stored. There is at least one.
    pub end: *mut u8,
    pub patch: *const u32,
    pub schedule: *const u32,
    pub weights: *const u8,
}

/// Where in a band a run of pixels finds the pairs of columns of some lines.
#[repr(C)]
pub(crate) struct Taps {
    /// For each line. There is at least one.
    pub count: usize,
    pub line_bytes: usize,
    /// At least one, when the taps are copied.
    pub lines: usize,
    /// In bytes, for the first line.
    pub offsets: [u32; (MAX_KERNEL * MAX_KERNEL) as usize],
}

/// Copies a run of pixels for each of the taps, from a band to a patch.
pub(crate) type CopyTaps = unsafe extern "C" fn(*const u32, *mut u32, &Taps);

/// Four bytes as a word.
#[inline(always)]
pub(crate) fn pack([a, b, c, d]: [u32; 4]) -> u32 {
    a | b << 8 | c << 16 | d << 24
}

/// The planes of a depthwise layer.
pub(crate) struct Planes {
    pub input: *const u8,
    pub output: *mut u8,
    pub weights: *const i8,
    pub parameters: *const u32,
    pub part: Part,
    pub zero_point: u8,
    /// Room for one padded plane with `row` values in a row.
    pub padded: *mut i16,
    pub row: usize,
    /// Room for one output plane with its rows filled up to whole words, if they are not.
    pub staged: *mut u8,
}

impl Planes {
    /// Sets the whole padded plane to the zero point. Its border then stays so.
    #[inline(always)]
    pub unsafe fn fill_padding(&self, padding: usize) {
        let blank = u32::from(self.zero_point) * 0x0001_0001;
        for word in 0..self.row / 2 * (self.part.from.height + 2 * padding) {
            // SAFETY: the padded plane has this many words.
            unsafe { self.padded.cast::<u32>().add(word).write(blank) };
        }
    }

    /// Copies a channel of the input inside the border of the padded plane.
    #[inline(always)]
    pub unsafe fn pad(&self, channel: usize, padding: usize) {
        for y in 0..self.part.from.height {
            // SAFETY: both rows are within their planes.
            unsafe {
                let input =
                    self.input.add(channel * self.part.input.pitch + y * self.part.from.width);
                let padded = self.padded.add((y + self.part.top) * self.row + padding);
                (0..self.part.from.width)
                    .for_each(|x| padded.add(x).write(input.add(x).read().into()));
            }
        }
    }
}
