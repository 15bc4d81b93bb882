//! YOLO: a text file for each image, with a line of `class x y width height` for each box.

use std::collections::{HashMap, HashSet};

use nestling_api::dataset::{DatasetTask, Split};
use yaml_serde::Value;

use super::classes::{Legend, name_list};
use super::images::Images;
use super::lists::warn_of_overlap;
use super::namesakes::Namesakes;
use super::{Context, Label, Listing};
use crate::archive::Entry;
use crate::boxes::{Annotation, Units, WrittenBox};
use crate::error::{ImportError, Result};
use crate::text::{excerpt, number, whole_number};
use crate::warnings::Warnings;
use crate::{path, split};

/// A fraction past this is taken for a count of pixels.
const LARGEST_FRACTION: f64 = 2.0;

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let (archive, images) = (context.archive, &context.images);
    let mut listing = Listing::new("yolo", DatasetTask::Detection);
    let mut sheets = Vec::new();
    let mut others = Vec::new();
    for file in archive.with_extension(&["txt"]) {
        let text = archive.text(file, &mut Warnings::default())?;
        let has_box =
            text.lines().any(|line| numbers(line).is_some_and(|values| values.len() >= 5));
        if images.candidates(path::stem(&file.path)).is_empty() {
            others.push((file, text, has_box));
        } else {
            sheets.push((file, text, has_box));
        }
    }
    if !sheets.iter().any(|&(.., has_box)| has_box) {
        return Ok(None);
    }

    let config = Config::read(context, &mut listing.warnings)?;
    let names = match config.as_ref() {
        Some(config) => Some((config.file, config.names()?)),
        None => name_list(archive, &["labels.txt"], &mut listing.warnings)?,
    };
    if names.is_none() {
        let warning = "no data.yaml or classes.txt names the classes, so their numbers are used";
        listing.warnings.add("missing names", warning.to_owned());
    }
    let legend = Legend::new(names, &mut listing.classes)?;
    let has_keypoints =
        config.as_ref().is_some_and(|config| config.value.get("kpt_shape").is_some());

    let mut lists = Vec::new();
    for (file, text, has_box) in others {
        if has_box {
            listing.miss(&file.path, path::stem(&file.path));
        } else if let Some(split) = split::of_file(&file.path) {
            lists.push((split, file, text));
        }
    }
    let listed = read_lists(lists, images, &mut listing.warnings)?;
    let split_of = |image: &Entry| {
        let named =
            listed.get(&*image.path).map(|&(split, _)| split).or_else(|| images.split(image));
        named.or_else(|| config.as_ref()?.split(image))
    };

    let mut mentioned = HashSet::new();
    for (file, text, _) in sheets {
        let Some(image) = images.find_beside(path::stem(&file.path), file)? else {
            listing.miss(&file.path, path::stem(&file.path));
            continue;
        };
        mentioned.insert(&image.path);
        let lines = match parse(&text, has_keypoints) {
            Ok(lines) => lines,
            Err(reason) => {
                listing.warnings.skip("unreadable label files", &file.path, &reason);
                continue;
            }
        };
        let mut boxes = Vec::new();
        for (class, corners) in lines {
            let class = legend.class(class, &mut listing.classes);
            let class = class.map_err(|error| error.in_file(&file.path))?;
            boxes.push(WrittenBox { class, corners, difficult: false });
        }
        let annotation = Annotation { file: file.path.clone(), units: Units::Fractions, boxes };
        let split = split_of(image).or_else(|| images.split_around(file));
        listing.add(image, split, Label::Boxes(annotation.into()));
    }
    listing.check_annotated_once()?;

    // By YOLO's rule an image without a file shows no object. In a folder where no image has one,
    // they have more likely not been labelled.
    let labelled: HashSet<_> = mentioned.iter().map(|image| path::folder(image)).collect();
    for &image in images.all.iter().filter(|image| !mentioned.contains(&image.path)) {
        if labelled.contains(path::folder(&image.path)) {
            let warning =
                format!("{}: it has no label file, and was taken to show no object", image.path);
            listing.warnings.add("images without a label file", warning);
            let annotation =
                Annotation { file: String::new(), units: Units::Fractions, boxes: Vec::new() };
            listing.add(image, split_of(image), Label::Boxes(annotation.into()));
        } else {
            listing.warnings.skip(
                "images without a label",
                &image.path,
                "its folder has no label files",
            );
        }
    }
    Ok(Some(listing))
}

/// Each listed image's split and list. Test takes an image from validation, and that from training.
fn read_lists<'a>(
    mut lists: Vec<(Split, &'a Entry, String)>,
    images: &Images<'a>,
    warnings: &mut Warnings,
) -> Result<HashMap<&'a str, (Split, &'a Entry)>> {
    lists.sort_by_key(|&(split, ..)| split);
    let mut listed = HashMap::new();
    for (split, file, text) in lists {
        let namesakes = Namesakes::among(text.lines(), Some(split), images);
        for line in text.lines() {
            if let Some(reason) = namesakes.reason(line) {
                let place = format!("a line of {}", file.path);
                warnings.skip("labels without an image", &place, &reason);
            } else if let Some(image) = images.find(line, file, Some(split))? {
                let earlier = listed.insert(image.path.as_str(), (split, file));
                warn_of_overlap(line, (split, file), earlier, warnings);
            }
        }
    }
    Ok(listed)
}

/// A line's numbers, which a spreadsheet or a locale may have separated or written its own way.
fn numbers(line: &str) -> Option<Vec<f64>> {
    let is_gap = |c: char| c.is_whitespace() || c == ';';
    let words = line
        .split(is_gap)
        .map(|word| word.trim_matches([',', '"']))
        .filter(|word| !word.is_empty());
    match words.collect::<Vec<_>>()[..] {
        [only] => only.split(',').map(number).collect(),
        ref words => words.iter().copied().map(number).collect(),
    }
}

/// Each line's class and corners.
fn parse(text: &str, has_keypoints: bool) -> Result<Vec<(usize, [f64; 4])>, String> {
    let mut boxes = Vec::new();
    for (at, line) in (1..).zip(text.lines()) {
        let fault = |what: &str| format!("line {at}, {}, {what}", excerpt(line));
        let malformed = || fault("is not `class x y width height`");
        let values = numbers(line.split('#').next().unwrap_or_default()).ok_or_else(malformed)?;
        let Some((class, values)) = values.split_first() else { continue };
        let class = whole_number(&class.to_string()).ok_or_else(malformed)?;
        let corners = match *values {
            // A fifth value is a confidence.
            [x, y, width, height, ref rest @ ..] if rest.len() <= 1 || has_keypoints => {
                [x - width / 2.0, y - height / 2.0, x + width / 2.0, y + height / 2.0]
            }
            _ if values.len() >= 6 && values.len().is_multiple_of(2) => {
                around(values.as_chunks().0)
            }
            _ => return Err(malformed()),
        };
        if corners.iter().any(|corner| corner.abs() > LARGEST_FRACTION) {
            return Err(fault("is not in fractions of the image"));
        }
        boxes.push((class, corners));
    }
    Ok(boxes)
}

/// The box around an outline.
fn around(points: &[[f64; 2]]) -> [f64; 4] {
    let nothing = [f64::MAX, f64::MAX, f64::MIN, f64::MIN];
    points
        .iter()
        .fold(nothing, |[x0, y0, x1, y1], &[x, y]| [x0.min(x), y0.min(y), x1.max(x), y1.max(y)])
}

/// A `data.yaml`, under any name.
struct Config<'a> {
    file: &'a Entry,
    value: Value,
}

impl<'a> Config<'a> {
    fn read(context: &Context<'a>, warnings: &mut Warnings) -> Result<Option<Self>> {
        let mut found: Option<Self> = None;
        for file in context.archive.with_extension(&["yaml", "yml"]) {
            let text = context.archive.text(file, warnings)?;
            if !text.contains("names") {
                continue;
            }
            let refuse = |message: String, help| {
                ImportError::invalid(message).in_file(&file.path).help(help)
            };
            let value: Value = yaml_serde::from_str(&text).map_err(|error| {
                refuse(format!("it is not valid YAML: {error}"), "mend that line")
            })?;
            let config = Self { file, value };
            match &found {
                _ if config.value.get("names").is_none() => {}
                Some(first) if first.names()? != config.names()? => {
                    let message = format!("it lists other classes than {} does", first.file.path);
                    return Err(refuse(
                        message,
                        "keep only the file that the labels were made with",
                    ));
                }
                Some(_) => {}
                None => found = Some(config),
            }
        }
        Ok(found)
    }

    fn names(&self) -> Result<Vec<String>> {
        let names: Option<Vec<_>> = match &self.value["names"] {
            Value::Sequence(names) => names.iter().map(scalar).collect(),
            Value::Mapping(names) => {
                let numbered = |(key, name)| Some((whole_number(&scalar(key)?)?, scalar(name)?));
                let mut names: HashMap<_, _> =
                    names.iter().map(numbered).collect::<Option<_>>().unwrap_or_default();
                (0..names.len()).map(|number| names.remove(&number)).collect()
            }
            _ => None,
        };
        names.filter(|names| !names.is_empty()).ok_or_else(|| {
            ImportError::invalid("`names` is neither a list nor a map from 0, 1, 2 and so on")
                .in_file(&self.file.path)
                .help("write it as `names: [cat, dog]`")
        })
    }

    /// The first split that names a folder around `image`.
    fn split(&self, image: &Entry) -> Option<Split> {
        let folders = format!("/{}/", path::folder(&image.path));
        let is_around = |written: &Value| {
            let written = path::tidy(written.as_str().unwrap_or_default());
            let written = written.trim_start_matches(['.', '/']).trim_end_matches('/');
            !written.is_empty() && folders.contains(&format!("/{written}/"))
        };
        Split::ALL.into_iter().find(|split| match &self.value[split.name()] {
            Value::Sequence(several) => several.iter().any(is_around),
            one => is_around(one),
        })
    }
}

fn scalar(value: &Value) -> Option<String> {
    match value {
        Value::String(text) => Some(text.clone()),
        Value::Number(number) => Some(number.to_string()),
        Value::Bool(flag) => Some(flag.to_string()),
        _ => None,
    }
}
