//! The 3x3 depthwise convolution with a padding of 1.

use core::array::from_fn;

use super::kernel;
use super::lanes::{halves, saturate, scale};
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

/// The rows of a plane, in the order in which `pad.s` loads them.
#[repr(C)]
pub(crate) struct Padding {
    /// The bytes in a row's whole words, and in the plane.
    whole: usize,
    pixels: usize,
    /// In the padded plane, the bytes from the end of a row's whole words to the next row.
    gap: usize,
    /// The zero point, as both halves.
    border: u32,
    /// The pixels after a row's whole words. The word that ends with them is shifted right by
    /// `shift` bits and topped up with `fill`.
    spare: usize,
    shift: usize,
    fill: u32,
}

/// A layer's 4x4 planes, in the order in which `four_by_four.s` loads them.
#[repr(C)]
pub(crate) struct Squares {
    input: *const u8,
    weights: *const i8,
    parameters: *const u32,
    /// Of the output. There is at least one plane.
    end: *mut u8,
    output: *mut u8,
}

kernel!("nestling_hot", pad_whole(from: *const u8, to: *mut i16, rows: &Padding), "pad.s", "SPARE, 0");
kernel!("nestling_hot", pad_spare(from: *const u8, to: *mut i16, rows: &Padding), "pad.s", "SPARE, 1");
kernel!("nestling_hot", sweep_4x4(squares: &Squares), "four_by_four.s");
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
    let Part { from, to, top, .. } = planes.part;
    let across = to.width.next_multiple_of(4);
    // A row's last word may run on into the next row, but the last row's must not leave the plane.
    let overruns = to.pixels() - to.width + across > to.pitch();
    let sweep_plane = if stride == 1 { sweep_1 } else { sweep_2 };
    let (spare, zero_point) = (from.width % 4, u32::from(planes.zero_point));
    let pad = if spare == 0 { pad_whole } else { pad_spare };
    let padding = Padding {
        whole: from.width - spare,
        pixels: from.pixels(),
        gap: 2 * (planes.row - (from.width - spare)),
        border: zero_point * 0x0001_0001,
        spare,
        shift: 32 - 8 * spare,
        fill: (zero_point * 0x0101_0101) << (8 * spare),
    };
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
    // They have two words for every four pixels or part of four, and one more. The word that ends
    // with a row of the input starts at most three bytes early, so still above the scratch memory.
    unsafe {
        planes.fill_padding(1);
        for channel in 0..to.channels {
            let input = planes.input.add(channel * planes.part.input.pitch);
            pad(input, planes.padded.add(top * planes.row), &padding);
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

#[inline(always)]
unsafe fn four_by_four(planes: &Planes) {
    let Planes { input, output, weights, parameters, part, .. } = *planes;
    // SAFETY: planes are four aligned words, and each is read before its output is written.
    unsafe {
        let end = output.add(part.to.elements());
        sweep_4x4(&Squares { input, weights, parameters, end, output });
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
