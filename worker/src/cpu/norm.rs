//! The arithmetic of batch norm that the convolution kernels fuse.

use nestling_compiler::trained::BATCH_NORM_EPSILON;

use super::partition::{Cut, Part, sum_by_channel};
use super::simd::{Kernel, Simd, dispatch, totals};
use super::{Dims, LANES, Lane, Reader, Source};

/// Each channel's mean and population variance.
pub struct Moments {
    pub mean: Vec<f32>,
    pub variance: Vec<f32>,
}

impl Moments {
    /// Takes the sum of each channel's values and of their squares.
    pub(super) fn from_sums(sums: &[[f64; 2]], dims: Dims) -> Self {
        let count = (dims.groups * dims.plane() * LANES) as f64;
        let moments = sums.iter().map(|[values, squares]| {
            let mean = values / count;
            // `clamp` keeps a NaN, where `max` would hide it.
            (mean as f32, (squares / count - mean * mean).clamp(0.0, f64::INFINITY) as f32)
        });
        let (mean, variance) = moments.unzip();
        Self { mean, variance }
    }

    /// The scale and shift that normalise a raw sum and then apply `gamma` and `beta`.
    pub fn scale_and_shift(&self, gamma: &[f32], beta: &[f32]) -> (Vec<f32>, Vec<f32>) {
        let channel = |i: usize| {
            let scale = gamma[i] * inverse_deviation(self.variance[i]);
            (scale, beta[i] - self.mean[i] * scale)
        };
        (0..gamma.len()).map(channel).unzip()
    }
}

fn inverse_deviation(variance: f32) -> f32 {
    (variance + BATCH_NORM_EPSILON).sqrt().recip()
}

/// The gradient that arrives at a convolution, with what its forward pass left.
#[derive(Clone, Copy)]
pub struct Upstream<'a> {
    /// With respect to `output`'s values, after their activation.
    pub gradient: &'a [Lane],
    pub output: Source<'a>,
    pub mean: &'a [f32],
    pub variance: &'a [f32],
    /// Whether the moments are this batch's own, and so depend on the raw sums.
    pub from_batch: bool,
}

/// One channel's parameter gradients, and the part of a raw sum's gradient that comes through the
/// batch's moments: `slope * raw + offset`.
#[derive(Clone, Copy)]
pub(super) struct ChannelGradient {
    pub gamma: f32,
    pub beta: f32,
    slope: f32,
    offset: f32,
}

/// Turns one channel's upstream gradient into that of its raw sums.
#[derive(Clone, Copy)]
pub(super) struct GradientReader<S> {
    output: Reader<S>,
    slope: S,
    offset: S,
}

impl<S: Simd> GradientReader<S> {
    #[inline(always)]
    pub fn read(self, raw: &Lane, gradient: &Lane) -> S {
        let raw = S::load(raw);
        self.output
            .gate(raw, S::load(gradient))
            .mul_add(self.output.scale, raw.mul_add(self.slope, self.offset))
    }
}

impl Upstream<'_> {
    #[inline(always)]
    pub(super) fn reader<S: Simd>(
        &self,
        channel: usize,
        gradient: &ChannelGradient,
    ) -> GradientReader<S> {
        GradientReader {
            output: self.output.reader(channel),
            slope: S::splat(gradient.slope),
            offset: S::splat(gradient.offset),
        }
    }

    pub(super) fn channels(&self) -> Vec<ChannelGradient> {
        let dims = self.output.dims;
        let count = (dims.groups * dims.plane() * LANES) as f32;
        let channel = |(channel, [plain, centred]): (usize, [f64; 2])| {
            let inverse = inverse_deviation(self.variance[channel]);
            let (gamma, beta) = (centred as f32 * inverse, plain as f32);
            let share = if self.from_batch { -self.output.scale[channel] / count } else { 0.0 };
            let slope = share * inverse * gamma;
            ChannelGradient {
                gamma,
                beta,
                slope,
                offset: share * beta - slope * self.mean[channel],
            }
        };
        let sums = sum_by_channel(dims, None, Cut::Groups, |part| dispatch(Reduce(*self, part)));
        sums.into_iter().enumerate().map(channel).collect()
    }
}

/// Sums the gradient that passes the activation, and its product with the centred raw sums.
struct Reduce<'a, 'b>(Upstream<'a>, Part<'b>);

impl Kernel for Reduce<'_, '_> {
    type Output = Vec<[f32; 2]>;

    #[inline(always)]
    fn run<S: Simd>(self) -> Self::Output {
        let Self(Upstream { gradient, output, mean, .. }, part) = self;
        let mut sums = vec![[S::zero(); 2]; part.channels.len()];
        // Last group first: the gradient's end is still cached, and its start will be when it is read again.
        for group in part.groups.rev() {
            for (channel, sums) in part.channels.clone().zip(&mut sums) {
                let (reader, centre) = (output.reader::<S>(channel), S::splat(-mean[channel]));
                let [mut plain, mut centred] = *sums;
                for (raw, gradient) in output
                    .plane(group, channel)
                    .iter()
                    .zip(output.dims.plane_of(gradient, group, channel))
                {
                    let raw = S::load(raw);
                    let gradient = reader.gate(raw, S::load(gradient));
                    plain = plain.add(gradient);
                    centred = gradient.mul_add(raw.add(centre), centred);
                }
                *sums = [plain, centred];
            }
        }
        totals(&sums)
    }
}
