//! Convolution, as a matrix times one tile of patches after another.
//!
//! A patch has, for each pair of the matrix's columns, one word for each of the tile's pixels, with
//! the two inputs as its halves.

use super::band::Band;
use super::{Call, schedule};
use crate::format::{MAX_IMAGE_CHANNELS, TILE};
use crate::kernels::lanes::pair_up;
use crate::kernels::{self, Product, widen_4, widen_8};

/// The bytes of one row's four values in a wide kernel's output.
const WIDE_PITCH: usize = 16;

type Kernel = unsafe extern "C" fn(&Product);

struct Kernels {
    /// The rows of the matrix that they take at a time.
    rows: usize,
    /// For four pixels, and for eight.
    half: Kernel,
    whole: Option<Kernel>,
}

pub(crate) unsafe fn sparse(
    call: &Call,
    mean: [u8; MAX_IMAGE_CHANNELS],
    level: usize,
    levels: usize,
) {
    // SAFETY: the caller's promise is passed on, and the kernels suit the schedule.
    unsafe {
        let schedule = call.scratch.add(call.record.conv_scratch().schedule);
        schedule::sparse(call, level, levels, schedule.cast());
        let kernels = match call.record.wide {
            0 => Kernels { rows: 1, half: kernels::sparse_4, whole: Some(kernels::sparse_8) },
            _ => Kernels { rows: 1, half: kernels::sparse_4_wide, whole: None },
        };
        multiply(call, mean, kernels);
    }
}

pub(crate) unsafe fn dense(call: &Call, mean: [u8; MAX_IMAGE_CHANNELS]) {
    // SAFETY: the caller's promise is passed on, and the kernels suit the schedule.
    unsafe {
        let schedule = call.scratch.add(call.record.conv_scratch().schedule);
        schedule::dense(call, row_pitch(call), schedule.cast());
        let half = if call.record.wide == 0 { kernels::dense_4 } else { kernels::dense_4_wide };
        multiply(call, mean, Kernels { rows: 2, half, whole: None });
    }
}

fn row_pitch(call: &Call) -> usize {
    if call.record.wide == 0 { call.part.output.pitch } else { WIDE_PITCH }
}

/// Gives a layer whose window is more than a pixel a band to gather its patches from.
#[inline(never)]
unsafe fn multiply(call: &Call, mean: [u8; MAX_IMAGE_CHANNELS], kernels: Kernels) {
    // SAFETY: the caller's promise is passed on.
    unsafe {
        if call.record.is_pointwise() {
            return tiles(call, None, kernels);
        }
        let mut band = Band::new(call, mean);
        band.start();
        tiles(call, Some(&mut band), kernels);
    }
}

/// Fills each tile's patch and hands it to a kernel.
#[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.tiles"))]
#[inline(never)]
unsafe fn tiles(call: &Call, mut band: Option<&mut Band>, Kernels { rows, half, whole }: Kernels) {
    let layout = call.record.conv_scratch();
    let (pixels, wide) = (call.part.to.pixels(), call.record.wide != 0);
    let patch = call.scratch.cast::<u32>();
    let step = rows * row_pitch(call);
    let span = call.part.to.channels.div_ceil(rows) * step;
    // SAFETY: the scratch memory is laid out as `layout` says. Planes are filled up to whole
    // words, so four values from a multiple of four are within one.
    unsafe {
        let schedule = call.scratch.add(layout.schedule).cast();
        let product = |patch, output: *mut u8| Product {
            output,
            step,
            end: output.wrapping_add(span),
            patch,
            schedule,
            weights: call.weights,
        };
        let mut first = 0;
        while first < pixels {
            let count = TILE.min(pixels - first);
            match &mut band {
                Some(band) => band.gather(count, patch),
                None => widen_pixels(call, first, count, patch),
            }
            match whole {
                Some(whole) if count > TILE / 2 => whole(&product(patch, call.output.add(first))),
                _ if wide => {
                    let values = call.scratch.add(layout.wide);
                    for lane in (0..count).step_by(4) {
                        half(&product(patch.add(lane), values));
                        interleave(call, values.cast(), first + lane, 4.min(count - lane));
                    }
                }
                _ => {
                    half(&product(patch, call.output.add(first)));
                    if count > 4 {
                        half(&product(patch.add(4), call.output.add(first + 4)));
                    }
                }
            }
            first += count;
        }
    }
}

/// The patch of a 1x1 convolution for `count` pixels from `first`.
#[inline(always)]
unsafe fn widen_pixels(call: &Call, first: usize, count: usize, patch: *mut u32) {
    let (pitch, pairs) = (call.part.input.pitch, call.part.from.channels / 2);
    // SAFETY: `first` is a multiple of eight, so the words that hold `count` pixels are in the plane.
    unsafe {
        let input = call.input.add(first);
        match (pairs, count) {
            (0, _) => {}
            (_, 5..) => widen_8(input, pitch, pairs, patch),
            _ => widen_4(input, pitch, pairs, patch),
        }
        if call.part.from.channels % 2 == 1 {
            let last = input.add(2 * pairs * pitch).cast::<u32>();
            for word in 0..count.div_ceil(4) {
                let lanes = patch.add(pairs * TILE + 4 * word).cast::<[u32; 4]>();
                lanes.write(pair_up(last.add(word).read(), 0));
            }
        }
    }
}

/// Saturates a wide kernel's values for `count` pixels and stores them with the channels innermost.
#[inline(always)]
unsafe fn interleave(call: &Call, values: *const i32, first: usize, count: usize) {
    let channels = usize::from(call.record.output_channels);
    for lane in 0..count {
        for row in 0..call.part.to.channels {
            // SAFETY: the kernel wrote four values for each row, and the pixel is in the output.
            unsafe {
                let value = values.add(4 * row + lane).read();
                let output = call.output.cast::<i16>().add((first + lane) * channels + row);
                output.write(value.clamp(i16::MIN.into(), i16::MAX.into()) as i16);
            }
        }
    }
}
