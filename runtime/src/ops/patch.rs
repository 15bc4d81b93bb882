//! Gathers the inputs of a tile of pixels as the kernels want them: for each pair of the matrix's
//! columns, one word for each pixel, with the two inputs as its halves.

use super::Call;
use crate::format::{ConvScratch, IMAGE, MAX_IMAGE_CHANNELS, TILE};
use crate::kernels::lanes::{halves, pair_up};
use crate::kernels::{copy_three_taps, widen_4, widen_8};

/// The patch of a 1x1 convolution for `count` pixels from `first`.
#[inline(always)]
pub(super) unsafe fn pointwise(call: &Call, first: usize, count: usize, patch: *mut u32) {
    let (pitch, pairs) = (call.from.pitch(), call.from.channels / 2);
    // SAFETY: `first` is a multiple of eight, so the words that hold `count` pixels are in the plane.
    unsafe {
        let input = call.input.add(first);
        match (pairs, count) {
            (0, _) => {}
            (_, 5..) => widen_8(input, pitch, pairs, patch),
            _ => widen_4(input, pitch, pairs, patch),
        }
        if call.from.channels % 2 == 1 {
            let last = input.add(2 * pairs * pitch).cast::<u32>();
            for word in 0..count.div_ceil(4) {
                let lanes = patch.add(pairs * TILE + 4 * word).cast::<[u32; 4]>();
                lanes.write(pair_up(last.add(word).read(), 0));
            }
        }
    }
}

/// The input rows that the current output row reads, padded and widened once, so that a patch is
/// made of plain copies.
///
/// It is a ring of one slot for each row of the kernel. A slot has a line for each pair of
/// channels. With a stride a line is split in phases, so that a tap's pixels are still adjacent.
/// An odd last channel's words hold a pixel and its right neighbour.
pub(super) struct Band<'a> {
    call: &'a Call<'a>,
    words: *mut u32,
    phase: usize,
    /// Words in a line and in a slot.
    line: usize,
    slot: usize,
    /// The padding of channel `c` is at `c % MAX_IMAGE_CHANNELS`.
    padding: [u8; MAX_IMAGE_CHANNELS],
    /// The next output pixel.
    y: usize,
    x: usize,
    /// The first padded input row that has not been loaded.
    loaded: usize,
}

impl<'a> Band<'a> {
    pub fn new(call: &'a Call<'a>, layout: &ConvScratch, mean: [u8; MAX_IMAGE_CHANNELS]) -> Self {
        let record = call.record;
        let line = record.window().1 * layout.phase;
        Self {
            call,
            words: call.scratch.wrapping_add(layout.band).cast(),
            phase: layout.phase,
            line,
            slot: line * call.from.channels.div_ceil(2),
            padding: if record.input == IMAGE { mean } else { [record.zero_point; _] },
            y: 0,
            x: 0,
            loaded: 0,
        }
    }

    /// Fills the patch for the next `count` output pixels, which the layer must still have.
    #[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.gather"))]
    #[inline(never)]
    pub unsafe fn gather(&mut self, count: usize, patch: *mut u32) {
        let (kernel, stride, _) = self.call.record.window();
        let mut lane = 0;
        while lane < count {
            let top = self.y * stride;
            let run = (count - lane).min(self.call.to.width - self.x);
            // SAFETY: the rows are within the padded input, and the run within the output's row.
            unsafe {
                if self.x == 0 {
                    (self.loaded.max(top)..top + kernel).for_each(|row| self.load(row));
                    self.loaded = top + kernel;
                }
                self.copy_run(top % kernel, run, patch.add(lane));
            }
            (lane, self.x) = (lane + run, self.x + run);
            if self.x == self.call.to.width {
                (self.y, self.x) = (self.y + 1, 0);
            }
        }
    }

    /// Copies every tap of the next `run` pixels. The kernel's first row is in slot `top`.
    #[inline(always)]
    unsafe fn copy_run(&self, top: usize, run: usize, patch: *mut u32) {
        let (kernel, stride, _) = self.call.record.window();
        let (lines, odd) = (self.call.from.channels / 2, self.call.from.channels % 2 == 1);
        let (copy, taps) = (COPIES[(run - 1) % TILE], kernel * kernel * TILE);
        // SAFETY: a run's taps are within the band's lines, and its lanes within the patch.
        unsafe {
            let (mut slot, mut last) = (top, patch.wrapping_add(lines * taps));
            for y in 0..kernel {
                let from = self.words.add(slot * self.slot + self.x);
                let to = patch.add(y * kernel * TILE);
                let tap = |x: usize| from.add(x % stride * self.phase + x / stride);
                match (lines, kernel, stride, run) {
                    (0, ..) => {}
                    (_, 3, 1, TILE) => copy_three_taps(from, 4 * self.line, to, lines),
                    _ => (0..kernel)
                        .for_each(|x| copy(tap(x), self.line, to.add(x * TILE), taps, lines)),
                }
                if odd {
                    let (from, count) = (from.add(lines * self.line), kernel.div_ceil(2));
                    match stride {
                        1 | 2 => copy(from, 2 / stride, last, TILE, count),
                        _ => (0..count).for_each(|pair| {
                            copy(
                                tap(2 * pair).add(lines * self.line),
                                0,
                                last.add(pair * TILE),
                                0,
                                1,
                            )
                        }),
                    }
                    last = last.wrapping_add(count * TILE);
                }
                slot = if slot + 1 == kernel { 0 } else { slot + 1 };
            }
        }
    }

    /// Puts `row` of the padded input in its slot.
    #[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.load"))]
    #[inline(never)]
    unsafe fn load(&self, row: usize) {
        let (record, from) = (self.call.record, self.call.from);
        let (kernel, stride, padding) = record.window();
        let inside = (padding..padding + from.height).contains(&row);
        let (across, between) = match record.input {
            IMAGE => (usize::from(record.channels), 1),
            _ => (1, from.pitch()),
        };
        for channel in (0..from.channels).step_by(2) {
            let alone = channel + 1 == from.channels;
            let pad = |channel| i32::from(self.padding[channel % MAX_IMAGE_CHANNELS]);
            let blank = halves(pad(channel), pad(if alone { channel } else { channel + 1 }));
            // SAFETY: a line has a word for each padded pixel, and the input has the row.
            unsafe {
                let words = self.words.add(row % kernel * self.slot + channel / 2 * self.line);
                let line = Line { words, stride, phase: self.phase };
                if !inside {
                    (0..self.line).for_each(|x| words.add(x).write(blank));
                    continue;
                }
                for x in 0..padding {
                    line.at(x).write(blank);
                    line.at(padding + from.width + x).write(blank);
                }
                let offset = channel * between + (row - padding) * from.width * across;
                let input = self.call.input.add(offset);
                if alone {
                    let last = i32::from(input.add((from.width - 1) * across).read());
                    line.at(padding + from.width - 1).write(halves(last, pad(channel)));
                    if padding > 0 {
                        line.at(padding - 1).write(halves(pad(channel), input.read().into()));
                    }
                    line.fill(padding, from.width - 1, input, across, across);
                } else {
                    line.fill(padding, from.width, input, across, between);
                }
            }
        }
    }
}

type CopyRuns = unsafe fn(*const u32, usize, *mut u32, usize, usize);

/// By the length of the run, from 1.
static COPIES: [CopyRuns; TILE] =
    [copy::<1>, copy::<2>, copy::<3>, copy::<4>, copy::<5>, copy::<6>, copy::<7>, copy::<8>];

/// Copies `count` runs of `N` words, which lie `from_step` and `to_step` words apart.
#[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.copy"))]
unsafe fn copy<const N: usize>(
    mut from: *const u32,
    from_step: usize,
    mut to: *mut u32,
    to_step: usize,
    count: usize,
) {
    for _ in 0..count {
        // SAFETY: the caller has these runs, in the band and in the patch.
        unsafe { to.copy_from_nonoverlapping(from, N) };
        (from, to) = (from.wrapping_add(from_step), to.wrapping_add(to_step));
    }
}

/// One padded row of one pair of channels.
struct Line {
    words: *mut u32,
    stride: usize,
    phase: usize,
}

impl Line {
    #[inline(always)]
    fn at(&self, x: usize) -> *mut u32 {
        self.words.wrapping_add(x % self.stride * self.phase + x / self.stride)
    }

    /// Fills `count` words from `x` on. Their low halves lie `across` bytes apart in `input`, and
    /// each high half `between` bytes after its low half.
    #[inline(always)]
    unsafe fn fill(&self, x: usize, count: usize, input: *const u8, across: usize, between: usize) {
        let fours = if across == 1 && self.stride <= 2 { count / 4 } else { 0 };
        // SAFETY: the caller has `count` pixels in the input and in the line.
        unsafe {
            let four = |index: usize| {
                let low = input.add(4 * index).cast::<u32>();
                pair_up(low.read_unaligned(), low.byte_add(between).read_unaligned())
            };
            if self.stride == 1 {
                let words = self.words.add(x).cast::<[u32; 4]>();
                (0..fours).for_each(|index| words.add(index).write(four(index)));
            } else {
                let [even, odd] = [x, x + 1].map(|x| self.at(x).cast::<[u32; 2]>());
                for index in 0..fours {
                    let [a, b, c, d] = four(index);
                    even.add(index).write([a, c]);
                    odd.add(index).write([b, d]);
                }
            }
            for first in 4 * fours..count.min(4 * fours + self.stride) {
                let (mut low, mut word) = (input.add(first * across), self.at(x + first));
                for _ in 0..(count - first).div_ceil(self.stride) {
                    word.write(u32::from(low.read()) | u32::from(low.add(between).read()) << 16);
                    (low, word) = (low.wrapping_add(across * self.stride), word.add(1));
                }
            }
        }
    }
}
