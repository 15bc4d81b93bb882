//! IDX, the format of MNIST: a file of images and a file of labels for each split.

use nestling_api::dataset::DatasetTask;

use super::classes::{Legend, name_list};
use super::{Context, Item, Label, Listing, Record, Source};
use crate::archive::Entry;
use crate::error::{ImportError, Result};
use crate::{decode, path};

const UNSIGNED_BYTE: u8 = 0x08;

/// A file that starts with two zeros, a type and a count of dimensions, then each one's length.
struct Array<'a> {
    entry: &'a Entry,
    kind: u8,
    shape: Vec<u32>,
}

impl<'a> Array<'a> {
    fn of(entry: &'a Entry) -> Option<Self> {
        let [0, 0, kind @ (0x08 | 0x09 | 0x0b..=0x0e), rank @ (1 | 3 | 4), ref rest @ ..] =
            entry.content.head
        else {
            return None;
        };
        let lengths = rest.as_chunks().0.iter().take(rank.into());
        Some(Self {
            entry,
            kind,
            shape: lengths.map(|&length| u32::from_be_bytes(length)).collect(),
        })
    }

    fn header_bytes(&self) -> u64 {
        4 + 4 * self.shape.len() as u64
    }

    fn refuse(&self, message: String, help: &str) -> ImportError {
        ImportError::invalid(message).in_file(&self.entry.path).help(help)
    }

    fn check(&self) -> Result<()> {
        if self.kind != UNSIGNED_BYTE {
            let message = "its values are not unsigned bytes".to_owned();
            return Err(self.refuse(message, "save the array as uint8"));
        }
        let values = self.shape.iter().fold(1u64, |all, &length| all.saturating_mul(length.into()));
        let (needed, length) =
            (values.saturating_add(self.header_bytes()), self.entry.content.length);
        if needed != length {
            let message = format!("its header calls for {needed} bytes and it has {length}");
            return Err(self.refuse(message, "the file is damaged; download it again"));
        }
        Ok(())
    }

    /// What is left of its name without the words that tell images from labels.
    fn family(&self) -> String {
        let name = path::name(&self.entry.path).to_lowercase();
        let telling = ["images", "image", "labels", "label", "idx1", "idx3", "idx4", "x", "y"];
        name.split(|c: char| !c.is_alphanumeric()).filter(|word| !telling.contains(word)).collect()
    }
}

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let archive = context.archive;
    let arrays = archive.entries().iter().filter_map(Array::of);
    let (labels, images): (Vec<_>, Vec<_>) = arrays.partition(|array| array.shape.len() == 1);
    if images.is_empty() {
        return Ok(None);
    }

    let mut listing = Listing::new("idx", DatasetTask::Classification);
    let names = name_list(archive, &["labels.txt"], &mut listing.warnings)?;
    let legend = Legend::new(names, &mut listing.classes)?;
    let mut seen = Vec::new();
    for array in &images {
        let entry = array.entry;
        let is_only_pair = images.len() == 1 && labels.len() == 1;
        let partners =
            labels.iter().filter(|other| is_only_pair || other.family() == array.family());
        let partner =
            partners.max_by_key(|other| path::shared_depth(&other.entry.path, &entry.path));
        let partner = partner.ok_or_else(|| {
            let help = "add one of the same name, with `labels` for `images`";
            array.refuse("it has no file of labels".to_owned(), help)
        })?;
        let shape = image_shape(array, partner, context)?;
        let numbers =
            archive.read_part(partner.entry, partner.header_bytes(), array.shape[0].into())?;

        // Downloads often hold each file twice, under slightly different names.
        let identity = (array.family(), array.shape.clone(), numbers.clone());
        if seen.contains(&identity) {
            continue;
        }
        seen.push(identity);

        listing.reserve(numbers.len() as u64, entry, context.limits)?;
        let split = crate::split::of_file(&format!("{}.idx", path::name(&entry.path)));
        let split = split.or_else(|| context.images.split_around(entry));
        let stride: u64 = shape.iter().map(|&length| u64::from(length)).product();
        for (number, label) in (0..).zip(numbers) {
            let class = legend.class(label.into(), &mut listing.classes);
            let label = Label::Class(class.map_err(|error| error.in_file(&partner.entry.path))?);
            let offset = array.header_bytes() + u64::from(number) * stride;
            let record = Some(Record { number, offset, shape, planar: false });
            listing.items.push(Item { source: Source { entry, record }, split, label });
        }
    }
    Ok(Some(listing))
}

/// The height, width and channels of each image, once both files are found sound.
fn image_shape(images: &Array, labels: &Array, context: &Context) -> Result<[u32; 3]> {
    images.check()?;
    labels.check()?;
    let shape @ [height, width, _] = match images.shape[1..] {
        [height, width] => [height, width, 1],
        [height, width, channels @ (1 | 3)] => [height, width, channels],
        _ => {
            let message = format!("its shape is {:?}", images.shape);
            return Err(images.refuse(message, "store [images, height, width, 1 or 3 channels]"));
        }
    };
    decode::check_size(width.into(), height.into(), context.limits)
        .map_err(|error| error.in_file(&images.entry.path))?;
    let (count, labelled) = (images.shape[0], labels.shape[0]);
    if count != labelled {
        let message =
            format!("it has {count} images and {} has {labelled} labels", labels.entry.path);
        return Err(images.refuse(message, "use the labels that belong to these images"));
    }
    Ok(shape)
}
