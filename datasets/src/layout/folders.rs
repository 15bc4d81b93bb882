//! A folder for each class, with or without folders for the splits.

use std::collections::{BTreeMap, BTreeSet};

use nestling_api::dataset::{DatasetTask, Split};

use super::{Context, Listing};
use crate::archive::Entry;
use crate::error::{ImportError, Result};
use crate::path;
use crate::split::{self, SplitFolders};

/// Names of folders that hold a dataset's pictures, whatever they show, and of those with masks.
const IMAGE_FOLDERS: [&str; 5] = ["images", "image", "imgs", "img", "jpegimages"];
const MASK_FOLDERS: [&str; 10] = [
    "masks",
    "mask",
    "labels",
    "label",
    "annotations",
    "gt",
    "groundtruth",
    "segmentation",
    "segmentations",
    "segmentationclass",
];

/// An image, and how many of its folders are accounted for. The next one is its class.
#[derive(Clone, Copy)]
struct Placed<'a> {
    image: &'a Entry,
    depth: usize,
}

impl<'a> Placed<'a> {
    fn folder(self, further: usize) -> Option<&'a str> {
        path::folders(&self.image.path).nth(self.depth + further)
    }
}

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let mut all: Vec<_> =
        context.images.all.iter().map(|&image| Placed { image, depth: 0 }).collect();
    unwrap(&mut all, &BTreeSet::new());
    let lone = lone_train_folder(&all);
    let split_folders = context.images.split_folders.as_ref().or(lone.as_ref());

    let mut splits: BTreeMap<Option<Split>, Vec<Placed>> = BTreeMap::new();
    for placed in all {
        let Some(folders) = split_folders else {
            splits.entry(None).or_default().push(placed);
            continue;
        };
        let Some(split) = folders.of(&placed.image.path) else { continue };
        // Either `train/cat/` or `cat/train/`.
        let inner = Placed { depth: folders.depth + 1, ..placed };
        let is_outer = inner.folder(0).is_none() && placed.depth + 1 == folders.depth;
        splits.entry(Some(split)).or_default().push(if is_outer { placed } else { inner });
    }

    let mut listing = Listing::new("folders", DatasetTask::Classification);
    let mut known = BTreeSet::new();
    let mut inner_folders = BTreeMap::new();
    for (split, mut images) in splits {
        unwrap(&mut images, &known);
        // A competition's unlabelled images are often in `test/test/` or `test/images/`.
        let is_unlabelled = |placed: &Placed| {
            placed.folder(0).is_none_or(|name| !known.contains(name) && split::is_no_class(name))
        };
        if !known.is_empty() && images.iter().all(is_unlabelled) {
            continue;
        }
        for placed in images {
            let Some(class) = placed.folder(0) else { continue };
            known.insert(class);
            listing.add_class(placed.image, split, class)?;
            let is_split = split_folders.is_some_and(|folders| folders.depth == placed.depth + 1);
            if let Some(inner) = placed.folder(1).filter(|&inner| !is_split && inner != class) {
                inner_folders.entry(inner).or_insert((class, placed.image));
            }
        }
    }
    if known.len() < 2 {
        return Ok(None);
    }
    check_are_classes(&known, &mut listing)?;
    inner_folders.remove("images");
    if let Some((inner, (class, image))) = inner_folders.first_key_value() {
        let warning = format!(
            "{}: there are folders inside class folders; the outer one, `{class}`, was taken as the \
             class, and not `{inner}`",
            image.path
        );
        listing.warnings.add("nested folders", warning);
    }
    let reason = match split_folders {
        Some(_) => "it is not in a class folder of train, val or test",
        None => "it is not in a class folder",
    };
    listing.skip_the_rest(&context.images, reason, |_| false);
    Ok(Some(listing))
}

/// Refuses the folders of a segmentation dataset. Alone, `mask` is as good a class as any.
fn check_are_classes(folders: &BTreeSet<&str>, listing: &mut Listing) -> Result<()> {
    let Some(images) = folders.iter().find(|name| is_for_images(name)) else { return Ok(()) };
    if let Some(masks) = folders.iter().find(|name| MASK_FOLDERS.contains(&&*subject(name))) {
        let message = format!(
            "the folders `{images}` and `{masks}` hold images and their masks, not classes"
        );
        return Err(ImportError::invalid(message).help(
            "masks are not read: add boxes as Pascal VOC, COCO or YOLO, or rename the folders if \
             they are classes",
        ));
    }
    let warning = format!("the folder `{images}` was taken as a class, though its name is not one");
    listing.warnings.add("odd classes", warning);
    Ok(())
}

/// Whether a folder's name, such as `images` or `train_img`, says only that it holds images.
pub(super) fn is_for_images(folder: &str) -> bool {
    IMAGE_FOLDERS.contains(&&*subject(folder))
}

/// A name's letters, less any word for a split.
fn subject(name: &str) -> String {
    let words = name.split(|c: char| !c.is_alphabetic());
    words.filter(|word| split::of_word(word).is_none()).collect::<String>().to_lowercase()
}

/// Steps into a folder as long as it is the only one, holds further folders, and is not a `known`
/// class. Images beside it, such as a preview, are left out.
fn unwrap(images: &mut Vec<Placed>, known: &BTreeSet<&str>) {
    loop {
        let mut folders = images.iter().filter_map(|placed| placed.folder(0));
        let Some(only) = folders.next().filter(|&first| folders.all(|other| other == first)) else {
            return;
        };
        if known.contains(only) || images.iter().all(|placed| placed.folder(1).is_none()) {
            return;
        }
        images.retain(|placed| placed.folder(0).is_some());
        images.iter_mut().for_each(|placed| placed.depth += 1);
    }
}

/// A `train` folder beside others that are no splits is still one, if it holds only folders.
fn lone_train_folder<'a>(images: &[Placed<'a>]) -> Option<SplitFolders<'a>> {
    let outer: BTreeSet<_> = images.iter().filter_map(|placed| placed.folder(0)).collect();
    let train = outer.into_iter().find(|name| split::of_plain_name(name) == Some(Split::Train))?;
    let inside = images.iter().filter(|placed| placed.folder(0) == Some(train));
    let inner: BTreeSet<_> = inside.map(|placed| placed.folder(1)).collect();
    (inner.len() >= 2 && !inner.contains(&None))
        .then(|| SplitFolders::lone(images[0].depth, train, Split::Train))
}
