//! Gathers the patches of a convolution whose window is more than a pixel.

use super::Call;
use crate::format::{IMAGE, MAX_IMAGE_CHANNELS, TILE};
use crate::kernels::lanes::{halves, pair_up};
use crate::kernels::{COPY_TAPS, Taps, copy_three_taps};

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
    /// The current row's taps in the pairs of channels, and in an odd last channel.
    paired: Taps,
    odd: Taps,
}

impl<'a> Band<'a> {
    /// It is of no use before [`start`](Self::start).
    #[inline(always)]
    pub fn new(call: &'a Call<'a>, mean: [u8; MAX_IMAGE_CHANNELS]) -> Self {
        let layout = call.record.conv_scratch();
        let (record, channels) = (call.record, call.part.from.channels);
        let (_, stride, padding) = record.window();
        let line = stride * layout.phase;
        let taps = |lines| Taps { count: 0, line_bytes: 4 * line, lines, offsets: [0; _] };
        Self {
            call,
            words: call.scratch.wrapping_add(layout.band).cast(),
            phase: layout.phase,
            line,
            slot: line * channels.div_ceil(2),
            padding: if record.input == IMAGE { mean } else { [record.zero_point; _] },
            y: 0,
            x: 0,
            loaded: padding,
            paired: taps(channels / 2),
            odd: taps(channels % 2),
        }
    }

    /// Lists the first row's taps, and pads every slot. Loading a row leaves its border as it is.
    #[inline(never)]
    pub unsafe fn start(&mut self) {
        let kernel = self.call.record.window().0;
        for y in 0..kernel {
            // SAFETY: the band has a slot for each row of the kernel.
            unsafe { self.blank(y) };
            for x in 0..kernel {
                let word = y * self.slot + self.column(x);
                let last_line = self.paired.lines * self.line;
                self.paired.push(word);
                if self.odd.lines > 0 && x % 2 == 0 {
                    self.odd.push(word + last_line);
                }
            }
        }
    }

    /// Where in a line the padded pixel `x` lies.
    #[inline(always)]
    fn column(&self, x: usize) -> usize {
        let stride = self.call.record.window().1;
        x % stride * self.phase + x / stride
    }

    #[inline(always)]
    fn pad(&self, channel: usize) -> i32 {
        self.padding[channel % MAX_IMAGE_CHANNELS].into()
    }

    /// Fills the patch for the next `count` output pixels, which the layer must still have.
    #[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.gather"))]
    #[inline(never)]
    pub unsafe fn gather(&mut self, count: usize, patch: *mut u32) {
        let (width, mut lane) = (self.call.part.to.width, 0);
        while lane < count {
            let run = (count - lane).min(width - self.x);
            // SAFETY: the run is within an output row, so its taps are within the band's lines.
            unsafe {
                if self.x == 0 {
                    self.next_row();
                }
                self.copy_run(run, patch.add(lane));
            }
            lane += run;
            self.x = if self.x + run == width { 0 } else { self.x + run };
        }
    }

    #[inline(always)]
    unsafe fn copy_run(&self, run: usize, patch: *mut u32) {
        let Self { paired, odd, .. } = self;
        let copy = COPY_TAPS[(run - 1) % TILE];
        // SAFETY: the caller has the run's taps in the band, and its lanes in the patch.
        unsafe {
            let from = self.words.add(self.x);
            match (paired.lines, self.call.record.kernel, self.call.record.stride, run) {
                (0, ..) => {}
                (lines, 3, 1, TILE) => (0..3).for_each(|y| {
                    let row = from.byte_add(paired.offsets[3 * y] as usize);
                    copy_three_taps(row, paired.line_bytes, patch.add(3 * y * TILE), lines)
                }),
                _ => copy(from, patch, paired),
            }
            if odd.lines > 0 {
                copy(from, patch.add(paired.lines * paired.count * TILE), odd);
            }
        }
    }

    /// Loads the input rows that the next output row adds, and turns the ring.
    #[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.next_row"))]
    #[inline(never)]
    unsafe fn next_row(&mut self) {
        let (kernel, stride, padding) = self.call.record.window();
        let top = self.y * stride;
        for row in self.loaded.max(top)..top + kernel {
            // SAFETY: a padded row is either in the input or below it.
            unsafe {
                match row - padding < self.call.part.from.height {
                    true => self.load(row % kernel, row - padding),
                    false => self.blank(row % kernel),
                }
            }
        }
        if self.y > 0 {
            let [turn, ring] =
                [stride % kernel, kernel].map(|slots| (4 * slots * self.slot) as u32);
            self.paired.turn(turn, ring);
            self.odd.turn(turn, ring);
        }
        (self.y, self.loaded) = (self.y + 1, top + kernel);
    }

    /// Fills a slot with padding.
    #[inline(never)]
    unsafe fn blank(&self, slot: usize) {
        let channels = self.call.part.from.channels;
        for line in 0..channels.div_ceil(2) {
            let word = halves(self.pad(2 * line), self.pad((2 * line + 1).min(channels - 1)));
            let first = slot * self.slot + line * self.line;
            // SAFETY: the slot has this line.
            (first..first + self.line).for_each(|at| unsafe { self.words.add(at).write(word) });
        }
    }

    /// Puts row `y` of the input inside the border of `slot`.
    #[inline(always)]
    unsafe fn load(&self, slot: usize, y: usize) {
        let (record, from) = (self.call.record, self.call.part.from);
        let (_, stride, padding) = record.window();
        // The bytes from a value to that of the next pixel, and to that of the next channel.
        let (across, between) = match record.input {
            IMAGE => (usize::from(record.channels), 1),
            _ => (1, from.pitch()),
        };
        let fours = if across == 1 && stride <= 2 { from.width / 4 } else { 0 };
        let lines = self.paired.lines;
        // SAFETY: a line has a word for each padded pixel, and the input has the row.
        unsafe {
            let input = self.call.input.add(y * from.width * across);
            let at = |x: usize| self.words.add(slot * self.slot + self.column(x));
            if fours > 0 {
                let phases = [at(padding), at(padding + 1)];
                match stride {
                    1 => self.widen::<1>(phases, input, between, fours),
                    _ => self.widen::<2>(phases, input, between, fours),
                }
            }
            for x in 4 * fours..from.width.min(4 * fours + stride) {
                let (words, count) = (at(padding + x), (from.width - x).div_ceil(stride));
                for line in 0..lines {
                    let low = input.add(2 * line * between + x * across);
                    pair_bytes(words.add(line * self.line), count, low, stride * across, between);
                }
            }
            if self.odd.lines > 0 {
                let (input, last) = (input.add(2 * lines * between), from.width - 1);
                let (at, pad) = (|x| at(x).add(lines * self.line), self.pad(2 * lines));
                at(padding + last).write(halves(input.add(last * across).read().into(), pad));
                if padding > 0 {
                    at(padding - 1).write(halves(pad, input.read().into()));
                }
                // Its taps are at even places, so an even stride never reads an odd one.
                for x in (0..last.min(stride)).filter(|x| (stride | (padding + x + 1)) % 2 == 1) {
                    let (count, low) = ((last - x).div_ceil(stride), input.add(x * across));
                    pair_bytes(at(padding + x), count, low, stride * across, across);
                }
            }
        }
    }

    /// Widens `4 * fours` pixels of each pair of planes, which lie `pitch` bytes apart. In the first
    /// line, the first two pixels go to `phases`.
    #[inline(always)]
    unsafe fn widen<const STRIDE: usize>(
        &self,
        phases: [*mut u32; 2],
        input: *const u8,
        pitch: usize,
        fours: usize,
    ) {
        for line in 0..self.paired.lines {
            // SAFETY: the caller has these pixels in the planes and in the lines.
            unsafe {
                let mut low = input.add(2 * line * pitch).cast::<u32>();
                let [mut even, mut odd] = phases.map(|words| words.add(line * self.line));
                let end = low.add(fours);
                while low != end {
                    let high = low.byte_add(pitch).read_unaligned();
                    let [a, b, c, d] = pair_up(low.read_unaligned(), high);
                    if STRIDE == 1 {
                        even.cast::<[u32; 4]>().write([a, b, c, d]);
                    } else {
                        even.cast::<[u32; 2]>().write([a, c]);
                        odd.cast::<[u32; 2]>().write([b, d]);
                    }
                    (low, even, odd) = (low.add(1), even.add(4 / STRIDE), odd.add(2));
                }
            }
        }
    }
}

/// Writes `count` words. Their low halves lie `step` bytes apart from `low` on, and each high half
/// `between` bytes after its low half.
#[inline(always)]
unsafe fn pair_bytes(words: *mut u32, count: usize, low: *const u8, step: usize, between: usize) {
    for index in 0..count {
        // SAFETY: the caller has these bytes and words.
        unsafe {
            let low = low.add(index * step);
            words
                .add(index)
                .write(u32::from(low.read()) | u32::from(low.add(between).read()) << 16);
        }
    }
}

impl Taps {
    fn push(&mut self, word: usize) {
        self.offsets[self.count] = 4 * word as u32;
        self.count += 1;
    }

    /// Moves every tap on by `bytes`, in a ring of `ring` bytes.
    #[inline(always)]
    fn turn(&mut self, bytes: u32, ring: u32) {
        for offset in self.offsets.iter_mut().take(self.count) {
            let moved = *offset + bytes;
            *offset = moved.checked_sub(ring).unwrap_or(moved);
        }
    }
}
