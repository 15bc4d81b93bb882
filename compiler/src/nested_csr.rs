//! Writes NestedCSR, which [`nestling_runtime::format::nested_csr`] describes and reads.
//!
//! The file knows only 1x2 blocks. Any other shape of block is cut into them, and two weights of a
//! pair that join at different levels become two blocks, so every level is exact for any mask.

use std::cmp::Reverse;

use nestling_runtime::format::nested_csr::{Block, GROUP, GROUP_BYTES, MORE};

/// One weight of a row.
#[derive(Clone, Copy, Debug)]
pub struct Entry {
    pub column: usize,
    pub weight: i8,
    /// How many levels use it.
    pub depth: u8,
}

#[derive(Clone, Debug, Default)]
pub struct NestedCsr {
    groups: Vec<u8>,
    rest: Vec<u8>,
    levels: u8,
}

impl NestedCsr {
    pub fn new(levels: u8) -> Self {
        Self { levels, ..Self::default() }
    }

    pub fn push_row(&mut self, entries: impl IntoIterator<Item = Entry>) {
        let mut entries: Vec<Entry> = (entries.into_iter())
            .filter(|entry| entry.depth > 0 && entry.weight != 0)
            .map(|entry| Entry { depth: entry.depth.min(self.levels), ..entry })
            .collect();
        entries.sort_unstable_by_key(|entry| (Reverse(entry.depth), entry.column));

        let (mut blocks, mut at, mut rest) = (Vec::new(), 0, &entries[..]);
        for depth in (1..=self.levels).rev() {
            let joining;
            (joining, rest) = rest.split_at(rest.partition_point(|entry| entry.depth == depth));
            let before = blocks.len();
            sweep(joining, &mut at, &mut blocks);
            let count = blocks.len() - before;
            self.rest.extend(std::iter::repeat_n(MORE, count / usize::from(MORE)));
            self.rest.push((count % usize::from(MORE)) as u8);
        }

        let (groups, loose) = blocks.as_chunks::<GROUP>();
        for blocks in groups {
            let mut group = [0; GROUP_BYTES];
            for (index, block) in blocks.iter().enumerate() {
                let placed = Block::places(index).into_iter().zip(block.to_bytes());
                placed.for_each(|(place, byte)| group[place] = byte);
            }
            self.groups.extend(group);
        }
        self.rest.extend(loose.iter().flat_map(|block| block.to_bytes()));
    }

    /// The bytes, and how many of them are groups.
    pub fn finish(mut self) -> (Vec<u8>, usize) {
        let group_bytes = self.groups.len();
        self.groups.append(&mut self.rest);
        (self.groups, group_bytes)
    }
}

/// Appends the blocks of `entries`, which are in order, from whichever end is nearer to pair `at`.
/// Blocks of zeros bridge the gaps that are too long for one step.
fn sweep(entries: &[Entry], at: &mut usize, blocks: &mut Vec<Block>) {
    let mut pairs: Vec<&[Entry]> = entries.chunk_by(|a, b| a.column / 2 == b.column / 2).collect();
    let distance = |pair: Option<&&[Entry]>| pair.map(|pair| (pair[0].column / 2).abs_diff(*at));
    if distance(pairs.last()) < distance(pairs.first()) {
        pairs.reverse();
    }
    for pair in pairs {
        let target = pair[0].column / 2;
        let mut gap = target as i64 - *at as i64;
        while i8::try_from(gap).is_err() {
            let step = gap.clamp(i8::MIN.into(), i8::MAX.into());
            blocks.push(Block { weights: [0; 2], step: step as i8 });
            gap -= step;
        }
        let mut weights = [0; 2];
        pair.iter().for_each(|entry| weights[entry.column % 2] = entry.weight);
        blocks.push(Block { weights, step: gap as i8 });
        *at = target;
    }
}
