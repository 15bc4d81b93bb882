use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;

use nestling_api::dataset::{Bounds, DatasetTask, ImageSize, LabelledBox, Sample, Split};

use super::{HEADER_BYTES, MAGIC, TASKS, VERSION};
use crate::Image;

/// An open dataset file. Its index is in memory, and pixels are read when they are asked for.
///
/// Methods that take a sample's index panic unless it is below [`len`](Self::len).
#[derive(Debug)]
pub struct Dataset {
    file: File,
    task: DatasetTask,
    channels: usize,
    classes: Vec<String>,
    splits: [Vec<Record>; 3],
    boxes: Vec<LabelledBox>,
}

#[derive(Clone, Copy, Debug)]
struct Record {
    offset: u64,
    name_bytes: u32,
    size: ImageSize,
    label: u32,
    first_box: u32,
    box_count: u32,
}

impl Dataset {
    pub fn open(path: impl AsRef<Path>) -> io::Result<Self> {
        let invalid = |message: &str| io::Error::new(io::ErrorKind::InvalidData, message);
        let damaged = || invalid("the dataset file is damaged; import the dataset again");
        let file = File::open(path)?;
        let length = file.metadata()?.len();

        let header = read(&file, 0, HEADER_BYTES.min(length as usize))?;
        let fields = header.strip_prefix(&MAGIC).ok_or_else(|| invalid("not a dataset file"))?;
        let [version, checksum, low, high] = Fields(fields).words().ok_or_else(damaged)?;
        if version != VERSION {
            return Err(invalid(&format!(
                "the dataset file has version {version} and this Nestling reads version {VERSION}; \
                 upgrade it"
            )));
        }
        let index_at = u64::from(high) << 32 | u64::from(low);
        let index_bytes = length.checked_sub(index_at).ok_or_else(damaged)?;
        let index = read(&file, index_at, index_bytes as usize)?;
        if crc32fast::hash(&index) != checksum {
            return Err(damaged());
        }
        Self::parse(file, Fields(&index), index_at).ok_or_else(damaged)
    }

    fn parse(file: File, mut index: Fields, index_at: u64) -> Option<Self> {
        let [task, channels, class_count] = index.words()?;
        let mut dataset = Self {
            file,
            task: *TASKS.get(task as usize)?,
            channels: matches!(channels, 1 | 3).then_some(channels as usize)?,
            classes: (0..class_count).map(|_| index.text()).collect::<Option<_>>()?,
            splits: Default::default(),
            boxes: Vec::new(),
        };
        let known = |class: u32| (class < class_count).then_some(class);
        let mut offset = HEADER_BYTES as u64;
        while !index.0.is_empty() {
            let [split, height, width, name_bytes, last] = index.words()?;
            let (label, box_count) = match dataset.task {
                DatasetTask::Classification => (known(last)?, 0),
                DatasetTask::Detection => (0, last),
            };
            let first_box = dataset.boxes.len().try_into().ok()?;
            for _ in 0..box_count {
                let [class, difficult] = index.words()?;
                let [left, top, right, bottom] = index.words()?.map(f32::from_bits);
                let (bounds, difficult) = (Bounds { left, top, right, bottom }, difficult != 0);
                dataset.boxes.push(LabelledBox { class: known(class)?, bounds, difficult });
            }
            let size = ImageSize { height, width };
            let record = Record { offset, name_bytes, size, label, first_box, box_count };
            dataset.splits.get_mut(split as usize)?.push(record);
            let bytes = (u64::from(height) * u64::from(width)).checked_mul(channels.into())?;
            offset = offset.checked_add(bytes).filter(|_| bytes > 0)?;
            offset = offset.checked_add(name_bytes.into())?;
        }
        (offset == index_at).then_some(dataset)
    }

    pub fn task(&self) -> DatasetTask {
        self.task
    }

    pub fn classes(&self) -> &[String] {
        &self.classes
    }

    pub fn channels(&self) -> usize {
        self.channels
    }

    pub fn len(&self, split: Split) -> usize {
        self.splits[split as usize].len()
    }

    pub fn size(&self, split: Split, index: usize) -> ImageSize {
        self.record(split, index).size
    }

    /// A classification sample's class. In a detection dataset it is 0.
    pub fn label(&self, split: Split, index: usize) -> usize {
        self.record(split, index).label as usize
    }

    /// A detection sample's boxes. In a classification dataset there are none.
    pub fn boxes(&self, split: Split, index: usize) -> &[LabelledBox] {
        let record = self.record(split, index);
        &self.boxes[record.first_box as usize..][..record.box_count as usize]
    }

    pub fn image(&self, split: Split, index: usize) -> io::Result<Image> {
        let Record { offset, name_bytes, size, .. } = self.record(split, index);
        let (height, width, channels) = (size.height as usize, size.width as usize, self.channels);
        let pixels = read(&self.file, offset + u64::from(name_bytes), height * width * channels)?;
        Ok(Image { height, width, channels, pixels })
    }

    pub fn png(&self, split: Split, index: usize) -> io::Result<Vec<u8>> {
        Ok(self.image(split, index)?.png())
    }

    pub fn sample(&self, split: Split, index: usize) -> io::Result<Sample> {
        let record = self.record(split, index);
        let name = read(&self.file, record.offset, record.name_bytes as usize)?;
        Ok(Sample {
            split,
            index: index as u64,
            name: String::from_utf8_lossy(&name).into_owned(),
            size: record.size,
            label: (self.task == DatasetTask::Classification).then_some(record.label),
            boxes: self.boxes(split, index).to_vec(),
        })
    }

    fn record(&self, split: Split, index: usize) -> Record {
        self.splits[split as usize][index]
    }
}

fn read(file: &File, offset: u64, length: usize) -> io::Result<Vec<u8>> {
    let mut bytes = vec![0; length];
    file.read_exact_at(&mut bytes, offset)?;
    Ok(bytes)
}

/// The bytes that are still to be parsed.
struct Fields<'a>(&'a [u8]);

impl Fields<'_> {
    fn words<const N: usize>(&mut self) -> Option<[u32; N]> {
        let (words, _) = self.0.split_off(..4 * N)?.as_chunks();
        Some(std::array::from_fn(|at| u32::from_le_bytes(words[at])))
    }

    fn text(&mut self) -> Option<String> {
        let [length] = self.words()?;
        String::from_utf8(self.0.split_off(..length as usize)?.to_vec()).ok()
    }
}
