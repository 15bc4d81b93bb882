//! A convolution as a matrix product, taken a tile of output pixels at a time.
//!
//! The matrix's columns go in pairs: one kernel tap of two neighbouring input channels, which is
//! what a 1x2 block covers. Other block shapes use the pairs that they touch.

use std::ops::Range;

use nestling_compiler::graph::Conv;

use super::partition::Part;
use super::simd::{Simd, prefetch};
use super::{Dims, Filters, LANES, Lane, Source};

/// Output pixels in a tile.
pub(super) const TILE: usize = 8;

/// One matrix row or column at each pixel of a tile.
#[derive(Clone, Copy)]
#[repr(align(64))]
pub(super) struct Strip(pub [Lane; TILE]);

impl Strip {
    pub const ZERO: Self = Self([[0.0; LANES]; TILE]);
}

/// Where one tap of each of a tile's pixels falls, in channel 0 of the part's first group.
#[derive(Clone, Copy)]
struct Tap {
    offsets: [u32; TILE],
    /// 0 for padding and for pixels past the last, whose offset is just some valid one; else 1.
    inside: [f32; TILE],
}

/// The output pixels of one tile and the input pixels that they read.
pub(super) struct Tile {
    conv: Conv,
    input: Dims,
    output: Dims,
    groups: Range<usize>,
    /// The group, row and column of the pixel after this tile.
    next: (usize, usize, usize),
    /// How many of the tile's pixels exist. The rest repeat the last.
    pub len: usize,
    /// Where each pixel is in channel 0 of the output, counted from the part's first group.
    pub offsets: [usize; TILE],
    /// How many of the part's groups this tile and those before it reach into.
    pub groups_reached: usize,
    taps: Vec<Tap>,
}

impl Tile {
    pub fn new(filters: &Filters, input: Dims, groups: Range<usize>) -> Self {
        let conv = filters.conv;
        assert!(u32::try_from(groups.len() * input.group()).is_ok(), "the batch is too large");
        Self {
            conv,
            input,
            output: input.after(conv, filters.rows),
            groups,
            next: (0, 0, 0),
            len: 0,
            offsets: [0; TILE],
            groups_reached: 0,
            taps: vec![Tap { offsets: [0; TILE], inside: [0.0; TILE] }; conv.kernel * conv.kernel],
        }
    }

    /// Moves to the next tile, if there is one.
    #[inline(always)]
    pub fn advance(&mut self) -> bool {
        let Conv { kernel, stride, padding, .. } = self.conv;
        let (mut tops, mut lefts, mut starts) = ([u32::MAX / 2; TILE], [0; TILE], [0; TILE]);
        self.len = 0;
        while self.len < TILE && self.next.0 < self.groups.len() {
            let (group, row, column) = self.next;
            self.offsets[self.len..]
                .fill(group * self.output.group() + row * self.output.width + column);
            tops[self.len] = (row * stride).wrapping_sub(padding) as u32;
            lefts[self.len] = (column * stride).wrapping_sub(padding) as u32;
            starts[self.len] = (group * self.input.group()) as u32;
            (self.len, self.groups_reached) = (self.len + 1, group + 1);
            self.next = match (row + 1 == self.output.height, column + 1 == self.output.width) {
                (true, true) => (group + 1, 0, 0),
                (false, true) => (group, row + 1, 0),
                (_, false) => (group, row, column + 1),
            };
        }
        let (height, width) = (self.input.height as u32, self.input.width as u32);
        for (dy, taps) in (0..).zip(self.taps.chunks_exact_mut(kernel)) {
            for (dx, tap) in (0..).zip(taps) {
                for slot in 0..TILE {
                    let (y, x) = (tops[slot].wrapping_add(dy), lefts[slot].wrapping_add(dx));
                    tap.inside[slot] = if (y < height) & (x < width) { 1.0 } else { 0.0 };
                    // Padding takes the nearest pixel, which is being read anyway.
                    let nearest = |at: u32, size: u32| (at as i32).clamp(0, size as i32 - 1) as u32;
                    tap.offsets[slot] =
                        starts[slot] + nearest(y, height) * width + nearest(x, width);
                }
            }
        }
        self.len > 0
    }

    /// The input's values under one tap. The channel after an odd last one reads as zero.
    #[inline(always)]
    pub fn gather<S: Simd>(&self, input: &Source, channel: usize, tap: usize) -> [S; TILE] {
        let mut values = [S::zero(); TILE];
        if channel < self.input.channels {
            let (reader, Tap { offsets, inside }) = (input.reader::<S>(channel), &self.taps[tap]);
            let part = &input.raw
                [self.groups.start * self.input.group()..self.groups.end * self.input.group()];
            let raw = &part[channel * self.input.plane()..];
            for slot in 0..TILE {
                // SAFETY: an offset is a pixel of channel 0 in one of the part's groups, and `raw`
                // is the part moved on by fewer channels than a group has.
                let lane = unsafe { raw.get_unchecked(offsets[slot] as usize) };
                values[slot] = reader.read(lane).mul(S::splat(inside[slot]));
                if tap + 1 == self.taps.len() {
                    prefetch(lane, TILE * self.conv.stride);
                }
            }
        }
        values
    }

    /// Adds `values` to the input's gradient under one tap, or stores them if `first`.
    #[inline(always)]
    pub fn scatter<S: Simd>(
        &self,
        values: &[S; TILE],
        part: &mut Part,
        channel: usize,
        tap: usize,
        first: bool,
    ) {
        let (Tap { offsets, inside }, mut planes) = (&self.taps[tap], part.channel(channel));
        for slot in 0..TILE {
            if inside[slot] != 0.0 {
                // SAFETY: an offset is a pixel of channel 0 in one of the part's groups.
                let lane = unsafe { planes.lane(offsets[slot] as usize) };
                *lane = if first { values[slot] } else { S::load(lane).add(values[slot]) }.lane();
                if first {
                    prefetch(lane, TILE);
                }
            }
        }
    }
}

impl Filters<'_> {
    /// The pair of weights at `index`, masked, and whether either is in use.
    /// `whole` is false for the lone channel that ends an odd count.
    #[inline(always)]
    pub(super) fn pair(&self, index: usize, whole: bool) -> ([f32; 2], bool) {
        let second = index + usize::from(whole);
        let keep = match self.mask {
            Some(mask) => [mask[index], if whole { mask[second] } else { 0.0 }],
            None => [1.0, f32::from(whole)],
        };
        ([self.weights[index] * keep[0], self.weights[second] * keep[1]], keep[0] + keep[1] != 0.0)
    }
}
