//! The 3x3 depthwise convolution with a padding of 1.

use core::array::from_fn;

use super::kernel;
use super::lanes::{
    dot, even_bytes, halves, high_halves, high_times_low, low_times_high, odd_bytes, saturate,
    scale, splice,
};
use crate::format::{DepthwisePath, Part, Rescale};
use crate::kernels::{Planes, pack};

/// One plane's work, in the order in which `depthwise.s` loads it.
#[repr(C)]
pub(crate) struct Sweep {
    output: *mut u8,
    row_end: *mut u8,
    rescale: Rescale,
    /// The bytes from the end of a row to the start of the next, in the padded plane and the output.
    input_gap: usize,
    output_gap: isize,
    /// The outputs in a row, rounded up to whole words.
    across: usize,
    end: *mut u8,
    weights: [[u32; 2]; 3],
    padded: *const i16,
    row_bytes: usize,
}

/// One plane's work, in the order in which `halving.s` loads it.
#[repr(C)]
pub(crate) struct Halving {
    /// The window's upper row, as outer weights and centre, for every row of outputs but the first.
    upper: [u32; 2],
    bias: i32,
    end: *mut u8,
    multiplier: i32,
    output: *mut u8,
    outer: [u32; 3],
    centres: [u32; 2],
    input: *const u8,
    width: usize,
}

kernel!("nestling_hot", halve(plane: &Halving), "halving.s");
kernel!("nestling_hot", sweep_1(sweep: &Sweep), "depthwise.s", "STRIDE, 1");
kernel!("nestling_hot", sweep_2(sweep: &Sweep), "depthwise.s", "STRIDE, 2");

#[inline(always)]
pub(crate) unsafe fn depthwise_3x3<const STRIDE: usize>(planes: &Planes) {
    // SAFETY: the caller's promise is passed on, to a function for planes of this size.
    unsafe {
        match (DepthwisePath::of(&planes.part, STRIDE, planes.zero_point), STRIDE) {
            (DepthwisePath::Square(4), 1) => four_by_four(planes),
            (DepthwisePath::Square(4), _) => unrolled::<4, 2, 4>(planes),
            (DepthwisePath::Square(2), 1) => unrolled::<2, 1, 4>(planes),
            (DepthwisePath::Square(2), _) => unrolled::<2, 2, 1>(planes),
            (DepthwisePath::Square(_), _) => unrolled::<1, 1, 1>(planes),
            (DepthwisePath::Halving, _) => halving(planes),
            (DepthwisePath::Padded, _) => padded(planes, STRIDE),
        }
    }
}

/// For each row of a channel's window, its weights 0 and 1, and 1 and 2.
#[inline(always)]
unsafe fn paired_weights(planes: &Planes, channel: usize) -> [[u32; 2]; 3] {
    // SAFETY: the layer has nine weights for each channel.
    let weight = |tap: usize| i32::from(unsafe { planes.weights.add(9 * channel + tap).read() });
    from_fn(|row| from_fn(|x| halves(weight(3 * row + x), weight(3 * row + x + 1))))
}

#[unsafe(link_section = ".text.nestling_hot.depthwise_padded")]
#[inline(never)]
unsafe fn padded(planes: &Planes, stride: usize) {
    let to = planes.part.to;
    let across = to.width.next_multiple_of(4);
    // A row's last word may run on into the next row, but the last row's must not leave the plane.
    let overruns = to.pixels() - to.width + across > to.pitch();
    let sweep_plane = if stride == 1 { sweep_1 } else { sweep_2 };
    let mut sweep = Sweep {
        output: planes.output,
        row_end: planes.output,
        rescale: Rescale { bias: 0, multiplier: 0 },
        input_gap: 2 * stride * (planes.row - across),
        output_gap: to.width as isize - across as isize,
        across,
        end: planes.output,
        weights: [[0; 2]; 3],
        padded: planes.padded,
        row_bytes: 2 * planes.row,
    };
    // SAFETY: padded rows are long enough for `across` outputs, which the staged plane can hold.
    unsafe {
        planes.fill_padding(1);
        for channel in 0..to.channels {
            widen(planes, planes.input.add(channel * planes.part.input.pitch));
            let output = planes.output.add(channel * planes.part.output.pitch);
            sweep.output = if overruns { planes.staged } else { output };
            (sweep.row_end, sweep.end) = (sweep.output.add(across), sweep.output.add(to.pixels()));
            sweep.rescale = Rescale::unpack(planes.parameters.add(channel).read());
            sweep.weights = paired_weights(planes, channel);
            sweep_plane(&sweep);
            if overruns {
                for word in 0..to.pitch() / 4 {
                    // Volatile, or this becomes a call to a `memcpy` that is slower at this size.
                    let value = planes.staged.cast::<u32>().add(word).read_volatile();
                    output.cast::<u32>().add(word).write(value);
                }
            }
        }
    }
}

/// Copies a plane inside the border of the padded one, as `depthwise.s` wants it.
#[inline(always)]
unsafe fn widen(planes: &Planes, mut input: *const u8) {
    let (words, spare) = (planes.part.from.width / 4, planes.part.from.width % 4);
    let blank = u32::from(planes.zero_point) * 0x0101_0101;
    let border = even_bytes(blank);
    // SAFETY: a padded row has two words for every four pixels or part of four, and one more. The
    // word that ends with a row starts at most three bytes early, so still above the scratch memory.
    unsafe {
        let mut row = planes.padded.add(planes.part.top * planes.row).cast::<[u32; 2]>();
        let end = input.add(planes.part.from.pixels());
        while input != end {
            let (mut output, mut before) = (row, border);
            let whole_words_end = input.add(4 * words);
            while input != whole_words_end {
                let bytes = input.cast::<u32>().read_unaligned();
                let (even, odd) = (even_bytes(bytes), odd_bytes(bytes));
                output.write([splice(even, before), splice(odd, even)]);
                (input, output, before) = (input.add(4), output.add(1), odd);
            }
            if spare == 0 {
                output.cast::<u32>().write(splice(border, before));
            } else {
                input = input.add(spare);
                let last = input.sub(4).cast::<u32>().read_unaligned();
                let bytes = last >> (32 - 8 * spare) | blank << (8 * spare);
                let (even, odd) = (even_bytes(bytes), odd_bytes(bytes));
                output.write([splice(even, before), splice(odd, even)]);
            }
            row = row.byte_add(2 * planes.row);
        }
    }
}

/// A stride of 2, straight from the bytes.
#[unsafe(link_section = ".text.nestling_hot.depthwise_halving")]
#[inline(never)]
unsafe fn halving(planes: &Planes) {
    let Part { from, to, input, output, top } = planes.part;
    for channel in 0..to.channels {
        // SAFETY: rows are whole, aligned words. The row above the plane is in the arena, since
        // the scratch memory is below it. An output never lands on an input that is yet to be read.
        unsafe {
            let weight = |tap: usize| i32::from(planes.weights.add(9 * channel + tap).read());
            let outer = |row: usize| halves(weight(3 * row), weight(3 * row + 2));
            let upper = [outer(0), weight(1) as u32];
            // Weights of zero turn whatever lies above the plane into padding.
            let first = if top == 0 { upper } else { [0; 2] };
            let rescale = Rescale::unpack(planes.parameters.add(channel).read());
            let output = planes.output.add(channel * output.pitch);
            halve(&Halving {
                upper,
                bias: rescale.bias,
                end: output.add(to.pixels()),
                multiplier: rescale.multiplier,
                output,
                outer: [first[0], outer(1), outer(2)],
                centres: [first[1], halves(weight(4), weight(7))],
                input: planes.input.add(channel * input.pitch).sub(top * from.width),
                width: from.width,
            });
        }
    }
}

/// 4x4 planes at a stride of 1, a row of outputs at a time.
#[unsafe(link_section = ".text.nestling_hot.depthwise_4x4")]
#[inline(never)]
unsafe fn four_by_four(planes: &Planes) {
    let (input, output) = (planes.input.cast::<u32>(), planes.output.cast::<u32>());
    for channel in 0..planes.part.to.channels {
        // SAFETY: both planes are four aligned words, and the input is read before any is written.
        unsafe {
            let rows: [[u32; 2]; 4] = from_fn(|y| {
                let bytes = input.add(4 * channel + y).read();
                let (even, odd) = (even_bytes(bytes), odd_bytes(bytes));
                [halves(even as i32, odd as i32), high_halves(even, odd)]
            });
            let weights = paired_weights(planes, channel);
            let Rescale { bias, multiplier } =
                Rescale::unpack(planes.parameters.add(channel).read());
            let taps = |[a, b, c, d]: [i32; 4], [west, east]: [u32; 2], [left, right]: [u32; 2]| {
                let b = low_times_high(east, right, dot(west, left, b));
                let c = high_times_low(west, left, dot(east, right, c));
                [dot(west, right, a), b, c, dot(east, left, d)]
            };
            let store = |y: usize, sums: [i32; 4]| {
                let bytes = pack(from_fn(|x| saturate(scale(sums[x], multiplier))));
                output.add(4 * channel + y).write(bytes);
            };
            let [top, middle, bottom] = weights;
            let centre = |y: usize| taps([bias; 4], rows[y], middle);
            store(0, taps(centre(0), rows[1], bottom));
            store(1, taps(taps(centre(1), rows[0], top), rows[2], bottom));
            store(2, taps(taps(centre(2), rows[1], top), rows[3], bottom));
            store(3, taps(centre(3), rows[2], top));
        }
    }
}

/// Square planes with `SIDE` pixels a side and `OUTPUTS` outputs, at most four.
#[unsafe(link_section = ".text.nestling_hot.depthwise_small")]
#[inline(never)]
unsafe fn unrolled<const SIDE: usize, const STRIDE: usize, const OUTPUTS: usize>(planes: &Planes) {
    let (across, pitch) = (SIDE.div_ceil(STRIDE), (SIDE * SIDE).next_multiple_of(4));
    for channel in 0..planes.part.to.channels {
        // SAFETY: only taps inside the plane are read, and all before the output's word is written.
        unsafe {
            let (input, weights) =
                (planes.input.add(channel * pitch), planes.weights.add(9 * channel));
            let Rescale { bias, multiplier } =
                Rescale::unpack(planes.parameters.add(channel).read());
            let mut sums = [bias; 4];
            for down in 0..3 {
                for along in 0..3 {
                    let weight = i32::from(weights.add(3 * down + along).read());
                    for (output, sum) in sums[..OUTPUTS].iter_mut().enumerate() {
                        let y = (output / across * STRIDE + down).wrapping_sub(1);
                        let x = (output % across * STRIDE + along).wrapping_sub(1);
                        if y < SIDE && x < SIDE {
                            *sum += weight * i32::from(input.add(y * SIDE + x).read());
                        }
                    }
                }
            }
            let byte =
                |x: usize| if x < OUTPUTS { saturate(scale(sums[x], multiplier)) } else { 0 };
            planes.output.cast::<u32>().add(channel).write(pack(from_fn(byte)));
        }
    }
}
