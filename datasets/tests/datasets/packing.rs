//! Making small archives, and importing them.

use std::fs;
use std::io::{Cursor, Write};

use flate2::Compression;
use flate2::write::GzEncoder;
use nestling_api::dataset::{DatasetSummary, Sample, Split};
use nestling_datasets::{Dataset, Image, ImportError, Limits, import};
use zip::ZipWriter;
use zip::write::SimpleFileOptions;

/// An archive's files, in order.
#[derive(Clone, Default)]
pub struct Files(pub Vec<(String, Vec<u8>)>);

/// A picture that differs for each `number`, and gives that number back in its first two bytes.
pub fn picture(number: usize) -> Image {
    let mut image =
        Image::from_fn(20, 40, 3, |row, column, channel| (row * 9 + column + channel * 20) as u8);
    image.pixels[..2].copy_from_slice(&(number as u16).to_le_bytes());
    image
}

pub fn number_of(image: &Image) -> usize {
    u16::from_le_bytes([image.pixels[0], image.pixels[1]]).into()
}

/// The even pictures below 24 are cats and the odd ones dogs.
pub fn pets() -> impl Iterator<Item = (usize, &'static str)> {
    (0..24).map(|number| (number, ["cat", "dog"][number % 2]))
}

/// The split of a picture, in the datasets that have splits.
pub fn split_of(number: usize) -> Split {
    match number {
        0..16 => Split::Train,
        16..20 => Split::Val,
        _ => Split::Test,
    }
}

pub fn gzip(bytes: &[u8]) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::fast());
    encoder.write_all(bytes).unwrap();
    encoder.finish().unwrap()
}

pub fn utf16(text: &str, big_endian: bool) -> Vec<u8> {
    let bytes = if big_endian { u16::to_be_bytes } else { u16::to_le_bytes };
    text.encode_utf16().flat_map(bytes).collect()
}

impl Files {
    /// The pets, each at the path that `place` makes of its number and class.
    pub fn pets(place: impl Fn(usize, &str) -> String) -> Self {
        Self(pets().map(|(number, class)| (place(number, class), picture(number).png())).collect())
    }

    /// The pets as `SPLIT/CLASS/NUMBER.png`.
    pub fn clean() -> Self {
        Self::pets(|number, class| format!("{}/{class}/{number:02}.png", split_of(number)))
    }

    /// Adds a file, in place of any of that name.
    pub fn with(self, name: &str, content: impl AsRef<[u8]>) -> Self {
        let mut files = self.without(|other| other == name);
        files.0.push((name.to_owned(), content.as_ref().to_vec()));
        files
    }

    pub fn without(mut self, unwanted: impl Fn(&str) -> bool) -> Self {
        self.0.retain(|(name, _)| !unwanted(name));
        self
    }

    pub fn renamed(self, rename: impl Fn(&str) -> String) -> Self {
        Self(self.0.into_iter().map(|(name, content)| (rename(&name), content)).collect())
    }

    pub fn and(mut self, other: Files) -> Self {
        self.0.extend(other.0);
        self
    }

    /// A tar that is still open to more entries.
    pub fn open_tar(&self) -> tar::Builder<Vec<u8>> {
        let mut tar = tar::Builder::new(Vec::new());
        for (name, content) in &self.0 {
            let mut header = tar::Header::new_gnu();
            header.set_size(content.len() as u64);
            tar.append_data(&mut header, name, &content[..]).unwrap();
        }
        tar
    }

    pub fn tar(&self) -> Vec<u8> {
        self.open_tar().into_inner().unwrap()
    }

    pub fn zip_with(&self, options: SimpleFileOptions) -> Vec<u8> {
        let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
        for (name, content) in &self.0 {
            zip.start_file(name, options).unwrap();
            zip.write_all(content).unwrap();
        }
        zip.finish().unwrap().into_inner()
    }

    pub fn zip(&self) -> Vec<u8> {
        self.zip_with(SimpleFileOptions::default())
    }

    pub fn import(&self) -> Imported {
        Imported::of(&self.tar())
    }

    /// The message with which the import is refused.
    pub fn refusal(&self) -> String {
        refusal(&self.tar())
    }
}

pub fn refusal(archive: &[u8]) -> String {
    Imported::within(archive, &Limits::default()).map(|done| done.summary).unwrap_err().to_string()
}

pub struct Imported {
    pub summary: DatasetSummary,
    pub dataset: Dataset,
    pub file: Vec<u8>,
}

impl Imported {
    /// Also checks that an import leaves its output and nothing else, or nothing if it fails.
    pub fn within(archive: &[u8], limits: &Limits) -> Result<Self, ImportError> {
        let (uploads, outputs) = (tempfile::tempdir().unwrap(), tempfile::tempdir().unwrap());
        let (upload, output) = (uploads.path().join("upload"), outputs.path().join("dataset"));
        fs::write(&upload, archive).unwrap();
        let summary = import(&upload, &output, limits);
        assert_eq!(fs::read_dir(&outputs).unwrap().count(), usize::from(summary.is_ok()));
        let summary = summary?;
        Ok(Self {
            summary,
            dataset: Dataset::open(&output).unwrap(),
            file: fs::read(&output).unwrap(),
        })
    }

    #[track_caller]
    pub fn of(archive: &[u8]) -> Self {
        Self::within(archive, &Limits::default()).unwrap()
    }

    pub fn samples(&self) -> Vec<(Sample, Image)> {
        let dataset = &self.dataset;
        let indices = Split::ALL
            .into_iter()
            .flat_map(|split| (0..dataset.len(split)).map(move |at| (split, at)));
        indices
            .map(|(split, at)| {
                (dataset.sample(split, at).unwrap(), dataset.image(split, at).unwrap())
            })
            .collect()
    }

    /// Each picture's number, class and split, in the order of the numbers.
    pub fn labels(&self) -> Vec<(usize, &str, Split)> {
        let class = |sample: &Sample| self.summary.classes[sample.label.unwrap() as usize].as_str();
        let mut labels: Vec<_> = self
            .samples()
            .iter()
            .map(|(sample, image)| (number_of(image), class(sample), sample.split))
            .collect();
        labels.sort();
        labels
    }

    pub fn counts(&self) -> [u64; 3] {
        Split::ALL.map(|split| self.summary.samples[split])
    }

    /// Checks that it is the pets, each in its class.
    #[track_caller]
    pub fn is_pets(&self) -> &Self {
        let found: Vec<_> =
            self.labels().into_iter().map(|(number, class, _)| (number, class)).collect();
        assert_eq!(found, pets().collect::<Vec<_>>(), "{:?}", self.summary.warnings);
        self
    }

    /// Checks that each picture is in the split that [`split_of`] gives.
    #[track_caller]
    pub fn is_split(&self) -> &Self {
        for (sample, image) in self.samples() {
            assert_eq!(sample.split, split_of(number_of(&image)), "{}", sample.name);
        }
        self
    }

    /// Checks that there is one warning for each of `parts`, holding it, and no other.
    #[track_caller]
    pub fn warns(&self, parts: &[&str]) -> &Self {
        let warnings = &self.summary.warnings;
        let all_said =
            parts.iter().all(|part| warnings.iter().any(|warning| warning.contains(part)));
        assert!(all_said && warnings.len() == parts.len(), "wanted {parts:#?}, got {warnings:#?}");
        self
    }
}

#[track_caller]
pub fn assert_says(message: &str, parts: &[&str]) {
    assert!(parts.iter().all(|part| message.contains(part)), "wanted {parts:?} in {message:?}");
}
