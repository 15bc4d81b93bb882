//! Average precision at an IoU of 0.5, by the rules of the Pascal VOC challenge.

use nestling_api::dataset::{Bounds, LabelledBox};

/// The least overlap at which a detection finds an object.
const MIN_IOU: f32 = 0.5;

/// A box that a detector reported.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Detection {
    pub class: u32,
    pub score: f32,
    pub bounds: Bounds,
}

/// The area under a curve of precision against recall, each as a fraction of 1.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct AveragePrecision {
    /// Sampled at recalls of 0, 0.1, ..., 1, as in VOC 2007.
    pub eleven_point: f64,
    /// Exact, as in VOC 2010 and later.
    pub all_point: f64,
}

#[derive(Clone, Debug, PartialEq)]
pub struct Evaluation {
    /// `None` for a class that has no object to find, difficult ones aside.
    pub classes: Vec<Option<AveragePrecision>>,
    /// Over the classes that have a figure, and 0 if none has.
    pub mean: AveragePrecision,
}

/// Scores `detections` against `truths`. Both have one list for each image, in the same order.
///
/// # Panics
/// If they differ in length.
pub fn evaluate(
    classes: usize,
    truths: &[impl AsRef<[LabelledBox]>],
    detections: &[impl AsRef<[Detection]>],
) -> Evaluation {
    assert_eq!(truths.len(), detections.len(), "each image has truths and detections");
    let truths: Vec<_> = truths.iter().map(AsRef::as_ref).collect();
    let mut by_class = vec![Vec::new(); classes];
    for (image, detections) in detections.iter().enumerate() {
        for &detection in detections.as_ref() {
            if let Some(list) = by_class.get_mut(detection.class as usize) {
                list.push((image, detection));
            }
        }
    }
    let classes: Vec<_> =
        (0..).zip(by_class).map(|(class, list)| score(class, &truths, list)).collect();

    let mut mean = AveragePrecision::default();
    let scored = classes.iter().flatten().count() as f64;
    for class in classes.iter().flatten() {
        mean.eleven_point += class.eleven_point / scored;
        mean.all_point += class.all_point / scored;
    }
    Evaluation { classes, mean }
}

fn score(
    class: u32,
    truths: &[&[LabelledBox]],
    mut detections: Vec<(usize, Detection)>,
) -> Option<AveragePrecision> {
    let wanted = |truth: &&LabelledBox| truth.class == class && !truth.difficult;
    let objects = truths.iter().copied().flatten().filter(wanted).count();
    if objects == 0 {
        return None;
    }
    // Stable, so that the equal scores of an int8 model rank the same way every time.
    detections.sort_by(|(_, a), (_, b)| b.score.total_cmp(&a.score));

    let mut found = std::collections::HashSet::new();
    let mut mistakes = 0;
    // The precision at the moment when each further object is found.
    let mut precisions = Vec::new();
    for (image, detection) in detections {
        match best_match(detection, truths[image]) {
            Some(at) if truths[image][at].difficult => {}
            Some(at) if found.insert((image, at)) => {
                precisions.push(found.len() as f64 / (found.len() + mistakes) as f64);
            }
            _ => mistakes += 1,
        }
    }
    // VOC takes, at each recall, the best precision at that recall or a higher one.
    for at in (1..precisions.len()).rev() {
        precisions[at - 1] = precisions[at - 1].max(precisions[at]);
    }
    let at_tenths = |tenths: usize| {
        let needed = (tenths * objects).div_ceil(10).max(1);
        precisions.get(needed - 1).copied().unwrap_or(0.0)
    };
    Some(AveragePrecision {
        eleven_point: (0..=10).map(at_tenths).sum::<f64>() / 11.0,
        all_point: precisions.iter().fold(0.0, |sum, precision| sum + precision) / objects as f64,
    })
}

/// The object of its class that a detection overlaps most, whether or not it is found already.
fn best_match(detection: Detection, truths: &[LabelledBox]) -> Option<usize> {
    let overlaps = truths.iter().enumerate().filter(|(_, truth)| truth.class == detection.class);
    overlaps
        .map(|(at, truth)| (at, truth.bounds.iou(detection.bounds)))
        .filter(|&(_, iou)| iou >= MIN_IOU)
        .reduce(|best, next| if next.1 > best.1 { next } else { best })
        .map(|(at, _)| at)
}
