//! Edge Impulse's exports: `LABEL.anything.jpg`, and JSON files of labels that overrule the names.

use std::collections::{BTreeMap, HashSet};

use nestling_api::dataset::DatasetTask;
use serde::Deserialize;

use super::coco::Scalar;
use super::namesakes::Namesakes;
use super::{Context, Label, Listing};
use crate::archive::Entry;
use crate::boxes::{Annotation, Units, WrittenBox};
use crate::error::{ImportError, Result};
use crate::{path, split};

const FORMAT: &str = "edge-impulse";

/// An `info.labels` has `files`, and a `bounding_boxes.labels` has the boxes of each path.
#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct Labels {
    #[serde(default)]
    files: Vec<Described>,
    #[serde(default)]
    bounding_boxes: BTreeMap<String, Vec<Rectangle>>,
}

#[derive(Default, Deserialize)]
#[serde(rename_all = "camelCase")]
struct Described {
    path: String,
    category: Option<String>,
    label: Option<Class>,
    bounding_boxes: Option<Vec<Rectangle>>,
}

#[derive(Deserialize)]
struct Class {
    label: Option<Scalar>,
}

#[derive(Deserialize)]
struct Rectangle {
    label: Scalar,
    x: f64,
    y: f64,
    width: f64,
    height: f64,
}

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let mut listing = Listing::new(FORMAT, DatasetTask::Classification);
    let mut described = Vec::new();
    for file in context.archive.with_extension(&["labels"]) {
        if !matches!(&*path::stem(&file.path).to_lowercase(), "info" | "bounding_boxes") {
            continue;
        }
        let text = context.archive.text(file, &mut listing.warnings)?;
        let labels: Labels = serde_json::from_str(&text).map_err(|error| {
            let message = format!("it is not a valid Edge Impulse label file: {error}");
            ImportError::invalid(message).in_file(&file.path).help("export the dataset again")
        })?;
        let boxed = (labels.bounding_boxes.into_iter()).map(|(path, boxes)| Described {
            path,
            bounding_boxes: Some(boxes),
            ..Default::default()
        });
        let entries: Vec<_> = labels.files.into_iter().chain(boxed).collect();
        let names = entries.iter().map(|one| one.path.as_str());
        let namesakes = Namesakes::among(names, context.images.split_around(file), &context.images);
        for one in entries {
            if let Some(reason) = namesakes.reason(&one.path) {
                let place = format!("an entry of {}", file.path);
                listing.warnings.skip("labels without an image", &place, &reason);
            } else {
                described.push((file, one));
            }
        }
    }
    if described.is_empty() {
        return Ok(None);
    }
    if described.iter().any(|(_, one)| one.bounding_boxes.iter().flatten().next().is_some()) {
        listing.task = DatasetTask::Detection;
    }

    // An export describes each image twice: at its root and in the image's folder.
    let mut seen = HashSet::new();
    described.sort_by_key(|(_, one)| one.bounding_boxes.is_none());
    for (file, one) in described {
        let split = one.category.as_deref().and_then(split::of_word);
        let Some(image) = context.images.find(&one.path, file, split)? else {
            listing.miss(&format!("an entry of {}", file.path), &one.path);
            continue;
        };
        let split = split.or(context.images.split(image));
        if !seen.insert(&image.path) {
            continue;
        }
        if listing.task == DatasetTask::Detection {
            let annotation =
                annotation(file, one.bounding_boxes.unwrap_or_default(), &mut listing)?;
            listing.add(image, split, Label::Boxes(annotation.into()));
        } else if let Some(class) = one.label.and_then(|class| class.label) {
            listing.add_class(image, split, &class.text())?;
        }
    }
    listing.skip_the_rest(&context.images, "no `.labels` file gives it a label", |_| false);
    Ok(Some(listing))
}

fn annotation(
    file: &Entry,
    rectangles: Vec<Rectangle>,
    listing: &mut Listing,
) -> Result<Annotation> {
    let mut boxes = Vec::new();
    for Rectangle { label, x, y, width, height } in rectangles {
        let class =
            listing.classes.index(&label.text()).map_err(|error| error.in_file(&file.path))?;
        boxes.push(WrittenBox { class, corners: [x, y, x + width, y + height], difficult: false });
    }
    Ok(Annotation { file: file.path.clone(), units: Units::Pixels(None), boxes })
}

/// Labels from the names alone.
pub(super) fn read_names<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let named: Vec<_> = (context.images.all.iter())
        .filter_map(|&image| Some((image, label_in_name(&image.path)?)))
        .collect();
    // Names have dots for other reasons too, and then their starts seldom repeat.
    let labels: HashSet<_> = named.iter().map(|&(_, label)| label).collect();
    if labels.is_empty() || named.len() < 2 * labels.len() {
        return Ok(None);
    }
    let mut listing = Listing::new(FORMAT, DatasetTask::Classification);
    for (image, label) in named {
        listing.add_class(image, context.images.split(image), label)?;
    }
    listing.skip_the_rest(
        &context.images,
        "its name does not start with a label and a dot",
        |_| false,
    );
    Ok(Some(listing))
}

fn label_in_name(image: &str) -> Option<&str> {
    let (label, rest) = path::stem(image).split_once('.')?;
    let is_time = rest.split(['.', ' ']).take(2).filter(|part| part.len() == 2).count() == 2
        && rest.starts_with(|c: char| c.is_ascii_digit())
        && label.ends_with(|c: char| c.is_ascii_digit());
    // Roboflow's copies are `NAME.rf.HASH`, and screenshots end in `10.15.30`.
    (!rest.starts_with("rf.") && !is_time && !label.trim().is_empty()).then_some(label)
}
