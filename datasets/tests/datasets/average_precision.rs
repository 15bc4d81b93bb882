//! VOC's average precision.

use nestling_api::dataset::{Bounds, LabelledBox};
use nestling_datasets::average_precision::{Detection, evaluate};
use proptest::prelude::RngExt;
use proptest::test_runner::{RngAlgorithm, TestRng};
use serde_json::{Value, json};

use crate::python::peer;

#[test]
fn a_repeat_is_a_mistake_and_a_difficult_object_counts_neither_way() {
    let strip = |at: u8| Bounds {
        left: f32::from(at) / 8.0,
        right: f32::from(at + 1) / 8.0,
        ..Bounds::WHOLE
    };
    let truths =
        [0, 1, 2, 3].map(|at| LabelledBox { class: 0, bounds: strip(at), difficult: at == 3 });
    let detections = [(0, 0.9), (3, 0.8), (0, 0.7), (1, 0.6), (7, 0.5)]
        .map(|(at, score)| Detection { class: 0, score, bounds: strip(at) });
    let evaluation = evaluate(2, &[truths], &[detections]);

    // Precision is 1 up to a recall of 1/3, and 2/3 up to 2/3.
    assert!((evaluation.mean.all_point - (1.0 + 2.0 / 3.0) / 3.0).abs() < 1e-12);
    assert!((evaluation.mean.eleven_point - (4.0 + 3.0 * 2.0 / 3.0) / 11.0).abs() < 1e-12);
    assert_eq!(evaluation.classes, [Some(evaluation.mean), None]);
}

/// The last class has no objects.
const CLASSES: u32 = 5;

/// Crowded objects, and detections that miss, repeat, stray from and mislabel them.
fn scene(random: &mut TestRng) -> (Vec<LabelledBox>, Vec<Detection>) {
    let (mut truths, mut detections) = (Vec::new(), Vec::new());
    for _ in 0..random.random_range(0..12) {
        let [left, top, width, height] = [(); 4].map(|()| random.random_range(0.1..0.45));
        let bounds = Bounds { left, top, right: left + width, bottom: top + height };
        let class = random.random_range(0..CLASSES - 1);
        truths.push(LabelledBox { class, bounds, difficult: random.random_bool(0.2) });
        for _ in 0..random.random_range(0..4) {
            let error: f32 = random.random_range(0.01..0.45);
            let mut near =
                |side: f32, length: f32| side + length * random.random_range(-error..error);
            let bounds = Bounds {
                left: near(left, width),
                top: near(top, height),
                right: near(bounds.right, width),
                bottom: near(bounds.bottom, height),
            };
            let class =
                if random.random_bool(0.15) { random.random_range(0..CLASSES) } else { class };
            detections.push(Detection { class, score: random.random::<f32>() - error, bounds });
        }
    }
    (truths, detections)
}

#[test]
fn both_measures_agree_with_mmeval_in_every_class() {
    let mut random = TestRng::from_seed(RngAlgorithm::ChaCha, &[7; 32]);
    let (mut truths, detections): (Vec<_>, Vec<_>) = (0..130).map(|_| scene(&mut random)).unzip();
    // mmeval's third step of recall is 0.30000000000000004, which a recall of exactly 0.3 misses.
    // With 101 objects in a class, no recall falls on a step.
    for class in 0..CLASSES {
        let counted =
            truths.iter_mut().flatten().filter(|one| one.class == class && !one.difficult);
        counted.skip(101).for_each(|one| one.difficult = true);
    }
    let ours = evaluate(CLASSES as usize, &truths, &detections);

    let row = |class: u32, second: f32, Bounds { left, top, right, bottom }| {
        json!([class, second, left * 500.0, top * 375.0, right * 500.0, bottom * 375.0])
    };
    let image = |(truths, detections): (&Vec<LabelledBox>, &Vec<Detection>)| {
        let truths = truths.iter().map(|one| row(one.class, one.difficult.into(), one.bounds));
        let detections = detections.iter().map(|one| row(one.class, one.score, one.bounds));
        json!({ "truths": Value::from_iter(truths), "detections": Value::from_iter(detections) })
    };
    let images = Value::from_iter(truths.iter().zip(&detections).map(image));
    let file = tempfile::NamedTempFile::new().unwrap();
    std::fs::write(&file, json!({ "classes": CLASSES, "images": images }).to_string()).unwrap();
    let theirs: Value = serde_json::from_str(&peer("score.py", file.path())).unwrap();

    let agree = |ours: f64, theirs: &Value| {
        let theirs = theirs.as_f64().unwrap();
        assert!((ours - theirs).abs() < 1e-6 && (0.2..0.8).contains(&ours), "{ours} and {theirs}");
    };
    agree(ours.mean.eleven_point, &theirs["11points"]["mean"]);
    agree(ours.mean.all_point, &theirs["area"]["mean"]);
    for class in 0..CLASSES as usize - 1 {
        agree(ours.classes[class].unwrap().eleven_point, &theirs["11points"]["classes"][class]);
        agree(ours.classes[class].unwrap().all_point, &theirs["area"]["classes"][class]);
    }
}
