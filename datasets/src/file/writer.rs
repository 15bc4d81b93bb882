use std::fs::File;
use std::io::{self, BufWriter, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use nestling_api::dataset::{DatasetTask, LabelledBox, Split};

use super::{HEADER_BYTES, MAGIC, TASKS, VERSION};
use crate::Image;

/// Writes a dataset file. A split's samples keep the order in which they are added.
pub struct Writer {
    file: BufWriter<File>,
    task: DatasetTask,
    classes: usize,
    channels: usize,
    written: u64,
    index: Vec<u8>,
}

impl Writer {
    pub fn create(
        path: impl AsRef<Path>,
        task: DatasetTask,
        classes: &[impl AsRef<str>],
        channels: usize,
    ) -> io::Result<Self> {
        require(matches!(channels, 1 | 3), "a dataset has 1 or 3 channels")?;
        let mut file = BufWriter::with_capacity(1 << 20, File::create(path)?);
        // The header comes last, so that an unfinished file is not taken for a dataset.
        file.write_all(&[0; HEADER_BYTES])?;
        let written = HEADER_BYTES as u64;
        let mut writer =
            Self { file, task, classes: classes.len(), channels, written, index: Vec::new() };
        let task = TASKS.iter().position(|&known| known == task).expect("every task is listed");
        writer.note([task, channels, classes.len()].map(|number| number as u32));
        for class in classes {
            writer.note([class.as_ref().len() as u32]);
            writer.index.extend(class.as_ref().as_bytes());
        }
        Ok(writer)
    }

    pub fn add_labelled(
        &mut self,
        split: Split,
        name: &str,
        image: &Image,
        label: usize,
    ) -> io::Result<()> {
        require(self.task == DatasetTask::Classification, "a detection sample takes boxes")?;
        require(label < self.classes, "the label is not one of the classes")?;
        self.add(split, name, image, label)
    }

    pub fn add_boxed(
        &mut self,
        split: Split,
        name: &str,
        image: &Image,
        boxes: &[LabelledBox],
    ) -> io::Result<()> {
        require(self.task == DatasetTask::Detection, "a classification sample takes a label")?;
        let known = boxes.iter().all(|labelled| (labelled.class as usize) < self.classes);
        require(known, "a box's class is not one of the classes")?;
        self.add(split, name, image, boxes.len())?;
        for &LabelledBox { class, bounds, difficult } in boxes {
            self.note([class, difficult.into()]);
            self.note([bounds.left, bounds.top, bounds.right, bounds.bottom].map(f32::to_bits));
        }
        Ok(())
    }

    pub fn finish(mut self) -> io::Result<()> {
        self.file.write_all(&self.index)?;
        let file = self.file.into_inner()?;
        let checksum = crc32fast::hash(&self.index);
        let header: [&[u8]; 4] =
            [&MAGIC, &VERSION.to_le_bytes(), &checksum.to_le_bytes(), &self.written.to_le_bytes()];
        file.write_all_at(&header.concat(), 0)
    }

    fn add(&mut self, split: Split, name: &str, image: &Image, last: usize) -> io::Result<()> {
        let bytes = image.height * image.width * self.channels;
        let whole = bytes > 0 && image.channels == self.channels && image.pixels.len() == bytes;
        require(whole, "the pixels do not match the image's size and the dataset's channels")?;
        self.file.write_all(name.as_bytes())?;
        self.file.write_all(&image.pixels)?;
        self.written += (name.len() + bytes) as u64;
        self.note([split as usize, image.height, image.width, name.len(), last].map(|n| n as u32));
        Ok(())
    }

    fn note<const N: usize>(&mut self, words: [u32; N]) {
        self.index.extend(words.into_iter().flat_map(u32::to_le_bytes));
    }
}

fn require(holds: bool, otherwise: &str) -> io::Result<()> {
    if holds { Ok(()) } else { Err(io::Error::new(io::ErrorKind::InvalidInput, otherwise)) }
}
