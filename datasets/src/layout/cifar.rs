//! CIFAR's binary batches: for each image its label, then 32x32 red, green and blue planes.

use nestling_api::dataset::{DatasetTask, Split};

use super::classes::{Legend, name_list};
use super::{Context, Item, Label, Listing, Record, Source};
use crate::archive::Entry;
use crate::error::{ImportError, Result};
use crate::{path, split};

const PIXEL_BYTES: u64 = 3 * 32 * 32;

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let archive = context.archive;
    let files = archive.with_extension(&["bin"]);
    let batches: Vec<_> =
        files.into_iter().filter_map(|file| Some((file, label_bytes(file)?))).collect();
    if batches.is_empty() {
        return refuse_pickles(context).map(|()| None);
    }

    let mut listing = Listing::new("cifar", DatasetTask::Classification);
    let names =
        name_list(archive, &["batches.meta.txt", "fine_label_names.txt"], &mut listing.warnings)?;
    let legend = Legend::new(names, &mut listing.classes)?;
    for (entry, label_bytes) in batches {
        let (length, stride) = (entry.content.length, label_bytes + PIXEL_BYTES);
        if length == 0 || !length.is_multiple_of(stride) {
            let message =
                format!("its {length} bytes are not a whole number of {stride}-byte records");
            let error = ImportError::invalid(message).in_file(&entry.path);
            return Err(error.help("the batch is cut short; download it again"));
        }
        listing.reserve(length / stride, entry, context.limits)?;
        let split = split::of_file(&entry.path).or(Some(Split::Train));
        for number in 0..length / stride {
            // CIFAR-100 has a coarse label and then the fine one.
            let offset = number * stride + label_bytes;
            let label = archive.read_part(entry, offset - 1, 1)?[0];
            let class = legend.class(label.into(), &mut listing.classes);
            let label = Label::Class(class.map_err(|error| error.in_file(&entry.path))?);
            let record =
                Some(Record { number: number as u32, offset, shape: [32, 32, 3], planar: true });
            listing.items.push(Item { source: Source { entry, record }, split, label });
        }
    }
    Ok(Some(listing))
}

/// How many bytes of labels lead each record, if the file is a batch.
fn label_bytes(file: &Entry) -> Option<u64> {
    let stem = path::stem(&file.path).to_lowercase();
    let holds = |labels: &u64| file.content.length.is_multiple_of(labels + PIXEL_BYTES);
    match stem.as_str() {
        _ if stem.starts_with("data_batch") || stem == "test_batch" => Some(1),
        "train" | "test" => [2, 1].into_iter().find(holds).or(Some(2)),
        _ => None,
    }
}

fn refuse_pickles(context: &Context) -> Result<()> {
    let is_pickle = |file: &&Entry| {
        matches!(path::name(&file.path), "data_batch_1" | "train") && file.content.head[0] == 0x80
    };
    match context.archive.entries().iter().find(is_pickle) {
        Some(file) => Err(ImportError::invalid("it is a Python pickle, which is not read")
            .in_file(&file.path)
            .help("use CIFAR's binary version, or `nestling dataset add --preset cifar10`")),
        None => Ok(()),
    }
}
