//! The residual add.

use super::Call;
use crate::kernels::lanes::{add_shifted, dot, pair_up};
use crate::kernels::pack;

/// The output may be either input.
#[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.add"))]
#[inline(never)]
pub(crate) unsafe fn add(call: &Call, other: *const u8) {
    let &[factors, bias] = call.parameters else { return };
    let (first, second) = (call.input.cast::<u32>(), other.cast::<u32>());
    let output = call.output.cast::<u32>();
    for word in 0..call.part.to.arena_bytes() / 4 {
        // SAFETY: all three tensors are whole, aligned words of this size.
        unsafe {
            let pairs = pair_up(first.add(word).read(), second.add(word).read());
            let sums = pairs.map(|pair| add_shifted(dot(pair, factors, bias as i32)));
            output.add(word).write(pack(sums));
        }
    }
}
