//! The dataset file.

use std::fs;

use nestling_api::dataset::{Bounds, DatasetTask, LabelledBox, Split};
use nestling_datasets::{Dataset, Image, Writer, decode};

use crate::packing::{Files, assert_says};

#[test]
fn the_bytes_are_those_of_the_documented_format() {
    let file = tempfile::NamedTempFile::new().unwrap();
    let image = Image { height: 1, width: 2, channels: 1, pixels: vec![7, 9] };
    let boxes =
        [LabelledBox { class: 0, bounds: Bounds { left: 0.5, ..Bounds::WHOLE }, difficult: true }];
    let mut writer = Writer::create(&file, DatasetTask::Detection, &["é"], 1).unwrap();
    writer.add_boxed(Split::Test, "a.png", &image, &boxes).unwrap();
    assert!(writer.add_labelled(Split::Test, "b.png", &image, 0).is_err());
    writer.finish().unwrap();

    let words =
        |words: &[u32]| words.iter().flat_map(|word| word.to_le_bytes()).collect::<Vec<_>>();
    let (half, one) = (0x3f00_0000, 0x3f80_0000);
    let index =
        [words(&[1, 1, 1, 2]), "é".into(), words(&[2, 1, 2, 5, 1, 0, 1, half, 0, one, one])]
            .concat();
    let header = [b"NESTDATA".to_vec(), words(&[1, crc32fast::hash(&index), 31, 0])].concat();
    assert_eq!(fs::read(&file).unwrap(), [&header[..], b"a.png\x07\x09", &index].concat());

    let dataset = Dataset::open(&file).unwrap();
    assert_eq!(Split::ALL.map(|split| dataset.len(split)), [0, 0, 1]);
    assert_eq!(dataset.boxes(Split::Test, 0), boxes);
    assert_eq!(dataset.size(Split::Test, 0), image.size());
    assert_eq!(decode(&dataset.png(Split::Test, 0).unwrap(), 1).unwrap(), image);
}

#[test]
fn a_damaged_or_newer_file_does_not_open() {
    let sound = Files::clean().import().file;
    let file = tempfile::NamedTempFile::new().unwrap();
    let refusal = |bytes: &[u8]| {
        fs::write(&file, bytes).unwrap();
        Dataset::open(&file).unwrap_err().to_string()
    };
    for at in (0..24).chain(sound.len() - 500..sound.len()) {
        let mut changed = sound.clone();
        changed[at] ^= 3;
        let cause = match at {
            0..8 => "not a dataset",
            8..12 => "reads version 1",
            _ => "damaged",
        };
        assert_says(&refusal(&changed), &[cause]);
        refusal(&sound[..at]);
    }
}
