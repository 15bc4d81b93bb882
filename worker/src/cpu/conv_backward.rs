//! Both gradients of a dense or sparse convolution, from its kept blocks alone.

use std::ops::Range;

use super::norm::{ChannelGradient, Upstream};
use super::partition::{Cut, Part, for_each_part};
use super::patches::{Strip, TILE, Tile};
use super::simd::{Kernel, Simd, dispatch, prefetch};
use super::{Filters, LANES, Lane, Source};

/// Returns the gradient of the weights.
pub(super) fn backward(
    input: Source,
    filters: Filters,
    upstream: Upstream,
    channels: &[ChannelGradient],
    input_gradient: Option<&mut [Lane]>,
) -> Vec<f32> {
    let output = upstream.output.dims;
    let columns = filters.weights.len() / filters.rows;
    let cut = if output.groups * output.plane() < columns { Cut::Channels } else { Cut::Groups };
    let parts = for_each_part(input.dims, input_gradient, cut, |part| {
        dispatch(Backward { input, filters, upstream, channels, part })
    });
    let mut gradient = vec![0.0; filters.weights.len()];
    for (index, value) in parts.into_iter().flatten() {
        gradient[index as usize] += value;
    }
    if let Some(mask) = filters.mask {
        gradient.iter_mut().zip(mask).for_each(|(gradient, keep)| *gradient *= keep);
    }
    gradient
}

/// One row's weights in a column pair.
#[derive(Clone, Copy, Default)]
struct Entry {
    row: u32,
    weights: [f32; 2],
}

/// A column pair and the rows that use it.
struct Pair {
    channel: usize,
    tap: usize,
    /// Entries go in twos. An odd last one is followed by an entry for a spare row of zeros.
    twos: Range<usize>,
}

fn plan(filters: Filters, channels: usize, wanted: Range<usize>) -> (Vec<Pair>, Vec<[Entry; 2]>) {
    let taps = filters.conv.kernel * filters.conv.kernel;
    let (mut pairs, mut twos) = (Vec::new(), Vec::new());
    let mut list = vec![Entry::default(); filters.rows + 1];
    for channel in wanted.step_by(2) {
        for tap in 0..taps {
            let mut count = 0;
            for row in 0..filters.rows {
                let (weights, kept) =
                    filters.pair((row * taps + tap) * channels + channel, channel + 1 < channels);
                list[count] = Entry { row: row as u32, weights };
                count += usize::from(kept);
            }
            list[count] = Entry { row: filters.rows as u32, weights: [0.0; 2] };
            let first = twos.len();
            twos.extend_from_slice(list[..count.next_multiple_of(2)].as_chunks().0);
            pairs.push(Pair { channel, tap, twos: first..twos.len() });
        }
    }
    (pairs, twos)
}

struct Backward<'a, 'b> {
    input: Source<'a>,
    filters: Filters<'a>,
    upstream: Upstream<'a>,
    channels: &'a [ChannelGradient],
    part: Part<'b>,
}

impl Kernel for Backward<'_, '_> {
    /// Indices into the weights, each with this part's share of its gradient.
    type Output = Vec<(u32, f32)>;

    #[inline(always)]
    fn run<S: Simd>(self) -> Self::Output {
        let Self { input, filters, upstream, channels, mut part } = self;
        let (conv, output) = (filters.conv, upstream.output.dims);
        let (pairs, twos) = plan(filters, input.dims.channels, part.channels.clone());
        let mut folded = vec![S::zero(); twos.len()];
        let mut rows = vec![Strip::ZERO; filters.rows + 1];
        // Only then is each input pixel read by exactly one output pixel.
        let pointwise = (conv.kernel, conv.stride, conv.padding) == (1, 1, 0);
        let mut cleared = 0;
        let mut tile = Tile::new(&filters, input.dims, part.groups.clone());
        while tile.advance() {
            for (row, (strip, channel)) in rows.iter_mut().zip(channels).enumerate() {
                let (reader, start) = (
                    upstream.reader::<S>(row, channel),
                    part.groups.start * output.group() + row * output.plane(),
                );
                let raw = &upstream.output.raw[start..];
                let gradient = &upstream.gradient[start..][..raw.len()];
                for (lane, &at) in strip.0.iter_mut().zip(&tile.offsets) {
                    *lane = reader.read(&raw[at], &gradient[at]).lane();
                    prefetch(&raw[at], TILE);
                    prefetch(&gradient[at], TILE);
                }
            }
            // A group is cleared as it is reached, so that it is still in the cache when added to.
            while !pointwise && part.is_writable() && cleared < tile.groups_reached {
                for channel in part.channels.clone() {
                    part.plane(part.groups.start + cleared, channel).fill([0.0; LANES]);
                }
                cleared += 1;
            }
            for pair in &pairs {
                let twos = &twos[pair.twos.clone()];
                if !twos.is_empty() {
                    let values = [
                        tile.gather::<S>(&input, pair.channel, pair.tap),
                        tile.gather::<S>(&input, pair.channel + 1, pair.tap),
                    ];
                    add_weight_gradient(twos, &rows, &values, &mut folded[pair.twos.clone()]);
                }
                if !part.is_writable() || (twos.is_empty() && !pointwise) {
                    continue;
                }
                let sums = input_gradient::<S>(twos.as_flattened(), &rows);
                tile.scatter(&sums[0], &mut part, pair.channel, pair.tap, pointwise);
                if pair.channel + 1 < input.dims.channels {
                    tile.scatter(&sums[1], &mut part, pair.channel + 1, pair.tap, pointwise);
                }
            }
        }
        let mut gradient = Vec::with_capacity(4 * twos.len());
        for pair in &pairs {
            for two in pair.twos.clone() {
                let lane = folded[two].lane();
                let mut totals = [0.0; 4];
                for (i, total) in totals.iter_mut().enumerate() {
                    *total = (lane[i] + lane[i + 8]) + (lane[i + 4] + lane[i + 12]);
                }
                for (entry, totals) in twos[two].iter().zip(totals.as_chunks::<2>().0) {
                    let row = entry.row as usize;
                    let index = ((row * conv.kernel * conv.kernel + pair.tap) * input.dims.channels
                        + pair.channel) as u32;
                    if row < filters.rows {
                        gradient.push((index, totals[0]));
                        if pair.channel + 1 < input.dims.channels {
                            gradient.push((index + 1, totals[1]));
                        }
                    }
                }
            }
        }
        gradient
    }
}

/// Adds each row's dot product with both columns to `folded`, four weights to a lane.
#[inline(always)]
fn add_weight_gradient<S: Simd>(
    twos: &[[Entry; 2]],
    rows: &[Strip],
    columns: &[[S; TILE]; 2],
    folded: &mut [S],
) {
    for (two, folded) in twos.iter().zip(folded) {
        let mut dots = [S::zero(); 4];
        for (i, entry) in two.iter().enumerate() {
            for (slot, lane) in rows[entry.row as usize].0.iter().enumerate() {
                let gradient = S::load(lane);
                dots[2 * i] = gradient.mul_add(columns[0][slot], dots[2 * i]);
                dots[2 * i + 1] = gradient.mul_add(columns[1][slot], dots[2 * i + 1]);
            }
        }
        *folded = folded.add(S::fold(dots));
    }
}

/// The gradient of both columns of a pair.
#[inline(always)]
fn input_gradient<S: Simd>(entries: &[Entry], rows: &[Strip]) -> [[S; TILE]; 2] {
    let mut sums = [[S::zero(); TILE]; 2];
    for chunk in 0..TILE / S::UNROLL {
        for entry in entries {
            let strip = &rows[entry.row as usize];
            for slot in chunk * S::UNROLL..(chunk + 1) * S::UNROLL {
                let gradient = S::load(&strip.0[slot]);
                for (sums, &weight) in sums.iter_mut().zip(&entry.weights) {
                    sums[slot] = gradient.mul_add(S::splat(weight), sums[slot]);
                }
            }
        }
    }
    sums
}
