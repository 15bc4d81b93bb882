//! Depthwise convolution, a plane at a time.
//!
//! A plane is read in full before its output is written, so the output may replace the input.

use super::Call;
use crate::format::Rescale;
use crate::kernels::{self, Planes};

pub(crate) unsafe fn depthwise(call: &Call) {
    let layout = call.record.depthwise_scratch();
    let planes = Planes {
        input: call.input,
        output: call.output,
        weights: call.weights.cast(),
        parameters: call.parameters.as_ptr(),
        part: call.part,
        zero_point: call.record.zero_point,
        padded: call.scratch.cast(),
        row: layout.row,
        staged: call.scratch.wrapping_add(layout.staged),
    };
    // SAFETY: the caller's promise is passed on.
    unsafe {
        match call.record.window() {
            (3, 1, 1) => kernels::depthwise_3x3::<1>(&planes),
            (3, 2, 1) => kernels::depthwise_3x3::<2>(&planes),
            window => any_window(&planes, window),
        }
    }
}

unsafe fn any_window(planes: &Planes, (kernel, stride, padding): (usize, usize, usize)) {
    // SAFETY: every window lies within the padded plane, and there are weights for each tap.
    unsafe {
        planes.fill_padding(padding);
        for channel in 0..planes.part.to.channels {
            planes.pad(channel, padding);
            let rescale = Rescale::unpack(planes.parameters.add(channel).read());
            let weights = planes.weights.add(channel * kernel * kernel);
            let mut output = planes.output.add(channel * planes.part.output.pitch);
            for y in 0..planes.part.to.height {
                for x in 0..planes.part.to.width {
                    let mut sum = 0;
                    for row in 0..kernel {
                        let values =
                            planes.padded.add((y * stride + row) * planes.row + x * stride);
                        for tap in 0..kernel {
                            let weight = weights.add(row * kernel + tap).read();
                            sum += i32::from(values.add(tap).read()) * i32::from(weight);
                        }
                    }
                    output.write(rescale.apply(sum).clamp(0, 255) as u8);
                    output = output.add(1);
                }
            }
        }
    }
}
