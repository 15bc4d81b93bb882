//! From a detector's outputs to boxes: softmax, box decoding and non-maximum suppression.
//!
//! It uses only IEEE 754's basic operations, so a board and a host find the same bits.

use core::cmp::Ordering;
use core::f32::consts::{LN_2, LOG2_E};

use crate::format::{DetectorRecord, Record};
use crate::{Model, OutputTensor, Outputs};

const BOX_OFFSETS: usize = 4;
/// The shortcuts allow this much, since [`exp`] may fall by a rounding error where it should rise.
const SLACK: f32 = 0.999;

/// An object that was found.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
#[repr(C)]
pub struct Detection {
    /// An index into [`Model::class_names`].
    pub class: u32,
    pub score: f32,
    /// Left, top, right and bottom, as fractions of the input from 0 to 1.
    pub bounds: [f32; 4],
    /// Counted by head, row, column and then within the cell.
    pub anchor: u32,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Thresholds {
    /// Lower scores are dropped.
    pub score: f32,
    /// A box is dropped if its intersection over union with a better one of its class is above this.
    pub overlap: f32,
}

impl Default for Thresholds {
    /// For showing boxes. Mean average precision wants a score near 0.01.
    fn default() -> Self {
        Self { score: 0.3, overlap: 0.45 }
    }
}

impl Detection {
    /// The better is the lesser. No two of an image's candidates are equal.
    fn rank(&self, other: &Self) -> Ordering {
        let place = |detection: &Self| (detection.anchor, detection.class);
        other.score.total_cmp(&self.score).then(place(self).cmp(&place(other)))
    }

    fn overlaps(&self, other: &Self, limit: f32) -> bool {
        let area = |[left, top, right, bottom]: [f32; 4]| {
            (right - left).max(0.0) * (bottom - top).max(0.0)
        };
        let (a, b) = (self.bounds, other.bounds);
        let shared = area([a[0].max(b[0]), a[1].max(b[1]), a[2].min(b[2]), a[3].min(b[3])]);
        shared > limit * (area(a) + area(b) - shared)
    }
}

impl Model<'_> {
    /// The objects in the `outputs` of one of this model's runs, best first. A classifier has none.
    ///
    /// `room` holds the best candidates before suppression, and then the result. 200 is usual.
    pub fn detect<'d>(
        &self,
        outputs: &Outputs,
        thresholds: Thresholds,
        room: &'d mut [Detection],
    ) -> &'d [Detection] {
        let Some((detector, sizes)) = self.detector() else { return &[] };
        let mut best = Best { heap: room, len: 0 };
        let (mut tensors, mut first) = (outputs.tensors(), 0);
        for sizes in sizes.chunks_exact(detector.anchors as usize) {
            let (Some(scores), Some(offsets)) = (tensors.next(), tensors.next()) else { break };
            let head =
                Head { detector, sizes, logits: self.class_count() + 1, scores, offsets, first };
            head.offer(thresholds.score, &mut best);
            first += (offsets.values.len() / BOX_OFFSETS) as u32;
        }
        suppress(best.sorted(), thresholds.overlap)
    }

    /// The detector's constants, and the width and height of each head's anchors.
    pub(crate) fn detector(&self) -> Option<(&DetectorRecord, &[[f32; 2]])> {
        let bytes = self.header.detector.of(self.file)?;
        let detector = DetectorRecord::table(bytes, 0, 1)?.first()?;
        let count = (detector.anchors as usize).checked_mul(self.outputs.len() / 2)?;
        let sizes = Record::table(bytes, size_of::<DetectorRecord>(), count)?;
        (count > 0).then_some((detector, sizes))
    }

    /// Whether the outputs are, head by head, scores and offsets for the same anchors.
    pub(crate) fn has_heads(&self) -> bool {
        let (heads, []) = self.outputs.as_chunks::<2>() else { return false };
        self.detector().is_some_and(|(detector, _)| {
            let channels = |values: u64| values * u64::from(detector.anchors);
            heads.iter().all(|[scores, offsets]| {
                (scores.height, scores.width) == (offsets.height, offsets.width)
                    && u64::from(scores.channels) == channels(u64::from(self.header.classes) + 1)
                    && u64::from(offsets.channels) == channels(BOX_OFFSETS as u64)
            })
        })
    }
}

struct Head<'a> {
    detector: &'a DetectorRecord,
    sizes: &'a [[f32; 2]],
    /// For each anchor: the background's and then each class's.
    logits: usize,
    scores: OutputTensor<'a>,
    offsets: OutputTensor<'a>,
    /// The number of its first anchor.
    first: u32,
}

impl Head<'_> {
    fn offer(&self, least: f32, best: &mut Best) {
        let weight = |below_peak: i32| exp(-below_peak as f32 * self.scores.scale);
        // The total of the weights is at least 1, so a logit that is further below the peak than
        // `reach` scores too little. That rules out most anchors with no float arithmetic.
        let mut reach = 0;
        for bit in (0..=i16::BITS).rev() {
            reach |= i32::from(weight(reach | 1 << bit) >= SLACK * least) << bit;
        }
        let offsets = self.offsets.values.as_chunks::<BOX_OFFSETS>().0;
        let anchors = self.scores.values.chunks_exact(self.logits).zip(offsets);
        for (index, (logits, offsets)) in anchors.enumerate() {
            let Some((&background, classes)) = logits.split_first() else { continue };
            let likeliest = classes.iter().fold(i32::MIN, |most, &logit| most.max(logit.into()));
            let peak = likeliest.max(background.into());
            if peak - likeliest > reach {
                continue;
            }
            let total: f32 = logits.iter().map(|&logit| weight(peak - i32::from(logit))).sum();
            let least = least.max(best.worst_score());
            if weight(peak - likeliest) / total < SLACK * least {
                continue;
            }
            for (class, &logit) in classes.iter().enumerate() {
                let score = weight(peak - i32::from(logit)) / total;
                let (class, anchor) = (class as u32, self.first + index as u32);
                let candidate = Detection { class, score, bounds: [0.0; 4], anchor };
                if score >= least && best.has_room_for(&candidate) {
                    best.insert(Detection { bounds: self.bounds(index, *offsets), ..candidate });
                }
            }
        }
    }

    fn bounds(&self, index: usize, offsets: [i16; BOX_OFFSETS]) -> [f32; 4] {
        let (grid, cell) = (self.offsets.shape, index / self.sizes.len());
        let [x, y, width, height] = offsets.map(|offset| f32::from(offset) * self.offsets.scale);
        let side = |cell: usize, cells: usize, anchor: f32, shift: f32, growth: f32| {
            let centre =
                (cell as f32 + 0.5) / cells as f32 + self.detector.centre_variance * shift * anchor;
            let half = 0.5 * anchor * exp(self.detector.size_variance * growth);
            [centre - half, centre + half].map(|edge| edge.clamp(0.0, 1.0))
        };
        let size = self.sizes[index % self.sizes.len()];
        let [left, right] = side(cell % grid.width, grid.width, size[0], x, width);
        let [top, bottom] = side(cell / grid.width, grid.height, size[1], y, height);
        [left, top, right, bottom]
    }
}

/// The best candidates so far, as a heap with the worst on top.
struct Best<'d> {
    heap: &'d mut [Detection],
    len: usize,
}

impl<'d> Best<'d> {
    /// What a candidate must reach to have a chance.
    fn worst_score(&self) -> f32 {
        self.heap.first().filter(|_| self.len == self.heap.len()).map_or(0.0, |worst| worst.score)
    }

    fn has_room_for(&self, candidate: &Detection) -> bool {
        self.len < self.heap.len()
            || self.heap.first().is_some_and(|worst| candidate.rank(worst).is_lt())
    }

    fn insert(&mut self, candidate: Detection) {
        if self.len == self.heap.len() {
            return self.replace_worst(candidate);
        }
        let mut at = self.len;
        while at > 0 && self.heap[(at - 1) / 2].rank(&candidate).is_lt() {
            self.heap[at] = self.heap[(at - 1) / 2];
            at = (at - 1) / 2;
        }
        self.heap[at] = candidate;
        self.len += 1;
    }

    fn replace_worst(&mut self, candidate: Detection) {
        let (heap, mut at) = (&mut self.heap[..self.len], 0);
        while 2 * at + 1 < heap.len() {
            let left = 2 * at + 1;
            let child = left
                + usize::from(
                    heap.get(left + 1).is_some_and(|right| right.rank(&heap[left]).is_gt()),
                );
            if heap[child].rank(&candidate).is_lt() {
                break;
            }
            (heap[at], at) = (heap[child], child);
        }
        heap[at] = candidate;
    }

    /// Best first.
    fn sorted(mut self) -> &'d mut [Detection] {
        let count = self.len;
        while self.len > 1 {
            self.len -= 1;
            let (worst, last) = (self.heap[0], self.heap[self.len]);
            self.replace_worst(last);
            self.heap[self.len] = worst;
        }
        &mut self.heap[..count]
    }
}

/// Moves to the front each of `sorted` that no better survivor of its class overlaps.
fn suppress(sorted: &mut [Detection], overlap: f32) -> &[Detection] {
    let mut kept = 0;
    for index in 0..sorted.len() {
        let candidate = sorted[index];
        let hides = |better: &Detection| {
            better.class == candidate.class && better.overlaps(&candidate, overlap)
        };
        if !sorted[..kept].iter().any(hides) {
            sorted[kept] = candidate;
            kept += 1;
        }
    }
    &sorted[..kept]
}

/// `e^x` to a few parts in a million, for `x` within ±80.
#[inline(always)]
fn exp(x: f32) -> f32 {
    let exponent = x.clamp(-80.0, 80.0) * LOG2_E;
    // The offset makes truncation round to the nearest, and is the bias of a float's exponent.
    let biased = (exponent + 127.5) as u32;
    let rest = (exponent - (biased as f32 - 127.0)) * LN_2;
    let series = [1.0 / 24.0, 1.0 / 6.0, 0.5, 1.0, 1.0]
        .iter()
        .fold(1.0 / 120.0, |sum, term| sum * rest + term);
    series * f32::from_bits(biased << 23)
}
