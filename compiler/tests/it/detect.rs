//! Decoding and suppression, against a plain version in `f64` that allocates as it likes.

use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::{CompileOptions, arch, seeded, seeded_images};
use nestling_runtime::{Buffer, Detection, Model, Outputs, Thresholds};

use crate::networks::{compiled, random_file};

const CLASSES: usize = 3;

/// Class, score and bounds.
type Found = (usize, f64, [f64; 4]);

fn candidates(outputs: &Outputs, anchors: &[[f32; 4]]) -> Vec<Found> {
    let values = |parity| -> Vec<f64> {
        let tensors = outputs.tensors().skip(parity).step_by(2);
        tensors
            .flat_map(|t| t.values.iter().map(move |&v| f64::from(v) * f64::from(t.scale)))
            .collect()
    };
    let (logits, offsets, mut found) = (values(0), values(1), Vec::new());
    for ((logits, offsets), anchor) in
        logits.chunks(CLASSES + 1).zip(offsets.chunks(4)).zip(anchors)
    {
        let [x, y, width, height] = anchor.map(f64::from);
        let (x, y) = (x + 0.1 * offsets[0] * width, y + 0.1 * offsets[1] * height);
        let (width, height) = (width * (0.2 * offsets[2]).exp(), height * (0.2 * offsets[3]).exp());
        let bounds = [x - width / 2.0, y - height / 2.0, x + width / 2.0, y + height / 2.0];
        let total: f64 = logits.iter().map(|logit| logit.exp()).sum();
        let bounds = bounds.map(|edge| edge.clamp(0.0, 1.0));
        found.extend((0..CLASSES).map(|class| (class, logits[class + 1].exp() / total, bounds)));
    }
    found.sort_by(|a, b| b.1.total_cmp(&a.1));
    found
}

fn iou(a: [f64; 4], b: [f64; 4]) -> f64 {
    let along = |axis: usize| (a[axis + 2].min(b[axis + 2]) - a[axis].max(b[axis])).max(0.0);
    let shared = along(0) * along(1);
    shared / ((a[2] - a[0]) * (a[3] - a[1]) + (b[2] - b[0]) * (b[3] - b[1]) - shared)
}

#[test]
fn detections_equal_those_of_plain_suppression_among_the_best_candidates() {
    let graph = arch::build("ssd-mobilenetv2", 0.35, Shape::new(64, 96, 3), CLASSES).unwrap();
    let trained = seeded(graph, &[0.7], Block::PAIR, 0);
    let anchors = trained.anchors.as_ref().unwrap().boxes(&trained.graph);
    let file = compiled(&trained, &CompileOptions::default(), 2);
    let model = Model::load(&file).unwrap();
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let outputs = model.run(0, &seeded_images(trained.graph.input, 1, 9)[0], &mut arena).unwrap();

    let mut suppressed = 0;
    for (room, score, overlap) in
        [(2000, 0.45, 0.45), (50, 0.01, 0.2), (1, 0.0, 0.5), (0, 0.0, 0.5)]
    {
        let mut expected: Vec<Found> = Vec::new();
        for found in candidates(&outputs, &anchors).into_iter().take(room).filter(|f| f.1 >= score)
        {
            match expected.iter().any(|kept| kept.0 == found.0 && iou(kept.2, found.2) > overlap) {
                true => suppressed += 1,
                false => expected.push(found),
            }
        }
        let thresholds = Thresholds { score: score as f32, overlap: overlap as f32 };
        let mut room = vec![Detection::default(); room];
        let detections = model.detect(&outputs, thresholds, &mut room);
        assert_eq!(detections.len(), expected.len());
        for (detection, (class, score, bounds)) in detections.iter().zip(expected) {
            let close = |(found, due): (f32, f64)| (f64::from(found) - due).abs() < 1e-5;
            assert_eq!(detection.class as usize, class);
            assert!(
                detection
                    .bounds
                    .into_iter()
                    .zip(bounds)
                    .chain([(detection.score, score)])
                    .all(close)
            );
        }
    }
    assert!(suppressed > 10, "the cases hardly suppress anything");
}

#[test]
fn a_classifier_detects_nothing() {
    let file = random_file(0);
    let model = Model::load(&file).unwrap();
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let outputs = model.run(0, &vec![0; model.input().elements()], &mut arena).unwrap();
    assert_eq!(model.detect(&outputs, Thresholds::default(), &mut [Detection::default(); 4]), []);
}
