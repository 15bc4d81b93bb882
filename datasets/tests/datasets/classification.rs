//! Folders, Edge Impulse, CIFAR and IDX.

use nestling_api::dataset::Split;
use nestling_datasets::Image;
use serde_json::json;

use crate::packing::*;

#[test]
fn split_folders_are_known_by_their_usual_names() {
    for names in [
        ["train", "valid", "test"],
        ["Training", "Validation", "Testing"],
        ["training_set", "validation_set", "test_set"],
        ["seg_train/seg_train", "seg_val/seg_val", "seg_test/seg_test"],
        ["train2017/images", "val2017/images", "test2017/images"],
        ["training", "dev", "evaluation"],
        ["train", "eval", "test"],
    ] {
        let place = |number: usize, class: &str| {
            format!("{}/{class}/{number}.PNG", names[split_of(number) as usize])
        };
        Files::pets(place).import().is_pets().is_split().warns(&[]);
    }
    let inside_out =
        |number, class: &str| format!("pets/{class}/{}/{number}.png", split_of(number));
    Files::pets(inside_out).import().is_pets().is_split().warns(&[]);
}

#[test]
fn lists_beside_class_folders_give_the_splits() {
    let list = |split: Split| -> String {
        let listed = pets().filter(|&(number, _)| split_of(number) == split);
        listed.map(|(number, class)| format!("{class}/{number}\n")).collect()
    };
    let files = Files::pets(|number, class| format!("images/{class}/{number}.png"))
        .with("meta/train.txt", list(Split::Train))
        .with("meta/val.txt", list(Split::Val))
        .with("meta/TestImages.txt", list(Split::Test))
        .with("test notes.txt", "Blurred:\n3\n");
    files.import().is_pets().is_split().warns(&[]);

    let short = files.clone().with("meta/train.txt", list(Split::Train).replace("dog/3\n", ""));
    short.import().is_split().warns(&["images/dog/3.png: no list"]);
    let folds = files.with("meta/test2.txt", "cat/0").import();
    folds.warns(&["images/cat/0.png is in both meta/train.txt and meta/test2.txt"]);
    assert_eq!(folds.counts(), [20, 2, 2]);
}

#[test]
fn a_space_in_a_listed_path_does_not_make_a_label() {
    let class = |number: usize| ["big cat", "small dog"][number % 2];
    let photos = Files::pets(|number, _| format!("{}/photo {number}.png", class(number)));
    for (start, end) in [("", ".png"), ("", ""), ("/home/Jo Lee/", ".png")] {
        let files = Split::ALL.into_iter().fold(photos.clone(), |files, split| {
            let listed = (0..24).filter(|&number| split_of(number) == split);
            let line = |number| format!("{start}{}/photo {number}{end}\n", class(number));
            files.with(&format!("{split}.txt"), listed.map(line).collect::<String>())
        });
        let imported = files.import();
        assert_eq!(imported.is_split().warns(&[]).summary.classes, ["big cat", "small dog"]);
    }
    let line = |(number, label)| format!("{}/photo {number}.png {label}\n", class(number));
    let text = format!("file label\n{}", pets().map(line).collect::<String>());
    photos.with("labels.txt", text).import().is_pets().warns(&[]);
}

#[test]
fn a_class_named_like_a_split_stays_a_class() {
    let class = |number: usize| ["test tube", "train"][number % 2];
    let unsplit = Files::pets(|number, _| format!("things/{}/{number}.png", class(number)));
    let split =
        Files::pets(|number, _| format!("{}/{}/{number}.png", split_of(number), class(number)));
    for imported in [unsplit.import(), split.import()] {
        assert_eq!(imported.warns(&[]).summary.samples.total(), 24);
        assert!(imported.labels().iter().all(|&(number, found, _)| found == class(number)));
    }
}

#[test]
fn images_outside_class_folders_are_skipped_by_name() {
    let stray = picture(99).png();
    let unsplit = Files::pets(|number, class| format!("data/{class}/{number}.png"));
    unsplit.with("preview.png", &stray).import().is_pets().warns(&["preview.png: skipped"]);

    let train = Files::pets(|number, class| format!("train/{class}/{number}.png"));
    train.import().is_pets().warns(&[]);
    for name in
        ["test/1.png", "test/test/1.png", "test/images/1.png", "unlabelled/1.png", "train/1.png"]
    {
        train.clone().with(name, &stray).import().is_pets().warns(&[name]);
    }
}

#[test]
fn folders_within_a_class_count_as_that_class_and_are_pointed_out() {
    let nested = Files::pets(|number, class| format!("{class}/day {}/{number}.png", number % 3));
    nested
        .import()
        .is_pets()
        .warns(&["the outer one, `cat`, was taken as the class, and not `day 0`"]);
    Files::pets(|number, class| format!("{class}/images/{number}.png"))
        .import()
        .is_pets()
        .warns(&[]);
}

#[test]
fn numbered_classes_keep_the_order_of_their_numbers() {
    let files = Files::pets(|number, _| format!("{}/{number}.png", [10, 2, 1][number % 3]));
    assert_eq!(files.import().summary.classes, ["1", "2", "10"]);
}

#[test]
fn images_without_labels_are_refused() {
    assert_says(
        &Files::pets(|number, _| format!("photos/{number}.png")).refusal(),
        &["no labels", "photos/0.png"],
    );
    let screenshots =
        Files::pets(|number, _| format!("Shot at {}.15.{number:02}.png", 10 + number % 2));
    assert_says(&screenshots.refusal(), &["no labels"]);
    let unreadable = Files::pets(|number, _| format!("cat/{number}.png")).with("dog/1.png", "oops");
    assert_says(&unreadable.refusal(), &["of the class `cat`", "dog/1.png"]);
}

#[test]
fn images_and_their_masks_are_not_two_classes() {
    let laid_out = |folders: [&str; 2]| {
        Files::pets(|number, _| {
            format!("{}/{}/{}.png", split_of(number), folders[number % 2], number / 2)
        })
    };
    assert_says(&laid_out(["images", "masks"]).refusal(), &["`images` and `masks`", "not classes"]);
    assert_says(&laid_out(["Img", "ground_truth"]).refusal(), &["`Img` and `ground_truth`"]);
    laid_out(["images", "depth"]).import().warns(&["`images` was taken as a class"]);
    laid_out(["mask", "no_mask"]).import().warns(&[]);
}

#[test]
fn edge_impulse_names_carry_labels() {
    let folder = |number| if number < 20 { "training" } else { "testing" };
    let exported = |number, class: &str| {
        format!("{}/{class}.{number}.jpg.2tk8r.ingestion-54c4-wx7lp.jpg", folder(number))
    };
    let imported = Files::pets(exported).import();
    assert_eq!(imported.is_pets().warns(&[]).counts(), [18, 2, 4]);
    assert_eq!(imported.summary.format, "edge-impulse");
    Files::pets(|number, class| format!("{class}.{number}.png")).import().is_pets().warns(&[]);
}

#[test]
fn edge_impulse_label_files_overrule_the_names() {
    let path = |number| {
        format!("{}/unknown.{number}.png", if number < 20 { "training" } else { "testing" })
    };
    let described = |(number, class)| json!({ "path": path(number), "category": "split", "label": { "type": "label", "label": class } });
    let mut files: Vec<_> = pets().map(described).collect();
    files.push(json!({ "path": path(24), "label": { "type": "unlabeled" } }));
    let info = json!({ "version": 1, "files": files }).to_string();
    let files = Files::pets(|number, _| path(number)).with(&path(24), picture(24).png());
    let imported = files.with("info.labels", info).import();
    assert_eq!(imported.is_pets().warns(&["unknown.24.png"]).counts(), [18, 2, 4]);
}

fn cifar_picture(number: usize) -> Image {
    Image::from_fn(32, 32, 3, |row, column, channel| [number, row * 8, column * 8][channel] as u8)
}

fn cifar_batch(numbers: std::ops::Range<usize>, coarse: &[u8]) -> Vec<u8> {
    let record = |number: usize| {
        let pixels = cifar_picture(number).pixels;
        let plane = |channel| pixels.iter().skip(channel).step_by(3).copied().collect::<Vec<_>>();
        [coarse.to_vec(), vec![number as u8 % 2], plane(0), plane(1), plane(2)].concat()
    };
    numbers.flat_map(record).collect()
}

#[test]
fn cifar_batches_give_their_pixels_and_fine_labels() {
    let ten = Files::default()
        .with("bin/data_batch_1.bin", cifar_batch(0..10, &[]))
        .with("bin/data_batch_2.bin", cifar_batch(10..20, &[]))
        .with("bin/test_batch.bin", cifar_batch(20..24, &[]))
        .with("bin/batches.meta.txt", "cat\ndog\n\n");
    let hundred = Files::default()
        .with("train.bin", cifar_batch(0..20, &[7]))
        .with("test.bin", cifar_batch(20..24, &[7]))
        .with("coarse_label_names.txt", "pets\n")
        .with("fine_label_names.txt", "cat\ndog\n");
    for imported in [ten.import(), hundred.import()] {
        assert_eq!(imported.is_pets().warns(&[]).counts(), [18, 2, 4]);
        for (sample, image) in imported.samples() {
            assert_eq!(image, cifar_picture(number_of(&image)));
            assert_eq!(sample.split == Split::Test, number_of(&image) >= 20);
        }
    }
    let cut = ten.clone().with("bin/test_batch.bin", &cifar_batch(20..24, &[])[1..]);
    assert_says(&cut.refusal(), &["bin/test_batch.bin", "3073-byte records"]);
    assert_says(
        &ten.with("bin/batches.meta.txt", "cat").refusal(),
        &["data_batch_1.bin", "class 1"],
    );
    assert_says(&Files::default().with("py/data_batch_1", [0x80, 2]).refusal(), &["pickle"]);
}

fn idx(shape: &[usize], values: impl Iterator<Item = u8>) -> Vec<u8> {
    let lengths = shape.iter().flat_map(|&length| (length as u32).to_be_bytes());
    [0, 0, 8, shape.len() as u8].into_iter().chain(lengths).chain(values).collect()
}

fn grey_picture(number: usize) -> Image {
    Image { height: 2, width: 3, channels: 1, pixels: vec![number as u8, 0, 10, 20, 30, 40] }
}

/// The pets in MNIST's four files.
pub fn idx_pets() -> Files {
    let pair = |files: Files, (name, numbers): (&str, std::ops::Range<usize>)| {
        let pixels = numbers.clone().flat_map(|number| grey_picture(number).pixels);
        let labels = numbers.clone().map(|number| number as u8 % 2);
        files
            .with(
                &format!("{name}-images-idx3-ubyte.gz"),
                gzip(&idx(&[numbers.len(), 2, 3], pixels)),
            )
            .with(&format!("{name}-labels-idx1-ubyte.gz"), gzip(&idx(&[numbers.len()], labels)))
    };
    [("train", 0..20), ("t10k", 20..24)].into_iter().fold(Files::default(), pair)
}

#[test]
fn idx_files_give_grey_images_and_keep_their_test_split() {
    assert_eq!(idx_pets().import().summary.classes, ["0", "1"]);
    let named = idx_pets().with("classes.txt", "cat\r\ndog\r\n");
    let doubled = named
        .clone()
        .and(idx_pets().renamed(|name| format!("again/{}", name.replace("-idx", ".idx"))));
    for imported in [named.import(), doubled.import()] {
        assert_eq!(imported.is_pets().warns(&[]).counts(), [18, 2, 4]);
        for (sample, image) in imported.samples() {
            assert_eq!(image, grey_picture(number_of(&image)));
            assert_eq!(sample.split == Split::Test, number_of(&image) >= 20);
        }
    }
}

#[test]
fn idx_files_that_do_not_add_up_are_refused() {
    let labels = "t10k-labels-idx1-ubyte.gz";
    for (files, parts) in [
        (idx_pets().without(|name| name == labels), ["t10k-images", "no file of labels"]),
        (idx_pets().with(labels, gzip(&idx(&[3], 0..3))), ["4 images", "3 labels"]),
        (
            idx_pets().with(labels, gzip(&idx(&[4], 0..3))),
            ["t10k-labels", "12 bytes and it has 11"],
        ),
    ] {
        assert_says(&files.refusal(), &parts);
    }
}
