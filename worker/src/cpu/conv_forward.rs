//! The forward pass of a dense or sparse convolution.

use std::ops::Range;

use super::partition::{Cut, Part, sum_by_channel};
use super::patches::{Strip, TILE, Tile};
use super::simd::{Kernel, Simd, dispatch, prefetch, totals};
use super::{Filters, Lane, Source};

/// Column pairs gathered at a time: 24 KiB, which stays in a first-level cache.
const SLAB: usize = 24;

pub(super) fn forward(input: Source, filters: Filters, output: &mut [Lane]) -> Vec<[f64; 2]> {
    let dims = input.dims.after(filters.conv, filters.rows);
    // Each part lists its own weights, so where weights outnumber pixels it is the weights that are cut.
    let cut = if dims.groups * dims.plane() < filters.rows { Cut::Channels } else { Cut::Groups };
    sum_by_channel(dims, Some(output), cut, |part| match filters.mask {
        Some(_) => dispatch(Forward::<1> { input, filters, part }),
        None => dispatch(Forward::<2> { input, filters, part }),
    })
}

/// One column pair's weights in `ROWS` neighbouring rows.
#[derive(Clone, Copy)]
struct Entry<const ROWS: usize> {
    /// The pair's place in its slab.
    pair: u32,
    weights: [[f32; 2]; ROWS],
}

/// The weights in use, slab by slab and then row by row.
struct Plan<const ROWS: usize> {
    /// Each column pair's first channel and its tap.
    pairs: Vec<(usize, usize)>,
    entries: Vec<Entry<ROWS>>,
    counts: Vec<u8>,
}

impl<const ROWS: usize> Plan<ROWS> {
    fn new(filters: Filters, channels: usize, rows: Range<usize>) -> Self {
        let taps = filters.conv.kernel * filters.conv.kernel;
        let pairs: Vec<_> = (0..channels)
            .step_by(2)
            .flat_map(|channel| (0..taps).map(move |tap| (channel, tap)))
            .collect();
        let (mut entries, mut counts) = (Vec::new(), Vec::new());
        let mut list = [Entry { pair: 0, weights: [[0.0; 2]; ROWS] }; SLAB];
        for slab in pairs.chunks(SLAB) {
            for first in rows.clone().step_by(ROWS) {
                let mut count = 0;
                for (pair, &(channel, tap)) in slab.iter().enumerate() {
                    let mut used = false;
                    list[count].pair = pair as u32;
                    for offset in 0..ROWS {
                        let row = (first + offset).min(rows.end - 1);
                        let (weights, kept) = filters
                            .pair((row * taps + tap) * channels + channel, channel + 1 < channels);
                        list[count].weights[offset] = weights;
                        used |= kept;
                    }
                    // A branch here would be mispredicted for every block kept.
                    count += usize::from(used);
                }
                entries.extend_from_slice(&list[..count]);
                counts.push(count as u8);
            }
        }
        Self { pairs, entries, counts }
    }
}

/// Dense rows go two at a time and share their loads; sparse rows have no columns in common.
struct Forward<'a, 'b, const ROWS: usize> {
    input: Source<'a>,
    filters: Filters<'a>,
    part: Part<'b>,
}

impl<const ROWS: usize> Kernel for Forward<'_, '_, ROWS> {
    type Output = Vec<[f32; 2]>;

    #[inline(always)]
    fn run<S: Simd>(self) -> Self::Output {
        let Self { input, filters, mut part } = self;
        let rows = part.channels.len();
        let plan = Plan::<ROWS>::new(filters, input.dims.channels, part.channels.clone());
        let mut columns = [[Strip::ZERO; 2]; SLAB];
        let mut partial = vec![
            [Strip::ZERO; ROWS];
            if plan.pairs.len() > SLAB { rows.div_ceil(ROWS) } else { 0 }
        ];
        let mut moments = vec![[S::zero(); 2]; rows];
        let mut tile = Tile::new(&filters, input.dims, part.groups.clone());
        while tile.advance() {
            let (mut entries, mut counts) = (plan.entries.as_slice(), plan.counts.iter());
            let last = (plan.pairs.len() - 1) / SLAB;
            for (index, slab) in plan.pairs.chunks(SLAB).enumerate() {
                for (strips, &(channel, tap)) in columns.iter_mut().zip(slab) {
                    store(&tile.gather::<S>(&input, channel, tap), &mut strips[0]);
                    store(&tile.gather::<S>(&input, channel + 1, tap), &mut strips[1]);
                }
                for (bundle, &count) in (0..rows.div_ceil(ROWS)).zip(&mut counts) {
                    let list;
                    (list, entries) = entries.split_at(count.into());
                    let start = if index == 0 { None } else { Some(&partial[bundle]) };
                    let sums = multiply::<S, ROWS>(list, &columns, start);
                    let row = bundle * ROWS;
                    if index < last {
                        for (sums, strip) in sums.iter().zip(&mut partial[bundle]) {
                            store(sums, strip);
                        }
                    } else {
                        finish(&sums[0], &tile, &mut part, row, &mut moments[row]);
                        if ROWS == 2 && row + 1 < rows {
                            finish(
                                &sums[ROWS - 1],
                                &tile,
                                &mut part,
                                row + 1,
                                &mut moments[row + 1],
                            );
                        }
                    }
                }
            }
        }
        totals(&moments)
    }
}

/// Writes one of the part's rows to the output, and adds it to that row's sum and sum of squares.
#[inline(always)]
fn finish<S: Simd>(
    sums: &[S; TILE],
    tile: &Tile,
    part: &mut Part,
    row: usize,
    moments: &mut [S; 2],
) {
    let ([mut sum, mut squares], mut channel) = (*moments, part.channel(part.channels.start + row));
    // Backwards, so that the last real pixel overwrites the zeros of those that repeat it.
    for slot in (0..TILE).rev() {
        (sum, squares) = (sum.add(sums[slot]), sums[slot].mul_add(sums[slot], squares));
        // SAFETY: the tile's offsets are pixels of channel 0 in the part's groups.
        let lane = unsafe { channel.lane(tile.offsets[slot]) };
        *lane = sums[slot].lane();
        prefetch(lane, TILE);
    }
    *moments = [sum, squares];
}

#[inline(always)]
fn store<S: Simd>(values: &[S; TILE], strip: &mut Strip) {
    for (lane, value) in strip.0.iter_mut().zip(values) {
        *lane = value.lane();
    }
}

/// `start` plus the product of `entries` with the gathered `columns`.
#[inline(always)]
fn multiply<S: Simd, const ROWS: usize>(
    entries: &[Entry<ROWS>],
    columns: &[[Strip; 2]; SLAB],
    start: Option<&[Strip; ROWS]>,
) -> [[S; TILE]; ROWS] {
    let mut sums = [[S::zero(); TILE]; ROWS];
    if let Some(start) = start {
        for (sums, strip) in sums.iter_mut().zip(start) {
            for (sum, lane) in sums.iter_mut().zip(&strip.0) {
                *sum = S::load(lane);
            }
        }
    }
    let width = (2 * S::UNROLL / ROWS).min(TILE);
    for chunk in 0..TILE / width {
        for entry in entries {
            for (side, strip) in columns[entry.pair as usize].iter().enumerate() {
                for slot in chunk * width..(chunk + 1) * width {
                    let value = S::load(&strip.0[slot]);
                    for (sums, weights) in sums.iter_mut().zip(&entry.weights) {
                        sums[slot] = value.mul_add(S::splat(weights[side]), sums[slot]);
                    }
                }
            }
        }
    }
    sums
}
