//! Pooling.

use super::Call;
use crate::format::AVERAGE_SHIFT;
use crate::kernels::lanes::{max_bytes, sum_bytes};

#[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.max_pool"))]
#[inline(never)]
pub(crate) unsafe fn max_pool(call: &Call) {
    let (from, to) = (call.part.from, call.part.to);
    for channel in 0..to.channels {
        // SAFETY: each window lies within the input's plane, and gives one byte of the output's.
        unsafe {
            let mut output = call.output.add(channel * to.pitch());
            for y in 0..to.height {
                let mut upper = call.input.add(channel * from.pitch() + 2 * y * from.width);
                let end = upper.add(to.width / 2 * 4);
                while upper != end {
                    let lower = upper.add(from.width).cast::<u32>().read_unaligned();
                    let columns = max_bytes(upper.cast::<u32>().read_unaligned(), lower);
                    let windows = max_bytes(columns, columns >> 8);
                    output.write(windows as u8);
                    output.add(1).write((windows >> 16) as u8);
                    (upper, output) = (upper.add(4), output.add(2));
                }
                if to.width % 2 == 1 {
                    let lower = upper.add(from.width);
                    output.write((*upper).max(*upper.add(1)).max(*lower).max(*lower.add(1)));
                    output = output.add(1);
                }
            }
        }
    }
}

pub(crate) unsafe fn global_average_pool(call: &Call) {
    let &[factor] = call.parameters else { return };
    let zero_point = i64::from(call.record.zero_point);
    let zero = zero_point * call.part.from.pixels() as i64;
    let offset = (zero_point << AVERAGE_SHIFT) + (1 << (AVERAGE_SHIFT - 1));
    let offset = offset.wrapping_sub(zero * i64::from(factor as i32));
    let average = |sum: u32| {
        let scaled = (i64::from(sum) * i64::from(factor as i32)).wrapping_add(offset);
        ((scaled >> AVERAGE_SHIFT) as i32).clamp(0, 255) as u8
    };
    // SAFETY: the caller's promise is passed on.
    unsafe { reduce_planes(call, sum_bytes, average) }
}

pub(crate) unsafe fn global_max_pool(call: &Call) {
    let greatest = |bytes: u32| {
        let halves = max_bytes(bytes, bytes >> 16);
        max_bytes(halves, halves >> 8) as u8
    };
    // SAFETY: the caller's promise is passed on.
    unsafe { reduce_planes(call, max_bytes, greatest) }
}

/// Folds each plane a word at a time. Bytes past its last pixel count as zero.
#[inline(always)]
unsafe fn reduce_planes(call: &Call, fold: impl Fn(u32, u32) -> u32, finish: impl Fn(u32) -> u8) {
    let words = call.part.from.pitch() / 4;
    let last_mask = u32::MAX >> (8 * (call.part.from.pitch() - call.part.from.pixels()));
    for channel in 0..call.part.to.channels {
        // SAFETY: the input has a plane of `words` for each channel, and the output one word.
        unsafe {
            let plane = call.input.cast::<u32>().add(channel * words);
            let last = fold(0, plane.add(words - 1).read() & last_mask);
            let all = (0..words - 1).fold(last, |all, word| fold(all, plane.add(word).read()));
            call.output.add(channel * 4).write(finish(all));
        }
    }
}
