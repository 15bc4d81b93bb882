//! Telling how an archive labels its images. Each layout is one module.

mod cifar;
mod classes;
mod coco;
mod csv;
mod edge_impulse;
mod folders;
mod headerless;
mod idx;
mod images;
mod lists;
mod namesakes;
mod table;
mod table_splits;
mod voc;
mod yolo;

use std::collections::HashSet;

use classes::Classes;
use image::metadata::Orientation;
use images::Images;
use nestling_api::board::grouped;
use nestling_api::dataset::{DatasetTask, Split};

use crate::archive::{Archive, Entry};
use crate::boxes::Annotation;
use crate::decode::{self, Decoded};
use crate::error::{ErrorKind, ImportError, Result};
use crate::warnings::Warnings;
use crate::{Image, Limits};

/// What a layout says of an archive, before any image is decoded.
pub(crate) struct Listing<'a> {
    pub format: &'static str,
    pub task: DatasetTask,
    pub classes: Classes,
    pub items: Vec<Item<'a>>,
    pub warnings: Warnings,
}

pub(crate) struct Item<'a> {
    pub source: Source<'a>,
    pub split: Option<Split>,
    pub label: Label,
}

pub(crate) enum Label {
    Class(u32),
    Boxes(Box<Annotation>),
}

/// An image file, or one record of a file of raw images.
#[derive(Clone, Copy)]
pub(crate) struct Source<'a> {
    pub entry: &'a Entry,
    record: Option<Record>,
}

#[derive(Clone, Copy)]
struct Record {
    number: u32,
    offset: u64,
    /// Height, width and channels.
    shape: [u32; 3],
    /// The channels are stored one after another, not side by side.
    planar: bool,
}

/// What the layouts look at.
struct Context<'a> {
    archive: &'a Archive,
    images: Images<'a>,
    limits: &'a Limits,
}

/// `None` if the archive shows no sign of the layout.
type Reader = for<'a> fn(&Context<'a>) -> Result<Option<Listing<'a>>>;

/// The layouts that have label files. Of two that label as many images, the earlier wins.
const LABELLED: [Reader; 7] =
    [voc::read, coco::read, yolo::read, edge_impulse::read, csv::read, cifar::read, idx::read];

pub(crate) fn recognise<'a>(archive: &'a Archive, limits: &'a Limits) -> Result<Listing<'a>> {
    let context = Context { archive, images: Images::new(archive), limits };
    let (mut found, mut refusal) = (Vec::new(), None);
    for read in LABELLED {
        match read(&context) {
            Ok(listing) => found.extend(listing),
            Err(error) if error.kind == ErrorKind::Invalid => drop(refusal.get_or_insert(error)),
            Err(error) => return Err(error),
        }
    }
    found.sort_by_key(|listing| std::cmp::Reverse(listing.items.len()));
    // A stray label file must not outvote class folders. Boxes are slow work, so a small share of
    // the images is enough for them.
    let is_convincing = |listing: &Listing| {
        let share = if listing.task == DatasetTask::Detection { 10 } else { 2 };
        listing.items.len() * share >= context.images.all.len()
    };
    if !found.first().is_some_and(is_convincing) {
        if let Some(error) = refusal {
            return Err(error);
        }
        match folders::read(&context)? {
            Some(listing) => found.insert(0, listing),
            None => drop(found.splice(..0, edge_impulse::read_names(&context)?)),
        }
    }

    let mut found = found.into_iter();
    let mut listing = found.next().ok_or_else(|| unrecognised(&context))?;
    for other in found {
        if other.items.is_empty() {
            listing.warnings.append(other.warnings);
            continue;
        }
        let warning = format!(
            "the archive was read as `{}`; it also has `{}` labels for {} images, which were not used",
            listing.format,
            other.format,
            grouped(other.items.len() as u64)
        );
        listing.warnings.add("unused layouts", warning);
    }
    if let Some(error) = refusal {
        listing.warnings.add("unused layouts", format!("{error}; it was not used"));
    }
    lists::apply(&context, &mut listing)?;
    listing
        .items
        .sort_by_key(|item| (&item.source.entry.path, item.source.record.map(|r| r.number)));
    Ok(listing)
}

fn unrecognised(context: &Context) -> ImportError {
    if let Some(book) = context.archive.with_extension(&["xlsx", "xls", "ods", "numbers"]).first() {
        let error =
            ImportError::invalid("labels cannot be read from a workbook").in_file(&book.path);
        return error.help("save the sheet as CSV");
    }
    let help = "put the images of each class in a folder of its own, or add labels as CSV, Pascal \
                VOC, COCO or YOLO";
    if let Some(table) = context.archive.with_extension(&["csv", "tsv"]).first() {
        let message = "no row has both the name of an image in the archive and a label";
        return ImportError::invalid(message).in_file(&table.path).help(help);
    }
    let message = match (context.images.all.first(), context.archive.entries().first()) {
        (Some(image), _) => format!(
            "no labels were found for the images, such as {}: they are not in two class folders or \
             more, and no label file names them",
            image.path
        ),
        (None, Some(file)) => {
            format!(
                "the archive holds no {} image, only files such as {}",
                decode::FORMATS,
                file.path
            )
        }
        (None, None) => "the archive holds no files".to_owned(),
    };
    ImportError::invalid(message).help(help)
}

/// Warns that `place` in a label file names an image that is not there.
fn miss(place: &str, image: &str, warnings: &mut Warnings) {
    let reason = format!("the image {} is not in the archive", crate::text::excerpt(image));
    warnings.skip("labels without an image", place, &reason);
}

impl<'a> Listing<'a> {
    fn new(format: &'static str, task: DatasetTask) -> Self {
        let (classes, warnings) = Default::default();
        Self { format, task, classes, items: Vec::new(), warnings }
    }

    fn add(&mut self, image: &'a Entry, split: Option<Split>, label: Label) {
        self.items.push(Item { source: Source { entry: image, record: None }, split, label });
    }

    fn add_class(&mut self, image: &'a Entry, split: Option<Split>, class: &str) -> Result<()> {
        let class = self.classes.index(class).map_err(|error| error.in_file(&image.path))?;
        self.add(image, split, Label::Class(class));
        Ok(())
    }

    /// Makes room for the `count` raw images of `entry`.
    fn reserve(&mut self, count: u64, entry: &Entry, limits: &Limits) -> Result<()> {
        if self.items.len() as u64 + count > limits.files {
            let message =
                format!("there are more than the limit of {} images", grouped(limits.files));
            let error = ImportError::too_large(message).in_file(&entry.path);
            return Err(error.help("upload a part of the dataset"));
        }
        self.items.reserve(count as usize);
        Ok(())
    }

    /// Warns of each image that has no item, unless it is `excused`.
    fn skip_the_rest(&mut self, images: &Images, reason: &str, excused: impl Fn(&str) -> bool) {
        let used: HashSet<_> = self.items.iter().map(|item| &item.source.entry.path).collect();
        for image in &images.all {
            if !used.contains(&image.path) && !excused(&image.path) {
                self.warnings.skip("images without a label", &image.path, reason);
            }
        }
    }

    fn miss(&mut self, place: &str, image: &str) {
        miss(place, image, &mut self.warnings);
    }

    /// Refuses two annotations of one image, since either could be the right one.
    fn check_annotated_once(&self) -> Result<()> {
        let mut files = std::collections::HashMap::new();
        for Item { source, split, label } in &self.items {
            let Label::Boxes(annotation) = label else { continue };
            if let Some(other) = files.insert((&source.entry.path, split), &annotation.file) {
                let message =
                    format!("it is labelled twice, in {other} and in {}", annotation.file);
                let error = ImportError::invalid(message).in_file(&source.entry.path);
                return Err(error.help("remove one of the two"));
            }
        }
        Ok(())
    }
}

impl Source<'_> {
    pub fn name(&self) -> String {
        match self.record {
            Some(record) => format!("{}#{}", self.entry.path, record.number),
            None => self.entry.path.clone(),
        }
    }

    pub fn decode(&self, archive: &Archive, limits: &Limits) -> Result<Decoded> {
        let Some(Record { offset, shape, planar, .. }) = self.record else {
            return decode::decode_within(&archive.read(self.entry)?, limits);
        };
        let [height, width, channels] = shape.map(|length| length as usize);
        let pixels = archive.read_part(self.entry, offset, (height * width * channels) as u64)?;
        let image = match planar {
            true => Image::from_fn(height, width, channels, |row, column, channel| {
                pixels[(channel * height + row) * width + column]
            }),
            false => Image { height, width, channels, pixels },
        };
        let (stored, orientation) = (image.size(), Orientation::NoTransforms);
        Ok(Decoded { image: decode::reduce(image), stored, orientation, dim: false })
    }
}
