//! VOC, COCO, YOLO and Edge Impulse's boxes.

use image::codecs::png::PngEncoder;
use image::{DynamicImage, ImageEncoder, RgbImage};
use nestling_api::dataset::{DatasetTask, Split};
use serde_json::{Value, json};

use crate::packing::*;

/// Each pet's box in its picture of 40 by 20: left, top, right and bottom, from 0.
fn corners(number: usize) -> [f64; 4] {
    [number as f64, 2.0, number as f64 + 10.5, 12.0]
}

fn voc_object(class: &str, [left, top, right, bottom]: [f64; 4]) -> String {
    let (left, top) = (left + 1.0, top + 1.0);
    format!(
        "<object><name>{class}</name><difficult>0</difficult><bndbox><xmin>{left}</xmin>\
         <ymin>{top}</ymin><xmax>{right}</xmax><ymax>{bottom}</ymax></bndbox></object>"
    )
}

fn voc_sheet(number: usize, [width, height]: [u32; 2], objects: &str) -> String {
    format!(
        "<annotation>\n<filename>{number}.png</filename>\n<size><width>{width}</width>\
         <height>{height}</height></size>\n{objects}\n</annotation>"
    )
}

fn pet_sheet(number: usize, class: &str) -> String {
    voc_sheet(number, [40, 20], &voc_object(class, corners(number)))
}

fn yolo_line(number: usize, _: &str) -> String {
    let [left, top, right, bottom] = corners(number);
    let (x, y) = ((left + right) / 80.0, (top + bottom) / 40.0);
    format!("{} {x} {y} {} {}\n", number % 2, (right - left) / 40.0, (bottom - top) / 20.0)
}

/// A label file for each pet.
fn sheets(place: impl Fn(usize) -> String, text: impl Fn(usize, &str) -> String) -> Files {
    Files(pets().map(|(number, class)| (place(number), text(number, class).into())).collect())
}

fn flat() -> Files {
    Files::pets(|number, _| format!("{number}.png"))
}

fn label_img() -> Files {
    flat().and(sheets(|number| format!("{number}.xml"), pet_sheet))
}

fn lines(numbers: std::ops::Range<usize>, suffix: &str) -> String {
    numbers.map(|number| format!("{number}{suffix}\r\n")).collect()
}

fn devkit() -> Files {
    Files::pets(|number, _| format!("JPEGImages/{number}.png"))
        .and(sheets(|number| format!("Annotations/{number}.xml"), pet_sheet))
        .with("ImageSets/Main/train.txt", lines(0..16, ""))
        .with("ImageSets/Main/val.txt", lines(16..20, ""))
        .with("ImageSets/Main/trainval.txt", lines(0..20, ""))
        .with("ImageSets/Main/test.txt", lines(20..24, ""))
        .with("ImageSets/Main/cat_test.txt", lines(0..24, " -1"))
        .with("SegmentationClass/3.png", picture(99).png())
}

fn coco(numbers: std::ops::Range<usize>) -> Value {
    let image =
        |n| json!({ "id": n + 100, "file_name": format!("{n}.png"), "width": 40, "height": 20 });
    let object = |n: usize| json!({ "image_id": n + 100, "category_id": 3 + n % 2 * 4, "bbox": [n, 2, 10.5, 10] });
    json!({
        "images": numbers.clone().map(image).collect::<Vec<_>>(),
        "annotations": numbers.map(object).collect::<Vec<_>>(),
        "categories": [
            { "id": 7, "name": "dog", "supercategory": "pets" },
            { "id": 0, "name": "pets", "supercategory": "none" },
            { "id": 3, "name": "cat", "supercategory": "pets" },
        ],
    })
}

impl Imported {
    /// A picture's boxes, in pixels to a hundredth.
    fn boxes_of(&self, number: usize) -> Vec<(&str, [f64; 4])> {
        let samples = self.samples();
        let (sample, _) = samples.iter().find(|(_, image)| number_of(image) == number).unwrap();
        let in_pixels = |labelled: &nestling_api::dataset::LabelledBox| {
            let (bounds, size) = (labelled.bounds, sample.size);
            let [width, height] = [size.width as f32, size.height as f32];
            let sides = [
                bounds.left * width,
                bounds.top * height,
                bounds.right * width,
                bounds.bottom * height,
            ];
            let class = self.summary.classes[labelled.class as usize].as_str();
            (class, sides.map(|side| f64::from(side * 100.0).round() / 100.0))
        };
        sample.boxes.iter().map(in_pixels).collect()
    }

    #[track_caller]
    fn is_boxed_pets(&self, format: &str) -> &Self {
        assert_eq!((self.summary.task, &*self.summary.format), (DatasetTask::Detection, format));
        assert_eq!(self.summary.classes, ["cat", "dog"]);
        for (number, class) in pets() {
            assert_eq!(self.boxes_of(number), [(class, corners(number))]);
        }
        self
    }
}

#[test]
fn voc_keeps_the_splits_of_its_image_sets() {
    devkit().import().is_boxed_pets("voc").is_split().warns(&[]);
    let without_sets = devkit().without(|name| name.starts_with("ImageSets")).import();
    assert_eq!(without_sets.is_boxed_pets("voc").warns(&[]).counts(), [20, 2, 2]);

    let loose = devkit().without(|name| name.contains("cat_"));
    let loose = loose.renamed(|name| name.replace("ImageSets/Main/", ""));
    let loose = loose.with("test.txt", lines(20..24, ".png Annotations/its.xml"));
    loose.import().is_boxed_pets("voc").is_split().warns(&[]);

    let untidy = devkit().with("ImageSets/Main/test.txt", lines(20..24, ".png ") + "gone\n\n0\n");
    let untidy = untidy.with("ImageSets/Main/val.txt", utf16(&lines(16..20, ""), false));
    assert_eq!(untidy.import().warns(&["`gone`", "the same image, `0`"]).counts(), [15, 4, 5]);
}

#[test]
fn voc_2007_with_2012_trains_on_both_trainvals_and_tests_on_2007() {
    let year = |name: &str, numbers: std::ops::Range<usize>| {
        let is_other = |file: &str| {
            let number = file.rsplit('/').next().unwrap().split('.').next().unwrap().parse();
            number.ok().is_none_or(|number: usize| !numbers.contains(&number))
        };
        devkit().without(is_other).renamed(|file| format!("VOCdevkit/{name}/{file}"))
    };
    let sets = |name: &str, list: &str| format!("VOCdevkit/{name}/ImageSets/Main/{list}.txt");
    let trainval = |name, from: usize| {
        year(name, from..from + 10)
            .with(&sets(name, "train"), lines(from..from + 5, ""))
            .with(&sets(name, "val"), lines(from + 5..from + 10, ""))
    };
    let test = year("VOC2007", 20..24).with(&sets("VOC2007", "test"), lines(20..24, ""));
    let (early, late) = (trainval("VOC2007", 0), trainval("VOC2012", 10));
    let downloads = Files::default()
        .with("VOCtrainval_06-Nov-2007.tar", early.tar())
        .with("VOCtest_06-Nov-2007.tar", test.tar())
        .with("VOCtrainval_11-May-2012.tar", late.tar());
    for imported in [early.and(test).and(late).import(), downloads.import()] {
        assert_eq!(imported.is_boxed_pets("voc").warns(&[]).counts(), [18, 2, 4]);
        for (sample, image) in imported.samples() {
            assert_eq!(sample.split == Split::Test, number_of(&image) >= 20);
        }
    }
}

#[test]
fn voc_as_labelling_tools_save_it() {
    label_img().import().is_boxed_pets("voc").warns(&[]);
    let in_splits = |name: &str| {
        format!("{}/{name}", split_of(name.split('.').next().unwrap().parse().unwrap()))
    };
    label_img().renamed(in_splits).import().is_boxed_pets("voc").is_split().warns(&[]);

    let part = "<part><name>ear</name><bndbox><xmin>1</xmin></bndbox></part><name>";
    let sheet = pet_sheet(3, "dog");
    for bytes in [
        sheet.replace("3.png", "4.png").into_bytes(),
        sheet.replace("3.png", "C:\\café\\old name.jpg").chars().map(|c| c as u8).collect(),
        sheet.replace("<name>", part).into(),
        sheet.replace("dog", "\n dog ").replace("13.5", " 13,5 ").into(),
        sheet.replace(">40<", ">0<").into(),
        format!("\u{feff}\n<?xml version=\"1.0\"?>{sheet}").into(),
        utf16(&format!("\u{feff}{sheet}"), false),
    ] {
        label_img().with("3.xml", bytes).import().is_boxed_pets("voc").warns(&[]);
    }
    let renamed = label_img().renamed(|name| name.replace(".xml", "-labels.xml"));
    renamed.import().is_boxed_pets("voc").warns(&[]);
}

#[test]
fn a_voc_file_that_cannot_be_read_costs_its_image_and_is_named() {
    let sheet = pet_sheet(3, "dog");
    for (text, cause) in [
        (sheet[..90].to_owned(), "3.xml: skipped, because it is not valid XML"),
        (sheet.replace("13.5", "wide"), "the xmax `wide` of the object at line 4"),
        (sheet.replace("dog", ""), "line 4 has no name"),
        (format!("<annotation>{}", "<a>".repeat(100_000)), "nested too deeply"),
    ] {
        assert_eq!(
            label_img().with("3.xml", text).import().warns(&[cause]).summary.samples.total(),
            23
        );
    }
    label_img().without(|name| name == "3.xml").import().warns(&["3.png: skipped"]);
    label_img().without(|name| name == "3.png").import().warns(&["3.xml: skipped"]);
    assert_says(
        &label_img().with("copy/3.xml", sheet).refusal(),
        &["3.png", "twice", "copy/3.xml"],
    );
}

#[test]
fn boxes_are_cut_to_the_image_and_those_with_nothing_in_it_are_dropped() {
    let written = [
        [-3.0, 5.0, 44.0, 21.0],
        [6.0, 6.0, 7.0, 7.0],
        [50.0, 0.0, 60.0, 9.0],
        [29.0, 9.0, 21.0, 3.0],
    ];
    let objects: String = written.iter().map(|&corners| voc_object("dog", corners)).collect();
    let sheet = voc_sheet(3, [40, 20], &objects).replacen("<difficult>0", "<difficult>1", 1);
    let imported = label_img().with("3.xml", sheet).import();
    imported.warns(&[
        "3.xml: the `dog` box from (7, 7) to (7, 7) of 3.png has no area",
        "lies outside",
    ]);
    assert_eq!(
        imported.boxes_of(3),
        [("dog", [0.0, 5.0, 40.0, 20.0]), ("dog", [20.0, 2.0, 30.0, 10.0])]
    );
    let boxes = imported.samples().into_iter().flat_map(|(sample, _)| sample.boxes);
    assert_eq!(boxes.filter(|labelled| labelled.difficult).count(), 1);
}

#[test]
fn boxes_follow_an_image_that_was_resized_after_labelling() {
    let sheet = voc_sheet(3, [80, 40], &voc_object("dog", corners(3).map(|side| side * 2.0)));
    label_img()
        .with("3.xml", sheet)
        .import()
        .is_boxed_pets("voc")
        .warns(&["40 x 20 and 3.xml says 80 x 40"]);
    let sheet = voc_sheet(3, [20, 40], &voc_object("dog", corners(3)));
    label_img().with("3.xml", sheet).import().warns(&["turned since it was labelled"]);
}

/// A black picture of 40 by 20 with a white object, and an EXIF orientation.
fn turned(orientation: u8) -> Vec<u8> {
    let is_object = |x, y| (4..14).contains(&x) && (2..8).contains(&y);
    let picture = RgbImage::from_fn(40, 20, |x, y| [u8::from(is_object(x, y)) * 255; 3].into());
    let mut png = Vec::new();
    let mut encoder = PngEncoder::new(&mut png);
    let exif =
        [b"II*\0\x08\0\0\0\x01\0\x12\x01\x03\0\x01\0\0\0", &[orientation, 0, 0, 0, 0, 0, 0, 0][..]];
    encoder.set_exif_metadata(exif.concat()).unwrap();
    DynamicImage::from(picture).write_with_encoder(encoder).unwrap();
    png
}

/// The edges of the white pixels.
fn object_in(image: &nestling_datasets::Image) -> [f64; 4] {
    let white =
        (0..image.height * image.width).filter(|at| image.pixels[at * image.channels] == 255);
    let (first, last) = (white.clone().min().unwrap(), white.max().unwrap());
    [first % image.width, first / image.width, last % image.width + 1, last / image.width + 1]
        .map(|side| side as f64)
}

#[test]
fn boxes_stay_on_their_objects_whichever_way_up_they_were_drawn() {
    for is_drawn_upright in [true, false] {
        let mut files = Files::default();
        for orientation in 1..=8 {
            let png = turned(orientation);
            let upright = nestling_datasets::decode(&png, 1).unwrap();
            let (size, drawn) = match is_drawn_upright {
                true => ([upright.width as u32, upright.height as u32], object_in(&upright)),
                false => ([40, 20], [4.0, 2.0, 14.0, 8.0]),
            };
            let sheet = voc_sheet(orientation.into(), size, &voc_object("dog", drawn));
            files = files
                .with(&format!("{orientation}.png"), png)
                .with(&format!("{orientation}.xml"), sheet);
        }
        let samples = files.import().warns(&[]).samples();
        assert_eq!(samples.len(), 8);
        for (sample, image) in samples {
            let (bounds, [width, height]) =
                (sample.boxes[0].bounds, [image.width as f32, image.height as f32]);
            let sides = [
                bounds.left * width,
                bounds.top * height,
                bounds.right * width,
                bounds.bottom * height,
            ];
            assert_eq!(
                sides.map(|side| f64::from(side.round())),
                object_in(&image),
                "{}",
                sample.name
            );
        }
    }
}

#[test]
fn coco_in_its_own_layout_and_in_roboflow_s() {
    let ranges = [("train", 0..16), ("val", 16..20), ("test", 20..24)];
    let mut own = Files::pets(|number, _| format!("{}2017/{number}.png", split_of(number)));
    let mut roboflow = Files::pets(|number, _| format!("{}/{number}.png", split_of(number)));
    let mut one_folder = flat().with("all.json", coco(0..24).to_string());
    for (split, numbers) in ranges {
        let text = coco(numbers).to_string();
        own = own.with(&format!("annotations/instances_{split}2017.json"), &text);
        own = own.with(
            &format!("annotations/captions_{split}2017.json"),
            r#"{"images":[],"annotations":[]}"#,
        );
        roboflow = roboflow.with(&format!("{split}/_annotations.coco.json"), &text);
        one_folder = one_folder.with(&format!("{split}.json"), format!("\u{feff}{text}"));
    }
    for files in [own, roboflow, one_folder] {
        files
            .with("info.json", r#"{"images": 24}"#)
            .import()
            .is_boxed_pets("coco")
            .is_split()
            .warns(&[]);
    }
}

#[test]
fn boxes_of_a_missing_image_do_not_go_to_its_namesake_in_another_split() {
    let images = Files::pets(|number, _| match number {
        0..20 => format!("train/{number}.png"),
        _ => format!("test/{}.png", number - 20),
    });
    let edge_impulse = |count: usize| {
        let object = |n| json!([{ "label": (["cat", "dog"][n % 2]), "x": 1, "y": 2, "width": 9, "height": 9 }]);
        let boxes: serde_json::Map<_, _> =
            (0..count).map(|n| (format!("{n}.png"), object(n))).collect();
        json!({ "boundingBoxes": boxes })
    };
    for (name, train, test) in [
        ("_annotations.coco.json", coco(0..20), coco(0..4)),
        ("bounding_boxes.labels", edge_impulse(20), edge_impulse(4)),
    ] {
        let imported = (images.clone().without(|name| name == "train/3.png"))
            .with(&format!("train/{name}"), train.to_string())
            .with(&format!("test/{name}"), test.to_string())
            .import();
        imported.warns(&[&format!("train/{name}: skipped, because the image `3.png`")]);
        assert_eq!(imported.counts(), [17, 2, 4]);
    }
}

#[test]
fn coco_s_oddities_are_read_and_its_faults_named() {
    let changed = |change: fn(&mut Value)| {
        let mut labels = coco(0..24);
        change(&mut labels);
        flat().with("labels.json", labels.to_string())
    };
    let quoted = changed(|labels| {
        labels["annotations"][3] = json!({ "image_id": "103", "category_id": 7.0, "bbox": ["3", "2", "10.5", "10"], "iscrowd": true });
    });
    let samples = quoted.import().is_boxed_pets("coco").warns(&[]).samples();
    assert!(
        samples.iter().all(|(sample, image)| sample.boxes[0].difficult == (number_of(image) == 3))
    );

    let boxless = changed(|labels| labels["annotations"][3]["bbox"] = json!([])).import();
    assert_eq!(boxless.warns(&["annotations[3] of labels.json"]).boxes_of(3), []);
    let fractions =
        changed(|labels| labels["annotations"][3]["bbox"] = json!([0.1, 0.1, 0.5, 0.5]));
    assert_eq!(fractions.import().warns(&["is in fractions"]).boxes_of(3), []);
    let cornered = changed(|labels| {
        (0..24).for_each(|number| labels["annotations"][number]["bbox"] = json!(corners(number)));
    });
    cornered.import().warns(&["of 24 boxes reach well past their image, as in labels.json"]);
    let stranger = changed(|labels| labels["annotations"][3]["category_id"] = json!(9));
    assert_says(&stranger.refusal(), &["labels.json", "annotations[3]", "`9`"]);
    let twins = changed(|labels| labels["images"][3]["id"] = json!(100));
    assert_says(&twins.refusal(), &["labels.json", "two images have the id `100`"]);
    let cut = flat().with("labels.json", &coco(0..24).to_string()[..2500]);
    assert_says(&cut.refusal(), &["labels.json", "not valid COCO JSON", "line 1"]);
}

#[test]
fn yolo_in_each_tool_s_layout() {
    let laid_out = |place: fn(&str, Split) -> String| {
        Files::pets(|number, _| format!("{}/{number}.png", place("images", split_of(number)))).and(
            sheets(
                |number| format!("{}/{number}.txt", place("labels", split_of(number))),
                yolo_line,
            ),
        )
    };
    let darknet = laid_out(|_, _| "obj".to_owned())
        .with("obj.names", "cat\ndog\n")
        .with("train.txt", lines(0..16, ".png"))
        .with("valid.txt", lines(16..20, ".png"))
        .with("test.txt", lines(20..24, ".png"));
    let own_names = "names: [cat, dog]\ntrain: ../a/images\nval: [b/images]\ntest: c\n";
    for files in [
        laid_out(|kind, split| format!("{kind}/{split}"))
            .with("pets.yaml", "names:\n  1: dog # woof\n  0: cat"),
        laid_out(|kind, split| format!("{split}/{kind}"))
            .with("data.yaml", "nc: 2\nnames: ['cat', 'dog']"),
        laid_out(|kind, split| format!("{}/{kind}", ["a", "b", "c"][split as usize]))
            .with("data.yml", own_names),
        darknet,
    ] {
        files.import().is_boxed_pets("yolo").is_split().warns(&[]);
    }
}

#[test]
fn an_image_in_two_of_yolo_s_lists_is_held_out_and_named() {
    let files = flat()
        .and(sheets(|number| format!("{number}.txt"), yolo_line))
        .with("classes.txt", "cat\ndog")
        .with("val.txt", lines(16..20, ".png"))
        .with("test.txt", lines(20..24, ".png"));
    files.clone().with("trainval.txt", lines(0..20, ".png")).import().is_split().warns(&[]);
    let overlapping = files.with("train.txt", lines(0..16, ".png") + "21.png").import();
    overlapping.is_split().warns(&["test.txt: the same image, `21.png`, is in train.txt"]);
}

#[test]
fn yolo_s_lines_in_each_spelling() {
    let unnamed = flat().and(sheets(|number| format!("{number}.txt"), yolo_line));
    assert_eq!(unnamed.import().warns(&["their numbers are used"]).summary.classes, ["0", "1"]);
    let files = unnamed.with("classes.txt", "\u{feff}cat \r\ndog");
    let line = yolo_line(3, "dog");
    for text in [
        line.replace('.', ","),
        line.replace(' ', ","),
        format!("\n {}\r\n", line.trim().replace(' ', "\t")),
        format!("{} 0.93", line.trim()),
        "1 0.075 0.1 0.3375 0.2 0.2 0.6".to_owned(),
    ] {
        files.clone().with("3.txt", text).import().is_boxed_pets("yolo").warns(&[]);
    }

    assert_eq!(files.clone().with("3.txt", "").import().warns(&[]).boxes_of(3), []);
    assert_eq!(
        files.clone().without(|name| name == "3.txt").import().warns(&["3.png"]).boxes_of(3),
        []
    );
    files.clone().with("3.txt", "1 8 7 10 10").import().warns(&["3.txt: skipped, because line 1"]);
    files.clone().with("3.txt", "\n1 0.5 0.5").import().warns(&["3.txt: skipped, because line 2"]);
    assert_says(
        &files.with("3.txt", "2 0.5 0.5 0.1 0.1").refusal(),
        &["3.txt", "class 2", "classes.txt"],
    );
}

#[test]
fn edge_impulse_s_boxes() {
    let entry = |(number, class): (usize, &str)| {
        (
            format!("{number}.png"),
            json!([{ "label": class, "x": number, "y": 2, "width": 10.5, "height": 10 }]),
        )
    };
    let boxes: serde_json::Map<_, _> = pets().map(entry).collect();
    let labels = json!({ "version": 1, "type": "bounding-box-labels", "boundingBoxes": boxes });
    flat()
        .with("bounding_boxes.labels", labels.to_string())
        .import()
        .is_boxed_pets("edge-impulse")
        .warns(&[]);
}
