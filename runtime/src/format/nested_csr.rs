//! NestedCSR: a matrix of 1x2 blocks of which every level uses a prefix of each row.
//!
//! A row lists the blocks of the sparsest level, then those that the next level adds, and so on.
//! A block's column is a signed step from the block before, which makes the joins between levels
//! invisible to the kernel. Blocks go four to a word-aligned group. After all rows' groups come,
//! row by row, the number of blocks that each level adds and the blocks that did not fill a group.

/// Blocks in a group.
pub const GROUP: usize = 4;
pub const GROUP_BYTES: usize = 12;
/// A block outside a group is its two weights and its step.
pub const BLOCK_BYTES: usize = 3;
/// A count is the sum of its bytes, and ends with the first that is not this.
pub const MORE: u8 = u8::MAX;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Block {
    pub weights: [i8; 2],
    /// In pairs of columns. A row starts at 0.
    pub step: i8,
}

impl Block {
    /// Where in a group the two weights and the step of its block `index` lie. The weights are two
    /// bytes apart because `SXTB16` widens alternate bytes. The steps come first, so a kernel that
    /// fetches one step past a row's last group reads only the byte that follows it.
    #[inline(always)]
    pub const fn places(index: usize) -> [usize; 3] {
        let first = GROUP + index / 2 * 4 + index % 2;
        [first, first + 2, index]
    }

    #[inline(always)]
    pub fn from_bytes([first, second, step]: [u8; BLOCK_BYTES]) -> Self {
        Self { weights: [first as i8, second as i8], step: step as i8 }
    }

    pub fn to_bytes(self) -> [u8; BLOCK_BYTES] {
        [self.weights[0] as u8, self.weights[1] as u8, self.step as u8]
    }
}

/// Reads a matrix row by row, checking every bound.
#[derive(Clone, Debug)]
pub struct Reader<'a> {
    groups: &'a [u8],
    rest: &'a [u8],
    levels: usize,
}

impl<'a> Reader<'a> {
    pub fn new(bytes: &'a [u8], group_bytes: usize, levels: usize) -> Option<Self> {
        let (groups, rest) = bytes.split_at_checked(group_bytes)?;
        Some(Self { groups, rest, levels })
    }

    /// The next row's blocks at `level`, each as its pair of columns and its weights.
    pub fn row(&mut self, level: usize) -> Option<impl Iterator<Item = (i64, [i8; 2])> + use<'a>> {
        let (mut stored, mut used) = (0usize, 0);
        for adding in (0..self.levels).rev() {
            loop {
                let byte = *self.rest.split_off_first()?;
                stored = stored.checked_add(byte.into())?;
                if byte != MORE {
                    break;
                }
            }
            if adding == level {
                used = stored;
            }
        }
        let groups = self.groups.split_off(..(stored / GROUP).checked_mul(GROUP_BYTES)?)?;
        let loose = self.rest.split_off(..stored % GROUP * BLOCK_BYTES)?;
        let grouped = groups.as_chunks::<GROUP_BYTES>().0.iter().flat_map(|group| {
            (0..GROUP).map(move |index| Block::places(index).map(|place| group[place]))
        });
        let blocks = grouped.chain(loose.as_chunks().0.iter().copied()).map(Block::from_bytes);
        Some(blocks.take(used).scan(0, |pair, block| {
            *pair += i64::from(block.step);
            Some((*pair, block.weights))
        }))
    }

    pub fn is_finished(&self) -> bool {
        self.groups.is_empty() && self.rest.is_empty()
    }
}
