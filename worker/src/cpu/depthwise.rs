//! The padded 3x3 depthwise convolution, one plane at a time.

use super::norm::{ChannelGradient, Upstream};
use super::partition::{Cut, Part, sum_by_channel};
use super::simd::{Kernel, Simd, dispatch, prefetch, totals};
use super::{Filters, Lane, Source};

const TAPS: usize = 9;
/// How many lanes early memory is asked for.
const AHEAD: usize = 64;

pub(super) fn forward(input: Source, filters: Filters, output: &mut [Lane]) -> Vec<[f64; 2]> {
    assert_eq!(
        (filters.conv.kernel, filters.conv.padding),
        (3, 1),
        "depthwise layers are 3x3 and padded"
    );
    let dims = input.dims.after(filters.conv, filters.rows);
    sum_by_channel(dims, Some(output), Cut::Groups, |part| {
        dispatch(Forward { input, filters, part })
    })
}

/// Returns the gradient of the weights.
pub(super) fn backward(
    input: Source,
    filters: Filters,
    upstream: Upstream,
    channels: &[ChannelGradient],
    input_gradient: Option<&mut [Lane]>,
) -> Vec<f32> {
    let sums = sum_by_channel(input.dims, input_gradient, Cut::Groups, |part| {
        dispatch(Backward { input, filters, upstream, channels, part })
    });
    sums.as_flattened().iter().map(|&sum| sum as f32).collect()
}

#[inline(always)]
fn taps<S: Simd>(filters: &Filters, channel: usize) -> [S; TAPS] {
    let mut taps = [S::zero(); TAPS];
    for (tap, &weight) in taps.iter_mut().zip(&filters.weights[channel * TAPS..][..TAPS]) {
        *tap = S::splat(weight);
    }
    taps
}

/// Three rows of a padded plane, from `top`.
#[inline(always)]
fn window<S>(padded: &[S], pitch: usize, top: usize) -> [&[S]; 3] {
    let rows = &padded[top * pitch..];
    [&rows[..pitch], &rows[pitch..][..pitch], &rows[2 * pitch..][..pitch]]
}

struct Forward<'a, 'b> {
    input: Source<'a>,
    filters: Filters<'a>,
    part: Part<'b>,
}

impl Kernel for Forward<'_, '_> {
    type Output = Vec<[f32; 2]>;

    #[inline(always)]
    fn run<S: Simd>(self) -> Self::Output {
        let Self { input, filters, mut part } = self;
        let (dims, stride) = (input.dims, filters.conv.stride);
        let (output, pitch) = (dims.after(filters.conv, dims.channels), dims.width + 2);
        let mut padded = vec![S::zero(); (dims.height + 2) * pitch];
        let mut sums = vec![[S::zero(); 2]; part.channels.len()];
        for group in part.groups.clone() {
            for (channel, sums) in part.channels.clone().zip(&mut sums) {
                let (reader, taps) = (input.reader::<S>(channel), taps::<S>(&filters, channel));
                let (source, mut read, [mut sum, mut squares]) =
                    (input.plane(group, channel), 0, *sums);
                for (y, row) in
                    part.plane(group, channel).chunks_exact_mut(output.width).enumerate()
                {
                    // Rows are read just before they are needed, while the last two are still cached.
                    while read < dims.height.min(y * stride + 2) {
                        let from = &source[read * dims.width..][..dims.width];
                        for (value, raw) in padded[(read + 1) * pitch + 1..].iter_mut().zip(from) {
                            *value = reader.read(raw);
                            prefetch(raw, AHEAD);
                        }
                        read += 1;
                    }
                    let window = window(&padded, pitch, y * stride);
                    for (x, lane) in row.iter_mut().enumerate() {
                        let mut value = S::zero();
                        for (dy, values) in window.iter().enumerate() {
                            for (dx, input) in values[x * stride..][..3].iter().enumerate() {
                                value = input.mul_add(taps[3 * dy + dx], value);
                            }
                        }
                        (sum, squares) = (sum.add(value), value.mul_add(value, squares));
                        *lane = value.lane();
                        prefetch(lane, AHEAD);
                    }
                }
                *sums = [sum, squares];
            }
        }
        totals(&sums)
    }
}

struct Backward<'a, 'b> {
    input: Source<'a>,
    filters: Filters<'a>,
    upstream: Upstream<'a>,
    channels: &'a [ChannelGradient],
    part: Part<'b>,
}

impl Kernel for Backward<'_, '_> {
    type Output = Vec<[f32; TAPS]>;

    #[inline(always)]
    fn run<S: Simd>(self) -> Self::Output {
        let Self { input, filters, upstream, channels, mut part } = self;
        let (dims, output, stride) = (input.dims, upstream.output.dims, filters.conv.stride);
        let pitch = dims.width + 2;
        // The raw sums' gradient on the input's grid. A stride leaves zeros between its values.
        let mut padded = vec![S::zero(); (dims.height + 2) * pitch];
        let mut sums = vec![[S::zero(); TAPS]; part.channels.len()];
        for group in part.groups.clone() {
            for (channel, sums) in part.channels.clone().zip(&mut sums) {
                let (reader, gradient_reader) =
                    (input.reader::<S>(channel), upstream.reader::<S>(channel, &channels[channel]));
                let (taps, mut tap_gradients) = (taps::<S>(&filters, channel), *sums);
                let mut to = if part.is_writable() { part.plane(group, channel) } else { &mut [] }
                    .iter_mut();
                let raw = upstream.output.plane(group, channel);
                let (gradient, mut read) = (output.plane_of(upstream.gradient, group, channel), 0);
                for (y, row) in input.plane(group, channel).chunks_exact(dims.width).enumerate() {
                    while read < output.height && read * stride <= y + 1 {
                        let from = raw[read * output.width..][..output.width].iter();
                        let to = &mut padded[(read * stride + 1) * pitch + 1..];
                        for (x, (raw, gradient)) in
                            from.zip(&gradient[read * output.width..]).enumerate()
                        {
                            to[x * stride] = gradient_reader.read(raw, gradient);
                            prefetch(raw, AHEAD);
                            prefetch(gradient, AHEAD);
                        }
                        read += 1;
                    }
                    let window = window(&padded, pitch, y);
                    for (x, raw) in row.iter().enumerate() {
                        let (value, mut sum) = (reader.read(raw), S::zero());
                        prefetch(raw, AHEAD);
                        for (dy, gradients) in window.iter().enumerate() {
                            for (dx, gradient) in gradients[x..][..3].iter().enumerate() {
                                let tap = TAPS - 1 - (3 * dy + dx);
                                sum = gradient.mul_add(taps[tap], sum);
                                tap_gradients[tap] = gradient.mul_add(value, tap_gradients[tap]);
                            }
                        }
                        if let Some(lane) = to.next() {
                            *lane = sum.lane();
                            prefetch(lane, AHEAD);
                        }
                    }
                }
                *sums = tap_gradients;
            }
        }
        totals(&sums)
    }
}
