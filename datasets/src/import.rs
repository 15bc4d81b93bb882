//! From an archive to a dataset file.

use std::fs::File;
use std::io;
use std::os::unix::fs::FileExt;
use std::path::Path;
use std::sync::atomic::{AtomicU64, Ordering};

use image::metadata::Orientation;
use nestling_api::dataset::{
    DatasetSummary, DatasetTask, ImageSize, LabelledBox, Split, SplitCounts,
};
use rayon::prelude::*;
use sha2::{Digest, Sha256};

use crate::archive::{Archive, past_limit};
use crate::boxes::{Canvas, Frame, Overhang};
use crate::error::{ErrorKind, ImportError, Result};
use crate::layout::{self, Item, Label, Listing, Source};
use crate::review::{self, Fingerprint};
use crate::split::{self, Ticket};
use crate::warnings::Warnings;
use crate::{Image, Limits, Writer, path};

/// Changing it would change every split that we make.
const SEED: &[u8] = b"nestling split 1";

/// Reads the zip, tar or tar.gz at `archive` and writes its dataset to `output`.
///
/// Equal content gives an equal file. Scratch files go beside `output` and have no names, and on
/// failure nothing is left.
pub fn import(archive: &Path, output: &Path, limits: &Limits) -> Result<DatasetSummary> {
    let scratch =
        output.parent().filter(|parent| *parent != Path::new("")).unwrap_or(Path::new("."));
    let mut warnings = Warnings::default();
    let archive = Archive::unpack(archive, scratch, limits, &mut warnings)?;
    let Listing { format, task, classes, items, warnings: noted } =
        layout::recognise(&archive, limits).map_err(|error| explained(error, &warnings))?;
    warnings.append(noted);

    let pixels = Pixels { file: tempfile::tempfile_in(scratch)?, length: AtomicU64::new(0) };
    let decoded = decode_all(&archive, items, &pixels, limits, &mut warnings)?;
    let mut samples = label(decoded, classes.names(), &mut warnings);
    let classes = classes.settle(samples.iter_mut().flat_map(Sample::classes_mut));
    check_usable(task, &classes, &samples).map_err(|error| explained(error, &warnings))?;
    settle_splits(&mut samples, classes.len())?;

    let mut summary = summarise(format, task, classes, &samples);
    review::classes(&summary, &mut warnings);
    let print = |sample: &Sample| Fingerprint {
        hash: sample.pixels.hash,
        split: sample.split,
        label: sample.label,
    };
    let prints: Vec<_> = samples.iter().map(print).collect();
    review::copies(&prints, |at| samples[at].source.name(), &mut warnings);
    summary.warnings = warnings.into_lines();

    write(output, &summary, &samples, &pixels)
        .inspect_err(|_| drop(std::fs::remove_file(output)))?;
    Ok(summary)
}

/// What was skipped on the way is often the real cause of a refusal.
fn explained(mut error: ImportError, warnings: &Warnings) -> ImportError {
    if let (None, Some(digest)) = (&error.file, warnings.digest()) {
        error.message = format!("{} ({digest})", error.message);
    }
    error
}

/// Decoded images, in the order in which they were finished.
struct Pixels {
    file: File,
    length: AtomicU64,
}

/// An image in [`Pixels`].
#[derive(Clone, Copy)]
struct Kept {
    offset: u64,
    size: ImageSize,
    channels: u8,
    hash: u128,
    stored: ImageSize,
    orientation: Orientation,
    dim: bool,
}

struct Sample<'a> {
    source: Source<'a>,
    split: Split,
    pixels: Kept,
    label: Option<u32>,
    boxes: Vec<LabelledBox>,
}

impl Sample<'_> {
    fn classes(&self) -> impl Iterator<Item = usize> {
        let boxes = self.boxes.iter().map(|labelled| labelled.class);
        self.label.into_iter().chain(boxes).map(|class| class as usize)
    }

    fn classes_mut(&mut self) -> impl Iterator<Item = &mut u32> {
        self.label.iter_mut().chain(self.boxes.iter_mut().map(|labelled| &mut labelled.class))
    }
}

fn decode_all<'a>(
    archive: &Archive,
    items: Vec<Item<'a>>,
    pixels: &Pixels,
    limits: &Limits,
    warnings: &mut Warnings,
) -> Result<Vec<(Item<'a>, Kept)>> {
    let keep = |item: &Item| {
        let decoded = match item.source.decode(archive, limits) {
            Ok(decoded) => decoded,
            Err(error) if error.kind == ErrorKind::Invalid => return Ok(Err(error.message)),
            Err(error) => return Err(error.in_file(&item.source.name())),
        };
        let image = &decoded.image;
        let length = image.pixels.len() as u64;
        let offset = pixels.length.fetch_add(length, Ordering::Relaxed);
        if offset + length > limits.unpacked_bytes {
            return Err(past_limit("the decoded images take more than", limits.unpacked_bytes));
        }
        pixels.file.write_all_at(&image.pixels, offset)?;
        Ok(Ok(Kept {
            offset,
            size: image.size(),
            channels: image.channels as u8,
            hash: hash(image),
            stored: decoded.stored,
            orientation: decoded.orientation,
            dim: decoded.dim,
        }))
    };
    // A pool of our own, so that a worker in this process does not queue behind an import.
    let pool = rayon::ThreadPoolBuilder::new().build().map_err(io::Error::other)?;
    let outcomes = pool.install(|| items.par_iter().map(keep).collect::<Result<Vec<_>>>())?;

    let mut decoded = Vec::with_capacity(items.len());
    for (item, outcome) in items.into_iter().zip(outcomes) {
        match outcome {
            Ok(kept) => decoded.push((item, kept)),
            Err(reason) => warnings.skip("unreadable images", &item.source.name(), &reason),
        }
    }
    for (item, _) in decoded.iter().filter(|(_, kept)| kept.dim) {
        let warning = format!(
            "{}: it uses a sixteenth of its 16-bit range at most, so it is nearly black",
            item.source.name()
        );
        warnings.add("dark 16-bit images", warning);
    }
    Ok(decoded)
}

fn hash(image: &Image) -> u128 {
    let shape = [image.height, image.width].map(|side| (side as u32).to_le_bytes());
    let digest = Sha256::new_with_prefix(SEED)
        .chain_update(shape.as_flattened())
        .chain_update(&image.pixels);
    u128::from_le_bytes(digest.finalize().as_chunks().0[0])
}

/// Gives each image its class, or its boxes in their final place.
fn label<'a>(
    decoded: Vec<(Item<'a>, Kept)>,
    classes: &[String],
    warnings: &mut Warnings,
) -> Vec<Sample<'a>> {
    fn canvas<'a>(source: &Source<'a>, kept: &Kept) -> Canvas<'a> {
        Canvas { name: &source.entry.path, stored: kept.stored, orientation: kept.orientation }
    }
    let mut frames = decoded.iter().filter_map(|(item, kept)| match &item.label {
        Label::Boxes(annotation) => annotation.evident_frame(&canvas(&item.source, kept)),
        Label::Class(_) => None,
    });
    let usual: Option<Frame> = frames.next().filter(|&first| frames.all(|frame| frame == first));

    let mut overhang = Overhang::default();
    let sample = |(Item { source, split, label }, pixels): (Item<'a>, Kept)| {
        let (label, boxes) = match label {
            Label::Class(class) => (Some(class), Vec::new()),
            Label::Boxes(annotation) => {
                let canvas = canvas(&source, &pixels);
                (None, annotation.place(&canvas, usual, classes, &mut overhang, warnings)?)
            }
        };
        Some(Sample { source, split: split.unwrap_or(Split::Train), pixels, label, boxes })
    };
    let samples = decoded.into_iter().filter_map(sample).collect();
    overhang.review(warnings);
    samples
}

fn check_usable(task: DatasetTask, classes: &[String], samples: &[Sample]) -> Result<()> {
    let mut used = samples.iter().flat_map(Sample::classes);
    let (message, help) = match (task, used.next()) {
        _ if samples.is_empty() => {
            ("no image is both labelled and readable".to_owned(), "mend the files named here")
        }
        (_, None) => ("no image has a box".to_owned(), "label the images, and export them again"),
        (DatasetTask::Classification, Some(only)) if used.all(|class| class == only) => (
            format!("every usable image is of the class `{}`", classes[only]),
            "a classifier needs two classes or more; add images of what is not in this one",
        ),
        _ => return Ok(()),
    };
    Err(ImportError::invalid(message).help(help))
}

fn settle_splits(samples: &mut [Sample], classes: usize) -> Result<()> {
    let is_one_split = samples.iter().all(|sample| sample.split == samples[0].split);
    if !is_one_split && samples.iter().all(|sample| sample.split != Split::Train) {
        return Err(ImportError::invalid(
            "there are validation and test images, but none to train on",
        )
        .help("add a `train` split, or leave the splitting to Nestling"));
    }
    let mut frequency = vec![0u64; classes];
    samples.iter().flat_map(Sample::classes).for_each(|class| frequency[class] += 1);
    let ticket = |sample: &Sample| {
        let rarest = sample.classes().min_by_key(|&class| (frequency[class], class));
        Ticket {
            split: if is_one_split { Split::Train } else { sample.split },
            stratum: rarest.unwrap_or(classes) as u32,
            lot: sample.pixels.hash,
        }
    };
    let mut tickets: Vec<_> = samples.iter().map(ticket).collect();
    split::complete(&mut tickets);
    samples.iter_mut().zip(tickets).for_each(|(sample, ticket)| sample.split = ticket.split);
    Ok(())
}

fn summarise(
    format: &str,
    task: DatasetTask,
    classes: Vec<String>,
    samples: &[Sample],
) -> DatasetSummary {
    let size = samples[0].pixels.size;
    let mut summary = DatasetSummary {
        task,
        format: format.to_owned(),
        samples: SplitCounts::default(),
        class_counts: vec![SplitCounts::default(); classes.len()],
        classes,
        channels: if samples.iter().all(|sample| sample.pixels.channels == 1) { 1 } else { 3 },
        image_size: samples.iter().all(|sample| sample.pixels.size == size).then_some(size),
        warnings: Vec::new(),
    };
    for sample in samples {
        summary.samples[sample.split] += 1;
        sample.classes().for_each(|class| summary.class_counts[class][sample.split] += 1);
    }
    summary
}

fn write(
    output: &Path,
    summary: &DatasetSummary,
    samples: &[Sample],
    pixels: &Pixels,
) -> io::Result<()> {
    let channels = summary.channels as usize;
    let mut writer = Writer::create(output, summary.task, &summary.classes, channels)?;
    // Without the folders that wrap them all, the names do not depend on how the data was packed.
    let paths = samples.iter().map(|sample| &sample.source.entry.path);
    let wrappers = paths.map(|path| path::shared_depth(path, &samples[0].source.entry.path)).min();

    for Sample { source, split, pixels: kept, label, boxes } in samples {
        let (height, width) = (kept.size.height as usize, kept.size.width as usize);
        let mut bytes = vec![0; height * width * usize::from(kept.channels)];
        pixels.file.read_exact_at(&mut bytes, kept.offset)?;
        let image = Image { height, width, channels: kept.channels.into(), pixels: bytes };
        let (image, name) = (image.with_channels(channels), source.name());
        let name = path::below(&name, wrappers.unwrap_or(0));
        match label {
            Some(label) => writer.add_labelled(*split, name, &image, *label as usize)?,
            None => writer.add_boxed(*split, name, &image, boxes)?,
        }
    }
    writer.finish()
}
