//! COCO: JSON files that list images, categories and boxes.

use std::collections::{HashMap, HashSet};

use nestling_api::dataset::DatasetTask;
use serde::Deserialize;
use serde::de::IgnoredAny;
use serde_json::Value;

use super::namesakes::Namesakes;
use super::{Context, Label, Listing};
use crate::archive::Entry;
use crate::boxes::{Annotation, Units, WrittenBox};
use crate::error::{ImportError, Result};
use crate::path;
use crate::text::{excerpt, number};

#[derive(Deserialize)]
struct Coco {
    images: Vec<Picture>,
    annotations: Vec<Object>,
    categories: Vec<Category>,
}

#[derive(Deserialize)]
struct Picture {
    id: Scalar,
    file_name: String,
    width: Option<Scalar>,
    height: Option<Scalar>,
}

#[derive(Deserialize)]
struct Object {
    image_id: Scalar,
    category_id: Scalar,
    bbox: Option<Vec<Scalar>>,
    iscrowd: Option<Scalar>,
}

#[derive(Deserialize)]
struct Category {
    id: Scalar,
    name: Scalar,
    supercategory: Option<Scalar>,
}

/// Exporters write a number as `1`, `1.0`, `"1"` or `true`, and an id as any text.
#[derive(Clone, Deserialize)]
#[serde(from = "Value")]
pub(super) enum Scalar {
    Number(f64),
    Text(Box<str>),
}

impl From<Value> for Scalar {
    fn from(value: Value) -> Self {
        match value {
            // A float would round a long id.
            Value::Number(id) if id.as_u64().is_some_and(|id| id >> 53 > 0) => {
                Self::Text(id.to_string().into())
            }
            Value::Number(number) => Self::Number(number.as_f64().unwrap_or(f64::NAN)),
            Value::Bool(flag) => Self::Number(u8::from(flag).into()),
            Value::String(text) => Self::Text(text.into()),
            Value::Null => Self::Text("".into()),
            other => Self::Text(other.to_string().into()),
        }
    }
}

impl Scalar {
    pub fn number(&self) -> Option<f64> {
        match self {
            Self::Number(number) => Some(*number),
            Self::Text(text) => number(text),
        }
    }

    pub fn text(&self) -> String {
        match self {
            Self::Number(number) => number.to_string(),
            Self::Text(text) => text.trim().to_owned(),
        }
    }
}

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let mut listing = Listing::new("coco", DatasetTask::Detection);
    let mut files = context.archive.with_extension(&["json"]);
    // COCO's own download has captions and keypoints for the same images.
    let is_instances = |file: &&Entry| path::name(&file.path).starts_with("instances");
    if files.iter().any(is_instances) {
        let others = ["captions", "person_keypoints", "stuff", "panoptic"];
        files.retain(|file| !others.iter().any(|other| path::name(&file.path).starts_with(other)));
    }
    let mut parsed = Vec::new();
    for file in files {
        let text = context.archive.text(file, &mut listing.warnings)?;
        let coco = parse(&text).map_err(|error| error.in_file(&file.path))?;
        parsed.extend(coco.map(|coco| (file, coco)));
    }
    if parsed.is_empty() {
        return Ok(None);
    }

    // A file for each split comes first, since one of all the images is often left beside them.
    parsed.sort_by_key(|(file, _)| {
        let split = context.images.split_of_list(file);
        (split.is_none(), split)
    });
    for (file, coco) in parsed {
        if coco.annotations.is_empty() {
            listing.warnings.skip("empty label files", &file.path, "it has no annotations");
            continue;
        }
        add(file, coco, context, &mut listing).map_err(|error| error.in_file(&file.path))?;
    }
    listing.check_annotated_once()?;
    listing.skip_the_rest(&context.images, "no JSON file lists it", |_| false);
    Ok(Some(listing))
}

/// `None` for JSON of another kind.
fn parse(text: &str) -> Result<Option<Coco>> {
    #[derive(Deserialize)]
    struct Keys {
        images: Option<IgnoredAny>,
        annotations: Option<IgnoredAny>,
    }
    if !["\"images\"", "\"annotations\""].iter().any(|key| text.contains(key)) {
        return Ok(None);
    }
    serde_json::from_str(text).map(Some).or_else(|error| match serde_json::from_str(text) {
        Ok(Keys { images: None, .. } | Keys { annotations: None, .. }) => Ok(None),
        Err(other) if other.is_data() || !text.contains("\"file_name\"") => Ok(None),
        _ => Err(ImportError::invalid(format!("it is not valid COCO JSON: {error}"))
            .help("export the labels again, with `images`, `annotations` and `categories`")),
    })
}

fn add<'a>(
    file: &Entry,
    coco: Coco,
    context: &Context<'a>,
    listing: &mut Listing<'a>,
) -> Result<()> {
    let refuse = |message: String| ImportError::invalid(message).help("export the labels again");
    let classes = declare(&coco, file, listing)?;
    let mut boxes: HashMap<String, Vec<WrittenBox>> = HashMap::new();
    for picture in &coco.images {
        if boxes.insert(picture.id.text(), Vec::new()).is_some() {
            return Err(refuse(format!("two images have the id {}", excerpt(&picture.id.text()))));
        }
    }
    for (at, object) in coco.annotations.iter().enumerate() {
        let place = || format!("annotations[{at}] of {}", file.path);
        let (image, category) = (object.image_id.text(), object.category_id.text());
        let class = *classes.get(&category).ok_or_else(|| {
            refuse(format!(
                "annotations[{at}] has the category {}, which is not listed",
                excerpt(&category)
            ))
        })?;
        let bbox: Option<Vec<_>> = object.bbox.iter().flatten().map(Scalar::number).collect();
        let Some(&[x, y, width, height]) = bbox.as_deref() else {
            listing.warnings.skip("faulty boxes", &place(), "its bbox is not four numbers");
            continue;
        };
        let Some(boxes) = boxes.get_mut(&image) else {
            let reason = format!("no image has the id {}", excerpt(&image));
            listing.warnings.skip("labels without an image", &place(), &reason);
            continue;
        };
        // A crowd is scored as VOC scores a difficult object.
        let difficult = object.iscrowd.as_ref().and_then(Scalar::number) == Some(1.0);
        boxes.push(WrittenBox { class, corners: [x, y, x + width, y + height], difficult });
    }

    let split = context.images.split_of_list(file);
    let in_splits = listing.items.iter().filter(|item| split.is_none() && item.split.is_some());
    let taken: HashSet<_> = in_splits.map(|item| &item.source.entry.path).collect();
    let names = coco.images.iter().map(|picture| picture.file_name.as_str());
    let namesakes = Namesakes::among(names, split, &context.images);
    let place = format!("an entry of {}", file.path);
    for picture in coco.images {
        if let Some(reason) = namesakes.reason(&picture.file_name) {
            listing.warnings.skip("labels without an image", &place, &reason);
            continue;
        }
        let Some(image) = context.images.find(&picture.file_name, file, split)? else {
            listing.miss(&place, &picture.file_name);
            continue;
        };
        if taken.contains(&image.path) {
            continue;
        }
        let side = |side: Option<Scalar>| side?.number();
        let units = Units::Pixels(side(picture.width).zip(side(picture.height)).map(Into::into));
        let boxes = boxes.remove(&picture.id.text()).unwrap_or_default();
        let annotation = Annotation { file: file.path.clone(), units, boxes };
        listing.add(image, split.or(context.images.split(image)), Label::Boxes(annotation.into()));
    }
    Ok(())
}

/// Adds a file's categories in the order of their ids, and gives each id's class.
fn declare(coco: &Coco, file: &Entry, listing: &mut Listing) -> Result<HashMap<String, u32>> {
    // Roboflow lists the parent of all categories as one of them, and others list the background.
    let is_placeholder = |category: &&Category| {
        let (id, name) = (category.id.text(), category.name.text());
        let is_child = |other: &Category| {
            other.id.text() != id
                && other.supercategory.as_ref().is_some_and(|parent| parent.text() == name)
        };
        (name.trim_matches('_') == "background" || coco.categories.iter().any(is_child))
            && !coco.annotations.iter().any(|object| object.category_id.text() == id)
    };
    let mut categories: Vec<_> =
        coco.categories.iter().filter(|category| !is_placeholder(category)).collect();
    categories.sort_by_key(|category| category.id.number().map(|id| id as i64));
    let names: Vec<_> = categories.iter().map(|category| category.name.text()).collect();

    let mut classes = HashMap::new();
    for (category, class) in categories.iter().zip(listing.classes.declare(&names, &file.path)?) {
        if classes.insert(category.id.text(), class).is_some_and(|other| other != class) {
            let message = format!("two categories have the id {}", excerpt(&category.id.text()));
            return Err(ImportError::invalid(message).help("give each category an id of its own"));
        }
    }
    Ok(classes)
}
