//! Kernels in plain Rust, shaped so that a compiler can vectorise them.

use core::array::from_fn;

use super::{CopyTaps, DenseRows, PAIR_BYTES, Planes, Product, Taps};
use crate::format::nested_csr::{Block, GROUP, GROUP_BYTES};
use crate::format::{Rescale, TILE};

/// Arithmetic on the bytes and halves of a word.
pub(crate) mod lanes {
    use crate::format::ADD_SHIFT;

    /// A word of the low halves of both.
    #[inline(always)]
    pub fn halves(low: i32, high: i32) -> u32 {
        (low as u32 & 0xFFFF) | (high as u32) << 16
    }

    /// Word `i` has byte `i` of `low` and of `high` as its halves.
    #[inline(always)]
    pub fn pair_up(low: u32, high: u32) -> [u32; 4] {
        [0, 8, 16, 24].map(|shift| ((low >> shift) & 0xFF) | ((high >> shift) & 0xFF) << 16)
    }

    /// Adds to `sum` the products of the signed halves.
    #[inline(always)]
    pub fn dot(a: u32, b: u32, sum: i32) -> i32 {
        let product = |shift: u32| i32::from((a >> shift) as i16) * i32::from((b >> shift) as i16);
        sum.wrapping_add(product(0)).wrapping_add(product(16))
    }

    /// The byte that an add's sum stands for.
    #[inline(always)]
    pub fn add_shifted(sum: i32) -> u32 {
        (sum >> ADD_SHIFT).clamp(0, 255) as u32
    }

    #[inline(always)]
    pub fn max_bytes(a: u32, b: u32) -> u32 {
        let (a, b) = (a.to_le_bytes(), b.to_le_bytes());
        u32::from_le_bytes(core::array::from_fn(|byte| a[byte].max(b[byte])))
    }

    #[inline(always)]
    pub fn sum_bytes(sum: u32, bytes: u32) -> u32 {
        bytes.to_le_bytes().iter().fold(sum, |sum, &byte| sum + u32::from(byte))
    }
}

/// What a schedule's offsets into `weights` count from.
pub(crate) fn origin(_weights: *const u8) -> u32 {
    0
}

/// Adds one block's products to the sums of `N` pixels.
#[inline(always)]
unsafe fn accumulate<const N: usize>(sums: &mut [i32; N], pairs: *const u32, weights: [i16; 2]) {
    // SAFETY: the patch has a word for each pixel at every pair of columns.
    let pairs = unsafe { &*pairs.cast::<[[i16; 2]; N]>() };
    for (sum, pair) in sums.iter_mut().zip(pairs) {
        let product = |half: usize| i32::from(pair[half]) * i32::from(weights[half]);
        *sum = sum.wrapping_add(product(0).wrapping_add(product(1)));
    }
}

/// Stores bytes, or unsaturated words if `WIDE`.
#[inline(always)]
unsafe fn store<const N: usize, const WIDE: bool>(sums: [i32; N], rescale: Rescale, to: *mut u8) {
    let values = sums.map(|sum| rescale.apply(sum));
    // SAFETY: the product's output has room for a row of this kernel.
    unsafe {
        if WIDE {
            to.cast::<[i32; N]>().write(values);
        } else {
            to.cast::<[u8; N]>().write(values.map(|value| value.clamp(0, 255) as u8));
        }
    }
}

#[inline(always)]
unsafe fn sparse<const N: usize, const WIDE: bool>(product: &Product) {
    let (mut entry, mut output) = (product.schedule, product.output);
    // SAFETY: the schedule has an entry for each row, and every step stays within the patch.
    unsafe {
        let mut next = || {
            entry = entry.add(1);
            entry.sub(1).read()
        };
        while output != product.end {
            let (bias, start, end) = (next() as i32, next() as usize, next() as usize);
            let (mut sums, mut pairs) = ([0; N], product.patch);
            let groups = product.weights.add(start).cast::<[i8; GROUP_BYTES]>();
            for group in core::slice::from_raw_parts(groups, (end - start) / GROUP_BYTES) {
                for index in 0..GROUP {
                    let [first, second, step] = Block::places(index).map(|place| group[place]);
                    pairs = pairs.byte_offset(isize::from(step) * PAIR_BYTES as isize);
                    accumulate(&mut sums, pairs, [first.into(), second.into()]);
                }
            }
            while let weights @ 1.. = next() {
                pairs = pairs.byte_offset(next() as i32 as isize);
                accumulate(&mut sums, pairs, [weights as i16, (weights >> 16) as i16]);
            }
            store::<N, WIDE>(sums, Rescale { bias, multiplier: next() as i32 }, output);
            output = output.wrapping_add(product.step);
        }
    }
}

#[inline(always)]
unsafe fn dense<const WIDE: bool>(product: &Product) {
    let (mut entry, mut output) = (product.schedule.cast::<DenseRows>(), product.output);
    // SAFETY: the schedule has an entry for every two rows, whose weights match the patch.
    unsafe {
        while output != product.end {
            let rows = &*entry;
            let words = product.weights.add(rows.start as usize).cast::<[i8; 4]>();
            let words = core::slice::from_raw_parts(words, (rows.end - rows.start) as usize / 4);
            let mut sums = [[0; 4]; 2];
            for (pair, &[a, b, c, d]) in words.iter().enumerate() {
                let pairs = product.patch.add(pair * TILE);
                accumulate(&mut sums[0], pairs, [a.into(), c.into()]);
                accumulate(&mut sums[1], pairs, [b.into(), d.into()]);
            }
            for (row, to) in [(1, output.add(rows.second_output as usize)), (0, output)] {
                let rescale = Rescale { bias: rows.biases[row], multiplier: rows.multipliers[row] };
                store::<4, WIDE>(sums[row], rescale, to);
            }
            (entry, output) = (entry.add(1), output.wrapping_add(product.step));
        }
    }
}

macro_rules! products {
    ($($name:ident = $kernel:expr;)*) => {$(
        pub(crate) unsafe extern "C" fn $name(product: &Product) {
            // SAFETY: the caller's promise is passed on.
            unsafe { $kernel(product) }
        }
    )*};
}

products! {
    sparse_8 = sparse::<8, false>;
    sparse_4 = sparse::<4, false>;
    sparse_4_wide = sparse::<4, true>;
    dense_4 = dense::<false>;
    dense_4_wide = dense::<true>;
}

/// Makes a patch of `N` pixels from `pairs` pairs of planes.
unsafe fn widen<const N: usize>(input: *const u8, pitch: usize, pairs: usize, patch: *mut u32) {
    for pair in 0..pairs {
        // SAFETY: the caller has `N` pixels in each plane, and a patch for every pair.
        unsafe {
            let plane = |index: usize| input.add(index * pitch).cast::<[u8; N]>().read();
            let (low, high) = (plane(2 * pair), plane(2 * pair + 1));
            let words = from_fn(|x| u32::from(low[x]) | u32::from(high[x]) << 16);
            patch.add(pair * TILE).cast::<[u32; N]>().write(words);
        }
    }
}

pub(crate) unsafe fn widen_8(input: *const u8, pitch: usize, pairs: usize, patch: *mut u32) {
    // SAFETY: the caller's promise is passed on.
    unsafe { widen::<8>(input, pitch, pairs, patch) }
}

pub(crate) unsafe fn widen_4(input: *const u8, pitch: usize, pairs: usize, patch: *mut u32) {
    // SAFETY: the caller's promise is passed on.
    unsafe { widen::<4>(input, pitch, pairs, patch) }
}

/// By the length of the run, from 1.
pub(crate) static COPY_TAPS: [CopyTaps; TILE] =
    [copy::<1>, copy::<2>, copy::<3>, copy::<4>, copy::<5>, copy::<6>, copy::<7>, copy::<8>];

unsafe extern "C" fn copy<const N: usize>(from: *const u32, mut to: *mut u32, taps: &Taps) {
    for line in 0..taps.lines {
        for &offset in &taps.offsets[..taps.count] {
            let from = from.wrapping_byte_add(line * taps.line_bytes + offset as usize);
            // SAFETY: the caller has these runs, in the band and in the patch.
            unsafe { to.copy_from_nonoverlapping(from, N) };
            to = to.wrapping_add(TILE);
        }
    }
}

/// Copies one row of a 3x3 kernel's taps for a whole tile, from each of `lines` lines.
pub(crate) unsafe fn copy_three_taps(
    from: *const u32,
    line_bytes: usize,
    to: *mut u32,
    lines: usize,
) {
    for line in 0..lines {
        for tap in 0..3 {
            // SAFETY: the caller has ten words in each line, and nine pairs of columns for it.
            unsafe {
                let from = from.byte_add(line * line_bytes).add(tap);
                to.add((9 * line + tap) * TILE).copy_from_nonoverlapping(from, TILE);
            }
        }
    }
}

/// A 3x3 depthwise layer with a padding of 1.
pub(crate) unsafe fn depthwise_3x3<const STRIDE: usize>(planes: &Planes) {
    let to = planes.part.to;
    let across = to.width.next_multiple_of(4);
    // SAFETY: padded rows are long enough for `across` outputs, which the staged plane can hold.
    unsafe {
        planes.fill_padding(1);
        for channel in 0..to.channels {
            planes.pad(channel, 1);
            let rescale = Rescale::unpack(planes.parameters.add(channel).read());
            let weights = planes.weights.cast::<[[i8; 3]; 3]>().add(channel).read();
            let output = planes.output.add(channel * planes.part.output.pitch);
            let rows = if across == to.width { output } else { planes.staged };
            for y in 0..to.height {
                for x in (0..across).step_by(4) {
                    let mut sums = [0; 4];
                    for (row, weights) in weights.iter().enumerate() {
                        let values =
                            planes.padded.add((y * STRIDE + row) * planes.row + x * STRIDE);
                        for (tap, &weight) in weights.iter().enumerate() {
                            for (lane, sum) in sums.iter_mut().enumerate() {
                                // A byte times a signed byte fits 16 bits.
                                let value = values.add(lane * STRIDE + tap).read();
                                *sum += i32::from(value * i16::from(weight));
                            }
                        }
                    }
                    store::<4, false>(sums, rescale, rows.add(y * across + x));
                }
                if rows != output {
                    output.add(y * to.width).copy_from(rows.add(y * across), to.width);
                }
            }
        }
    }
}
