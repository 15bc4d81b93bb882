//! Anchors, matching, mining, and a whole detector.

use nestling_api::dataset::{Bounds, DatasetTask, LabelledBox};
use nestling_api::results::Metric;
use nestling_compiler::arch;
use nestling_compiler::graph::Shape;
use nestling_datasets::{Dataset, Image};
use nestling_worker::detection::{fit_anchors, match_boxes, with_hard_negatives};
use nestling_worker::loss::Labels;
use rand::RngExt;
use serde_json::json;

use crate::{assert_close, jobs};

fn object(class: u32, [left, top, right, bottom]: [f32; 4]) -> LabelledBox {
    LabelledBox { class, bounds: Bounds { left, top, right, bottom }, difficult: false }
}

#[test]
fn anchors_match_by_overlap_and_every_box_gets_one() {
    let anchors = [
        [0.25, 0.25, 0.4, 0.4],
        [0.3, 0.25, 0.4, 0.4],
        [0.75, 0.75, 0.4, 0.4],
        [0.25, 0.75, 0.4, 0.4],
    ];
    let boxes = [object(0, [0.05, 0.05, 0.45, 0.45]), object(2, [0.7, 0.7, 0.8, 0.9])];
    let mut labels = Labels::default();
    match_boxes(&anchors, &boxes, &mut labels);
    assert_eq!(labels.classes, [1, 1, 3, 0]);
    let tiny = [0.0, 1.25, 5.0 * 0.25_f32.ln(), 5.0 * 0.5_f32.ln()];
    assert_close(
        &labels.offsets.concat(),
        &[[0.0; 4], [-1.25, 0.0, 0.0, 0.0], tiny, [0.0; 4]].concat(),
        1e-5,
        "offsets",
    );
}

#[test]
fn two_boxes_that_prefer_one_anchor_both_get_one() {
    let anchors = [[0.5, 0.5, 0.4, 0.4], [0.6, 0.5, 0.4, 0.4]];
    let mut labels = Labels::default();
    match_boxes(
        &anchors,
        &[object(0, [0.3, 0.3, 0.7, 0.7]), object(1, [0.31, 0.3, 0.71, 0.7])],
        &mut labels,
    );
    assert_eq!(labels.classes, [1, 2]);
}

#[test]
fn mining_takes_three_of_the_hardest_negatives_for_each_match() {
    let matched = [0.0, 1.0, 0.0, 0.0, 0.0, 0.0];
    let background = [-0.1, -9.0, -3.0, -0.2, -2.0, -1.0];
    assert_eq!(with_hard_negatives(&matched, &background, 6), [0.0, 1.0, 1.0, 0.0, 1.0, 1.0]);
}

#[test]
fn a_rare_small_class_gets_an_anchor_on_the_finest_head() {
    let graph = arch::build("ssd-mobilenetv2", 0.35, Shape::new(160, 160, 3), 2).unwrap();
    let mut sizes: Vec<_> = (0..1000).map(|i| ([0.3 + 0.0002 * i as f32, 0.4], 0.001)).collect();
    sizes.extend((0..5).map(|i| ([0.05 + 0.001 * i as f32, 0.06], 0.2)));
    let heads = fit_anchors(&graph, &sizes).unwrap().0;
    assert!(
        heads[0]
            .iter()
            .any(|&[width, height]| (width - 0.052).abs() < 0.005 && (height - 0.06).abs() < 0.005),
        "{heads:?}"
    );
    assert!(
        heads
            .concat()
            .iter()
            .any(|&[width, height]| (width - 0.4).abs() < 0.1 && (height - 0.4).abs() < 0.01),
        "{heads:?}"
    );
}

/// Dark 48x64 images with a red and a blue rectangle.
fn rectangles() -> Dataset {
    jobs::dataset(
        DatasetTask::Detection,
        &["red", "blue"],
        3,
        [64, 8, 24],
        |writer, split, index, random| {
            let mut image = Image {
                height: 48,
                width: 64,
                channels: 3,
                pixels: (0..48 * 64 * 3).map(|_| random.random_range(0..60)).collect(),
            };
            let boxes = [0, 1].map(|class| {
                let (width, height) = (random.random_range(16..28), random.random_range(16..30));
                let (left, top) = (
                    32 * ((index + class) % 2) + random.random_range(0..32 - width),
                    random.random_range(0..48 - height),
                );
                for (y, x) in
                    (top..top + height).flat_map(|y| (left..left + width).map(move |x| (y, x)))
                {
                    image.pixels[(y * 64 + x) * 3 + 2 * class] = 220;
                }
                object(
                    class as u32,
                    [
                        left as f32 / 64.0,
                        top as f32 / 48.0,
                        (left + width) as f32 / 64.0,
                        (top + height) as f32 / 48.0,
                    ],
                )
            });
            writer.add_boxed(split, &format!("{index}.png"), &image, &boxes).unwrap();
        },
    )
}

#[test]
fn a_detector_finds_rectangles_in_float_and_in_int8() {
    let changes = json!({"arch": "ssd-mobilenetv2", "width": 0.25, "input_size": [56, 56], "resize": "fit", "batch_size": 16, "epochs": 40, "sparsities": [0.7]});
    let trained = jobs::train(&rectangles(), changes).unwrap();
    let level = &trained.levels[0];
    assert_eq!(level.quality.metric, Metric::Map50);
    assert!(
        level.quality.float > 0.8 && (level.quality.int8 - level.quality.float).abs() < 0.05,
        "{level:?}"
    );
    let classes: Vec<_> =
        level.average_precision.iter().flatten().map(|class| class.class.as_str()).collect();
    assert_eq!(classes, ["red", "blue"]);
    assert!(trained.cascade.is_none() && level.confusion.is_none());
}
