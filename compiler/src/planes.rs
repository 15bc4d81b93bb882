//! Float operators on tensors that are stored one channel after another.

use crate::graph::{Conv, Op, Shape};

/// Pixels whose sums fit the vector registers of any host.
const LANES: usize = 16;
const FEW_LANES: usize = 4;

/// A convolution's sums, from only the weights that are not zero.
pub(crate) struct Filter {
    conv: Conv,
    from: Shape,
    to: Shape,
    /// For each output channel, its weights with their row in the patches.
    rows: Vec<Vec<(usize, f32)>>,
}

impl Filter {
    /// `weight` is asked for each output channel, tap and input channel that the layer connects.
    pub fn new(
        conv: Conv,
        from: Shape,
        to: Shape,
        weight: impl Fn(usize, usize, usize) -> f32,
    ) -> Self {
        let row = |row: usize| {
            let channels = if conv.depthwise { row..row + 1 } else { 0..from.channels };
            let taps = 0..conv.kernel * conv.kernel;
            taps.flat_map(|tap| channels.clone().map(move |channel| (tap, channel)))
                .map(|(tap, channel)| (tap * from.channels + channel, weight(row, tap, channel)))
                .filter(|&(_, weight)| weight != 0.0)
                .collect()
        };
        Self { conv, from, to, rows: (0..to.channels).map(row).collect() }
    }

    /// A row's sum where every input of a channel, padding too, is `input(channel)`.
    pub fn constant_sum(&self, row: usize, input: impl Fn(usize) -> f64) -> f64 {
        let product =
            |&(at, weight): &(usize, f32)| f64::from(weight) * input(at % self.from.channels);
        self.rows[row].iter().map(product).sum()
    }

    pub fn sums(&self, input: &[f32]) -> Vec<f32> {
        let pixels = self.to.pixels();
        let pitch = pixels.next_multiple_of(FEW_LANES);
        let patches = self.patches(input, pitch);
        let mut sums = vec![0.0; self.to.elements()];
        let mut first = 0;
        while first < pixels {
            let (patches, sums) = (&patches[first..], &mut sums[first..]);
            first += match pitch - first {
                LANES.. => self.tile::<LANES>(patches, pitch, sums, pixels - first),
                _ => self.tile::<FEW_LANES>(patches, pitch, sums, pixels - first),
            };
        }
        sums
    }

    fn tile<const N: usize>(
        &self,
        patches: &[f32],
        pitch: usize,
        output: &mut [f32],
        left: usize,
    ) -> usize {
        for (row, output) in self.rows.iter().zip(output.chunks_mut(self.to.pixels())) {
            let mut sums = [0.0; N];
            for &(at, weight) in row {
                let inputs = &patches[at * pitch..][..N];
                sums.iter_mut().zip(inputs).for_each(|(sum, input)| *sum += weight * input);
            }
            output[..left.min(N)].copy_from_slice(&sums[..left.min(N)]);
        }
        N
    }

    /// For each tap and channel, its input at every output pixel.
    fn patches(&self, input: &[f32], pitch: usize) -> Vec<f32> {
        let (Conv { kernel, stride, padding, .. }, from, to) = (self.conv, self.from, self.to);
        // The outputs along one side whose tap falls inside the input.
        let inside = |tap: usize, inputs: usize, outputs: usize| {
            let end = (inputs + padding).saturating_sub(tap).div_ceil(stride).min(outputs);
            padding.saturating_sub(tap).div_ceil(stride)..end
        };
        let mut patches = vec![0.0; kernel * kernel * from.channels * pitch];
        for (tap, patches) in patches.chunks_mut(from.channels * pitch).enumerate() {
            let (down, along) = (tap / kernel, tap % kernel);
            let (ys, xs) =
                (inside(down, from.height, to.height), inside(along, from.width, to.width));
            if xs.is_empty() {
                continue;
            }
            for (patch, plane) in patches.chunks_mut(pitch).zip(input.chunks(from.pixels())) {
                for y in ys.clone() {
                    let row = &plane[(y * stride + down - padding) * from.width..];
                    let row = &row[xs.start * stride + along - padding..];
                    let patch = &mut patch[y * to.width..][xs.clone()];
                    match stride {
                        1 => patch.copy_from_slice(&row[..xs.len()]),
                        _ => (0..xs.len()).for_each(|x| patch[x] = row[x * stride]),
                    }
                }
            }
        }
        patches
    }
}

/// Applies one of the pooling operators to a tensor of shape `from`.
pub(crate) fn pool(op: Op, from: Shape, input: &[f32]) -> Vec<f32> {
    let planes = input.chunks(from.pixels());
    match op {
        Op::GlobalAveragePool => {
            planes.map(|plane| plane.iter().sum::<f32>() / plane.len() as f32).collect()
        }
        Op::GlobalMaxPool => {
            planes.map(|plane| plane.iter().copied().fold(f32::MIN, f32::max)).collect()
        }
        _ => planes
            .flat_map(|plane| plane.chunks_exact(2 * from.width))
            .flat_map(|rows| {
                let (upper, lower) = rows.split_at(from.width);
                let windows = upper.chunks_exact(2).zip(lower.chunks_exact(2));
                windows.map(|(upper, lower)| upper[0].max(upper[1]).max(lower[0]).max(lower[1]))
            })
            .collect(),
    }
}

pub(crate) fn add(a: &[f32], b: &[f32]) -> Vec<f32> {
    a.iter().zip(b).map(|(a, b)| a + b).collect()
}

/// The planes of an image with `channels` innermost, each pixel through `value(channel, pixel)`.
pub(crate) fn split(pixels: &[u8], channels: usize, value: impl Fn(usize, u8) -> f32) -> Vec<f32> {
    let plane =
        |channel| pixels[channel..].iter().step_by(channels).map(move |&pixel| (channel, pixel));
    (0..channels).flat_map(plane).map(|(channel, pixel)| value(channel, pixel)).collect()
}

/// The tensor with its channels innermost.
pub(crate) fn interleave(planes: &[f32], shape: Shape) -> Vec<f32> {
    let value = |index| planes[index % shape.channels * shape.pixels() + index / shape.channels];
    (0..shape.elements()).map(value).collect()
}
