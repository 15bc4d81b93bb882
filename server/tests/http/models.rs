use nestling_api::model::{Layer, Mask, Prediction};
use nestling_datasets::Image;
use nestling_runtime::{Buffer, Detection, Model, Thresholds};
use serde_json::{Value, json};

use crate::fixtures::{CLASSES, SIDE, boxes_archive, image, model_file};
use crate::harness::{COUNTS, Harness, refusal};

#[test]
fn a_model_s_file_downloads_under_a_harmless_name() {
    let server = Harness::new();
    let job = server.succeeded(json!({ "name": "../\"é\"; my model" }), 0.9, &COUNTS);
    let path = format!("/models/{}/file", job.model.unwrap());
    assert_eq!(server.client.get_bytes(&path).unwrap(), model_file(&job.spec));
    let answer = server.raw("GET", &format!("/api/v1{path}"), &[], "");
    assert_eq!(
        answer.headers()["content-disposition"],
        "attachment; filename=\"my-model.nestling\""
    );
}

#[test]
fn a_prediction_is_the_runtime_s_on_the_cropped_image() {
    let server = Harness::new();
    let job = server.succeeded(json!({}), 0.9, &COUNTS);
    let predict = |level: usize, bytes: &[u8]| {
        let path = format!("/models/{}/predict?level={level}", job.model.unwrap());
        server.client.post_stream::<Prediction>(&path, bytes)
    };
    let file = Buffer::from(&model_file(&job.spec)[..]);
    let (model, square) = (Model::load(&file).unwrap(), image(1, 3));
    let wide = Image::from_fn(SIDE, SIDE + 8, 3, |y, x, c| match x.checked_sub(4) {
        Some(x) if x < SIDE => square.pixels[(y * SIDE + x) * 3 + c],
        _ => 255,
    });
    for level in 0..3 {
        let mut arena = Buffer::zeroed(model.arena_bytes());
        let outputs = model.run(level, &square.pixels, &mut arena).unwrap();
        let classes = predict(level, &wide.png()).unwrap().classes;
        assert_eq!(classes[0].class, CLASSES[outputs.top1()]);
        assert!(((classes[0].score / classes[1].score).ln() - outputs.margin()).abs() < 1e-3);
        assert!((classes.iter().map(|class| class.score).sum::<f32>() - 1.0).abs() < 1e-5);
    }
    assert_eq!(refusal(predict(3, &square.png())).errors[0].field, "level");
    assert_eq!(refusal(predict(0, b"not an image")).status, 422);
}

#[test]
fn a_detector_s_boxes_are_the_runtime_s_moved_onto_the_image_that_was_sent() {
    let server = Harness::empty(|_| {});
    let archive = boxes_archive(&CLASSES.map(str::to_owned));
    server.client.post_stream::<Value>("/datasets?name=bugs", &archive[..]).unwrap();
    let job = server.succeeded(json!({ "input_size": [96, 96], "resize": "fit" }), 0.9, &COUNTS);
    let shade = |y: usize, x: usize, c: usize| (y * 5 + x * 3 + c * 40) as u8;
    let wide = Image::from_fn(48, 96, 3, shade).png();
    let predict = |query: &str| {
        let path = format!("/models/{}/predict?level=1&{query}", job.id);
        server.client.post_stream::<Prediction>(&path, &wide[..])
    };

    // Fitted, the image fills the middle half of the input's rows.
    let padded = Image::from_fn(96, 96, 3, |y, x, c| match y {
        24..72 => shade(y - 24, x, c),
        _ => 0,
    });
    let file = Buffer::from(&model_file(&job.spec)[..]);
    let model = Model::load(&file).unwrap();
    let (mut arena, mut room) = (Buffer::zeroed(model.arena_bytes()), [Detection::default(); 400]);
    let outputs = model.run(1, &padded.pixels, &mut arena).unwrap();
    let all = model.detect(&outputs, Thresholds { score: 0.1, overlap: 0.45 }, &mut room);
    let seen = all.iter().filter(|found| {
        let [left, top, right, bottom] = found.bounds;
        left < right && top.max(0.25) < bottom.min(0.75)
    });

    let Prediction { classes, boxes, .. } = predict("min_score=0.1").unwrap();
    assert!(classes.is_empty() && !boxes.is_empty());
    assert_eq!(boxes.len(), seen.clone().count());
    for (answer, found) in boxes.iter().zip(seen) {
        assert_eq!((&*answer.class, answer.score), (CLASSES[found.class as usize], found.score));
        let top = (2.0 * found.bounds[1] - 0.5).max(0.0);
        assert!(
            (answer.bounds.top - top).abs() + (answer.bounds.left - found.bounds[0]).abs() < 1e-5
        );
    }
    assert_eq!(refusal(predict("min_score=30")).errors[0].field, "min_score");
}

#[test]
fn a_mask_keeps_each_level_s_share_of_the_blocks() {
    let server = Harness::new();
    let model = server.succeeded(json!({}), 0.9, &COUNTS).model.unwrap();
    let layers: Vec<Layer> = server.client.get_all(&format!("/models/{model}/layers")).unwrap();
    let mask =
        |index: u32| server.client.get::<Mask>(&format!("/models/{model}/layers/{index}/mask"));
    assert_eq!(refusal(mask(0)).status, 404, "the first layer is dense");
    let last = mask(layers.iter().rfind(|layer| layer.has_mask).unwrap().index).unwrap();
    assert_eq!((last.rows, last.columns), (64, 32));
    let kept = |level| last.depths.iter().filter(|&&depth| depth > level).count();
    assert_eq!([kept(0), kept(1), kept(2)], [614, 410, 205], "30, 20 and 10 % of 2,048");
}
