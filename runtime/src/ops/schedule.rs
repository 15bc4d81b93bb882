//! Unpacks what one level needs of each row of a matrix, once, for all the layer's tiles.
//!
//! This is the only place where the level matters: the kernels see a single sparse matrix.

use super::Call;
use crate::format::Rescale;
use crate::format::nested_csr::{BLOCK_BYTES, Block, GROUP, GROUP_BYTES, MORE};
use crate::kernels::lanes::{halves, sum_bytes};
use crate::kernels::{self, DenseRows, PAIR_BYTES};

/// Writes the entries that [`kernels::SPARSE_ROW_WORDS`] describes.
#[cfg_attr(dsp, unsafe(link_section = ".text.nestling_hot.schedule"))]
#[inline(never)]
pub(super) unsafe fn sparse(call: &Call, level: usize, levels: usize, mut schedule: *mut u32) {
    let origin = kernels::origin(call.weights);
    let (counts, mut offset) = (Counts::new(level, levels), 0);
    // SAFETY: validation has read the same counts and blocks with `Reader`, and the scratch
    // memory has `SPARSE_ROW_WORDS` for each row.
    unsafe {
        let mut rest = call.weights.add(call.record.group_bytes as usize);
        let mut push = |word: u32| {
            schedule.write(word);
            schedule = schedule.add(1);
        };
        for &word in call.parameters.get_unchecked(..call.part.to.channels) {
            let (used, stored) = counts.read(&mut rest);
            let Rescale { bias, multiplier } = Rescale::unpack(word);
            let end = offset + used / GROUP * GROUP_BYTES;
            push(bias as u32);
            push(origin + offset as u32);
            push(origin + end as u32);

            let mut step = 0;
            let mut single = |bytes: [u8; BLOCK_BYTES]| {
                let block = Block::from_bytes(bytes);
                let weights = halves(block.weights[0].into(), block.weights[1].into());
                step += i32::from(block.step) * PAIR_BYTES as i32;
                // Zero weights would end the list, so such a block only passes its step on.
                if weights != 0 {
                    push(weights);
                    push(core::mem::take(&mut step) as u32);
                }
            };
            let grouped = used / GROUP < stored / GROUP;
            let group = call.weights.add(end);
            for index in 0..GROUP - 1 {
                if index == used % GROUP {
                    break;
                } else if grouped {
                    single(Block::places(index).map(|place| group.add(place).read()));
                } else {
                    single([0, 1, 2].map(|place| rest.add(index * BLOCK_BYTES + place).read()));
                }
            }
            push(0);
            push(multiplier as u32);
            offset += stored / GROUP * GROUP_BYTES;
            rest = rest.add(stored % GROUP * BLOCK_BYTES);
        }
    }
}

/// Reads how many blocks each level adds to a row.
struct Counts {
    level: usize,
    levels: usize,
    /// In the word that ends with the counts, if each is one byte: those that the level uses, and all.
    used: u32,
    stored: u32,
    /// The word holds all the counts if their sum is below this.
    limit: u32,
}

impl Counts {
    #[inline(always)]
    fn new(level: usize, levels: usize) -> Self {
        let last = |bytes: usize| !u32::MAX.unbounded_shr(8 * bytes as u32);
        let (stored, limit) = (last(levels), if levels <= 4 { MORE.into() } else { 0 });
        Self { level, levels, used: stored & !last(level), stored, limit }
    }

    /// The blocks that the level uses, and all the row's.
    #[inline(always)]
    unsafe fn read(&self, bytes: &mut *const u8) -> (usize, usize) {
        // SAFETY: each count has at least a byte, and the file's header comes before them all.
        unsafe {
            let end = bytes.add(self.levels);
            let word = end.sub(4).cast::<u32>().read_unaligned();
            let stored = sum_bytes(0, word & self.stored);
            if stored < self.limit {
                *bytes = end;
                return (sum_bytes(0, word & self.used) as usize, stored as usize);
            }
            core::hint::cold_path();
            let used = sum_counts(bytes, self.levels - self.level);
            (used, used + sum_counts(bytes, self.level))
        }
    }
}

/// Reads `counts` counts, which must be there.
#[inline(always)]
unsafe fn sum_counts(bytes: &mut *const u8, mut counts: usize) -> usize {
    let mut sum = 0;
    while counts > 0 {
        // SAFETY: the last count has not ended yet.
        unsafe {
            let byte = bytes.read();
            *bytes = bytes.add(1);
            sum += usize::from(byte);
            counts -= usize::from(byte != MORE);
        }
    }
    sum
}

/// `pitch` is the distance between the outputs of two rows.
pub(super) unsafe fn dense(call: &Call, pitch: usize, schedule: *mut DenseRows) {
    let record = call.record;
    let stored = 4 * record.pairs(record.channels.into()) as u32;
    let used = 4 * record.pairs(call.part.from.channels) as u32;
    let mut start = kernels::origin(call.weights);
    // SAFETY: there is a parameter for each row, and the scratch memory has an entry for every two.
    unsafe {
        for (index, words) in
            call.parameters.get_unchecked(..call.part.to.channels).chunks(2).enumerate()
        {
            let [first, second] = [words[0], words[words.len() - 1]].map(Rescale::unpack);
            schedule.add(index).write(DenseRows {
                start,
                end: start + used,
                biases: [first.bias, second.bias],
                multipliers: [first.multiplier, second.multiplier],
                second_output: (pitch * (words.len() - 1)) as u32,
            });
            start += stored;
        }
    }
}
