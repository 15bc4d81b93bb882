//! The parts of SSD training that work on boxes: fitting anchors, matching, mining and decoding.

use nestling_api::dataset::{Bounds, LabelledBox};
use nestling_compiler::anchors::{ANCHORS_PER_CELL, Anchors, CENTRE_VARIANCE, SIZE_VARIANCE};
use nestling_compiler::graph::Graph;
use nestling_datasets::average_precision::Detection;
use nestling_runtime::Thresholds;

use crate::loss::Labels;

/// The overlap from which an anchor is responsible for a box.
const MATCH_IOU: f32 = 0.5;
const NEGATIVES_PER_MATCH: usize = 3;

/// The IoU of two boxes of these sizes with one centre.
fn centred_iou(a: [f32; 2], b: [f32; 2]) -> f32 {
    let both = a[0].min(b[0]) * a[1].min(b[1]);
    both / (a[0] * a[1] + b[0] * b[1] - both)
}

/// Clusters box sizes by IoU, and gives the smallest anchors to the finest head. Each size has a
/// weight, so that a rare class gets anchors too.
pub fn fit_anchors(graph: &Graph, sizes: &[([f32; 2], f32)]) -> Option<Anchors> {
    let unfitted = Anchors::unfitted(graph)?;
    if sizes.is_empty() {
        return Some(unfitted);
    }
    let area = |size: &[f32; 2]| size[0] * size[1];
    let mut sizes = sizes.to_vec();
    sizes.sort_by(|a, b| area(&a.0).total_cmp(&area(&b.0)));
    let (count, total) =
        (unfitted.0.len() * ANCHORS_PER_CELL, sizes.iter().map(|size| size.1).sum::<f32>());
    let quantile = |index: usize| {
        let mut left = total * (index as f32 + 0.5) / count as f32;
        let reached = |size: &&([f32; 2], f32)| {
            left -= size.1;
            left <= 0.0
        };
        sizes.iter().find(reached).unwrap_or(&sizes[sizes.len() - 1]).0
    };
    let mut centres: Vec<_> = (0..count).map(quantile).collect();
    for _ in 0..30 {
        let mut sums = vec![[0.0; 3]; count];
        for &(size, weight) in &sizes {
            let sum = &mut sums[best(centres.iter().map(|&centre| centred_iou(centre, size))).0];
            *sum =
                [sum[0] + weight * size[0].ln(), sum[1] + weight * size[1].ln(), sum[2] + weight];
        }
        for (centre, [width, height, weight]) in
            centres.iter_mut().zip(sums).filter(|(_, sum)| sum[2] > 0.0)
        {
            *centre = [(width / weight).exp(), (height / weight).exp()];
        }
    }
    centres.sort_by(|a, b| area(a).total_cmp(&area(b)));

    // A head whose cells are larger than its anchors would miss the boxes between their centres, so
    // each head draws from those that span at least one and a half cells, and what finer heads left.
    let mut heads = unfitted.0;
    let mut rest = centres.as_slice();
    for (index, head) in heads.iter_mut().enumerate() {
        let too_small_for_next = graph.outputs.get(2 * index + 2).map_or(rest.len(), |&next| {
            let spans = |size: &[f32; 2]| (area(size) * graph.shape(next).pixels() as f32).sqrt();
            rest.partition_point(|size| spans(size) < 1.5)
        });
        let Some((own, later)) = rest.split_at_checked(too_small_for_next.max(ANCHORS_PER_CELL))
        else {
            break;
        };
        *head = std::array::from_fn(|i| own[(2 * i + 1) * own.len() / (2 * ANCHORS_PER_CELL)]);
        rest = later;
    }
    Some(Anchors(heads))
}

/// The index and value of the first greatest.
pub(crate) fn best(values: impl Iterator<Item = f32>) -> (usize, f32) {
    values
        .enumerate()
        .fold((0, f32::NEG_INFINITY), |best, next| if next.1 > best.1 { next } else { best })
}

/// Appends one image's labels: each anchor gets the box that it overlaps most, if by enough, and
/// every box gets its best anchor however little they overlap.
pub fn match_boxes(anchors: &[[f32; 4]], boxes: &[LabelledBox], labels: &mut Labels) {
    let mut owners = vec![(None, MATCH_IOU); anchors.len()];
    for object in boxes {
        let overlaps = anchors.iter().zip(&mut owners).map(|(anchor, owner)| {
            let overlap = corners(*anchor).iou(object.bounds);
            let claimed = owner.1 > 1.0;
            if overlap >= owner.1 {
                *owner = (Some(object), overlap);
            }
            if claimed { -1.0 } else { overlap }
        });
        let (nearest, _) = best(overlaps);
        owners[nearest] = (Some(object), f32::INFINITY);
    }
    for (&[x, y, width, height], (object, _)) in anchors.iter().zip(owners) {
        labels.classes.push(object.map_or(0, |object| object.class as usize + 1));
        labels.offsets.push(object.map_or([0.0; 4], |&LabelledBox { bounds, .. }| {
            [
                ((bounds.left + bounds.right) / 2.0 - x) / width / CENTRE_VARIANCE,
                ((bounds.top + bounds.bottom) / 2.0 - y) / height / CENTRE_VARIANCE,
                (bounds.width() / width).ln() / SIZE_VARIANCE,
                (bounds.height() / height).ln() / SIZE_VARIANCE,
            ]
        }));
    }
}

/// `matched`, with a 1 also for the unmatched anchors of each image that look least like background.
/// An image with no boxes still gives a few.
pub fn with_hard_negatives(matched: &[f32], background: &[f32], anchors: usize) -> Vec<f32> {
    let mut counted = matched.to_vec();
    for (counted, background) in counted.chunks_mut(anchors).zip(background.chunks(anchors)) {
        let mut negatives: Vec<usize> =
            (0..anchors).filter(|&anchor| counted[anchor] == 0.0).collect();
        let wanted = NEGATIVES_PER_MATCH * (anchors - negatives.len()).max(1);
        if wanted < negatives.len() {
            negatives
                .select_nth_unstable_by(wanted, |&a, &b| background[a].total_cmp(&background[b]));
            negatives.truncate(wanted);
        }
        negatives.into_iter().for_each(|anchor| counted[anchor] = 1.0);
    }
    counted
}

/// One image's float outputs as boxes, best first, by the rules of the runtime's `detect`.
pub fn decode(
    logits: &[f32],
    offsets: &[f32],
    anchors: &[[f32; 4]],
    thresholds: Thresholds,
    candidates: usize,
) -> Vec<Detection> {
    let mut found = Vec::new();
    let predictions = logits.chunks(logits.len() / anchors.len()).zip(offsets.as_chunks().0);
    for ((logits, &[dx, dy, dw, dh]), &[x, y, width, height]) in predictions.zip(anchors) {
        let (_, peak) = best(logits.iter().copied());
        let total: f32 = logits.iter().map(|logit| (logit - peak).exp()).sum();
        let bounds = corners([
            x + CENTRE_VARIANCE * dx * width,
            y + CENTRE_VARIANCE * dy * height,
            width * (SIZE_VARIANCE * dw).exp(),
            height * (SIZE_VARIANCE * dh).exp(),
        ]);
        let Some(bounds) = bounds.intersection(Bounds::WHOLE) else { continue };
        let classes = (0..).zip(&logits[1..]).map(|(class, logit)| Detection {
            class,
            score: (logit - peak).exp() / total,
            bounds,
        });
        found.extend(classes.filter(|candidate| candidate.score >= thresholds.score));
    }
    found.sort_by(|a, b| b.score.total_cmp(&a.score));
    let mut kept: Vec<Detection> = Vec::new();
    for candidate in found.into_iter().take(candidates) {
        let hides = |better: &Detection| {
            better.class == candidate.class
                && better.bounds.iou(candidate.bounds) > thresholds.overlap
        };
        if !kept.iter().any(hides) {
            kept.push(candidate);
        }
    }
    kept
}

fn corners([x, y, width, height]: [f32; 4]) -> Bounds {
    Bounds {
        left: x - width / 2.0,
        top: y - height / 2.0,
        right: x + width / 2.0,
        bottom: y + height / 2.0,
    }
}
