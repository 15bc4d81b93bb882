//! Convolution, as a matrix times one tile of patches after another.

use super::patch::{self, Band};
use super::{Call, schedule};
use crate::format::{MAX_IMAGE_CHANNELS, TILE};
use crate::kernels::{self, Product};

/// The bytes of one row's four values in a wide kernel's output.
const WIDE_PITCH: usize = 16;

type Kernel = unsafe extern "C" fn(&Product);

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
        match call.record.wide {
            0 => multiply(call, mean, 1, kernels::sparse_4, Some(kernels::sparse_8)),
            _ => multiply(call, mean, 1, kernels::sparse_4_wide, None),
        }
    }
}

pub(crate) unsafe fn dense(call: &Call, mean: [u8; MAX_IMAGE_CHANNELS]) {
    // SAFETY: the caller's promise is passed on, and the kernels suit the schedule.
    unsafe {
        let schedule = call.scratch.add(call.record.conv_scratch().schedule);
        schedule::dense(call, row_pitch(call), schedule.cast());
        let kernel = if call.record.wide == 0 { kernels::dense_4 } else { kernels::dense_4_wide };
        multiply(call, mean, 2, kernel, None);
    }
}

fn row_pitch(call: &Call) -> usize {
    if call.record.wide == 0 { call.to.pitch() } else { WIDE_PITCH }
}

/// Fills each tile's patch and hands it to a kernel: `whole` for eight pixels, `half` for four.
/// They take `rows` rows of the matrix at a time.
#[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.multiply"))]
#[inline(never)]
unsafe fn multiply(
    call: &Call,
    mean: [u8; MAX_IMAGE_CHANNELS],
    rows: usize,
    half: Kernel,
    whole: Option<Kernel>,
) {
    let layout = call.record.conv_scratch();
    let (pixels, wide) = (call.to.pixels(), call.record.wide != 0);
    let patch = call.scratch.cast::<u32>();
    let mut band = (!call.record.is_pointwise()).then(|| Band::new(call, &layout, mean));
    let step = rows * row_pitch(call);
    let span = call.to.channels.div_ceil(rows) * step;
    // SAFETY: the scratch memory is laid out as `layout` says. Planes are filled up to whole
    // words, so four values from a multiple of four are within one.
    unsafe {
        let schedule = call.scratch.add(layout.schedule).cast();
        let weights = call.weights.as_ptr();
        let product = |patch, output: *mut u8| Product {
            output,
            step,
            end: output.wrapping_add(span),
            patch,
            schedule,
            weights,
        };
        let mut first = 0;
        while first < pixels {
            let count = TILE.min(pixels - first);
            match &mut band {
                Some(band) => band.gather(count, patch),
                None => patch::pointwise(call, first, count, patch),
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

/// Saturates a wide kernel's values for `count` pixels and stores them with the channels innermost.
#[inline(always)]
unsafe fn interleave(call: &Call, values: *const i32, first: usize, count: usize) {
    let channels = usize::from(call.record.output_channels);
    for lane in 0..count {
        for row in 0..call.to.channels {
            // SAFETY: the kernel wrote four values for each row, and the pixel is in the output.
            unsafe {
                let value = values.add(4 * row + lane).read();
                let output = call.output.cast::<i16>().add((first + lane) * channels + row);
                output.write(value.clamp(i16::MIN.into(), i16::MAX.into()) as i16);
            }
        }
    }
}
