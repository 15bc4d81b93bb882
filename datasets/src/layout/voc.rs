//! Pascal VOC: an XML file for each image, and perhaps lists of the splits in `ImageSets`.

use std::collections::{BTreeMap, HashMap, HashSet};

use nestling_api::dataset::{DatasetTask, Split};
use roxmltree::{Document, Node, ParsingOptions};

use super::images::is_mask;
use super::lists::warn_of_overlap;
use super::{Context, Label, Listing};
use crate::archive::Entry;
use crate::boxes::{Annotation, Units, WrittenBox};
use crate::error::Result;
use crate::text::{excerpt, number};
use crate::warnings::Warnings;
use crate::{path, split};

/// The parser recurses, so a file with more open elements than this is not given to it.
const DEEPEST: usize = 100;

/// One XML file.
struct Sheet {
    filename: Option<String>,
    size: Option<[f64; 2]>,
    /// Each object's class name, corners and difficulty.
    objects: Vec<(String, [f64; 4], bool)>,
}

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let images = &context.images;
    let mut listing = Listing::new("voc", DatasetTask::Detection);
    let sets = ImageSets::read(context, &mut listing.warnings)?;
    let (mut is_voc, mut mentioned) = (false, HashSet::new());

    for file in context.archive.with_extension(&["xml"]) {
        let text = context.archive.text(file, &mut listing.warnings)?;
        let stem = path::stem(&file.path);
        let has_root = text.contains("<annotation>") || text.contains("<annotation ");
        if !has_root && images.candidates(stem).is_empty() {
            continue;
        }
        is_voc |= has_root;
        let sheet = parse(&text);
        // Renaming a pair of files leaves the old name inside, so the file's own name comes first.
        let stated = sheet.as_ref().ok().and_then(|sheet| sheet.filename.as_deref());
        let name = stated.filter(|name| path::stem(name) == stem).unwrap_or(stem);
        let image = match (images.find_beside(name, file)?, stated) {
            (None, Some(stated)) if !has_own_sheet(context, stated, file) => {
                images.find_beside(stated, file)?
            }
            (found, _) => found,
        };
        let Some(image) = image else {
            listing.miss(&file.path, name);
            continue;
        };
        mentioned.insert(image.path.as_str());
        let sheet = match sheet {
            Ok(sheet) => sheet,
            Err(reason) => {
                listing.warnings.skip("unreadable label files", &file.path, &reason);
                continue;
            }
        };
        let split = match sets.of(file) {
            Some(Some(split)) => Some(split),
            Some(None) => {
                listing.warnings.skip(
                    "unlisted images",
                    &image.path,
                    "no list in ImageSets has it",
                );
                continue;
            }
            None => images.split(image).or_else(|| images.split_around(file)),
        };
        let mut boxes = Vec::new();
        for (name, corners, difficult) in sheet.objects {
            let class = listing.classes.index(&name).map_err(|error| error.in_file(&file.path))?;
            boxes.push(WrittenBox { class, corners, difficult });
        }
        let annotation =
            Annotation { file: file.path.clone(), units: Units::VocPixels(sheet.size), boxes };
        listing.add(image, split, Label::Boxes(annotation.into()));
    }
    if !is_voc {
        return Ok(None);
    }
    listing.check_annotated_once()?;
    sets.warn_of_strangers(context, &mut listing);
    let is_excused = |image: &str| is_mask(image) || mentioned.contains(image);
    listing.skip_the_rest(images, "it has no XML file", is_excused);
    Ok(Some(listing))
}

/// Whether an XML file beside `other` is named after the image `name`.
fn has_own_sheet(context: &Context, name: &str, other: &Entry) -> bool {
    let stem = path::stem(&path::tidy(name)).to_owned();
    let own = path::resolve(path::folder(&other.path), &format!("{stem}.xml")).unwrap_or_default();
    context.archive.entries().binary_search_by(|entry| entry.path.cmp(&own)).is_ok()
}

fn parse(text: &str) -> Result<Sheet, String> {
    let mut depth = 0usize;
    for tag in text.split('<').skip(1).filter(|tag| !tag.starts_with(['!', '?'])) {
        let is_empty = tag.split('>').next().is_some_and(|inside| inside.ends_with('/'));
        depth = if tag.starts_with('/') {
            depth.saturating_sub(1)
        } else {
            depth + usize::from(!is_empty)
        };
        if depth > DEEPEST {
            return Err("its elements are nested too deeply".to_owned());
        }
    }
    let options = ParsingOptions { allow_dtd: true, ..Default::default() };
    let document = Document::parse_with_options(text.trim_start(), options)
        .map_err(|error| format!("it is not valid XML ({error})"))?;
    let root = document.root_element();
    if !is_named(root, "annotation") {
        return Err("it is not a VOC annotation".to_owned());
    }

    let object = |object: Node| {
        let line = || document.text_pos_at(object.range().start).row;
        let name = value(object, "name")
            .ok_or_else(|| format!("the object at line {} has no name", line()))?;
        let mut corners = [0.0; 4];
        for (corner, field) in corners.iter_mut().zip(["xmin", "ymin", "xmax", "ymax"]) {
            let written = child(object, "bndbox").and_then(|bounds| value(bounds, field));
            let written =
                written.ok_or_else(|| format!("the object at line {} has no {field}", line()))?;
            *corner = number(&written).ok_or_else(|| {
                format!(
                    "the {field} {} of the object at line {} is no number",
                    excerpt(&written),
                    line()
                )
            })?;
        }
        let difficult = value(object, "difficult").unwrap_or_default().to_lowercase();
        Ok((
            name,
            corners,
            number(&difficult) == Some(1.0) || matches!(&*difficult, "true" | "yes"),
        ))
    };
    let side = |field| number(&value(child(root, "size")?, field)?);
    let objects = root.descendants().filter(|node| is_named(*node, "object"));
    Ok(Sheet {
        filename: value(root, "filename"),
        size: side("width").zip(side("height")).map(Into::into),
        objects: objects.map(object).collect::<Result<_, String>>()?,
    })
}

fn is_named(node: Node, name: &str) -> bool {
    node.tag_name().name().eq_ignore_ascii_case(name)
}

/// Only a direct child: the head and hands of a person have names and boxes of their own.
fn child<'a, 'input>(parent: Node<'a, 'input>, name: &str) -> Option<Node<'a, 'input>> {
    parent.children().find(|node| is_named(*node, name))
}

fn value(parent: Node, name: &str) -> Option<String> {
    let pieces =
        child(parent, name)?.children().filter(Node::is_text).filter_map(|node| node.text());
    Some(pieces.collect::<String>().trim().to_owned()).filter(|text| !text.is_empty())
}

/// For each folder that has an `ImageSets`, the split and the list of each image, by its stem in
/// lower case.
struct ImageSets<'a>(BTreeMap<&'a str, HashMap<String, (Split, &'a Entry)>>);

impl<'a> ImageSets<'a> {
    fn read(context: &Context<'a>, warnings: &mut Warnings) -> Result<Self> {
        let mut lists = Vec::new();
        for file in context.archive.with_extension(&["txt"]) {
            let folder = path::folder(&file.path);
            let is_main = path::name(folder).eq_ignore_ascii_case("Main");
            let sets = if is_main { path::folder(folder) } else { folder };
            if let Some(split) = split::of_word(path::stem(&file.path))
                && path::name(sets).eq_ignore_ascii_case("ImageSets")
            {
                lists.push((path::folder(sets), split, file));
            }
        }
        // The custom with both years is to train on all of their trainval, and to test on 2007.
        let is_year = |root: &str, year| path::name(root).to_uppercase().contains(year);
        let has_year = |year| lists.iter().any(|(root, ..)| is_year(root, year));
        if has_year("VOC2007") && has_year("VOC2012") {
            lists.retain(|&(root, split, _)| split != Split::Test || is_year(root, "VOC2007"));
            lists
                .iter_mut()
                .filter(|list| list.1 == Split::Val)
                .for_each(|list| list.1 = Split::Train);
        }

        lists.sort_by_key(|&(_, split, _)| split);
        let mut roots: BTreeMap<_, HashMap<_, _>> = BTreeMap::new();
        for (root, split, file) in lists {
            for line in context.archive.text(file, warnings)?.lines().map(str::trim) {
                if line.is_empty() {
                    continue;
                }
                let id = path::tidy(line).to_lowercase();
                let has_extension = path::has_image_extension(&id) || id.ends_with(".xml");
                let id = if has_extension { path::stem(&id) } else { path::name(&id) };
                let earlier = roots.entry(root).or_default().insert(id.to_owned(), (split, file));
                warn_of_overlap(line, (split, file), earlier, warnings);
            }
        }
        Ok(Self(roots))
    }

    fn root_of(&self, file: &str) -> Option<&'a str> {
        let is_inside = |root: &&str| {
            root.is_empty() || file.strip_prefix(*root).is_some_and(|rest| rest.starts_with('/'))
        };
        self.0.keys().copied().rfind(is_inside)
    }

    /// `None` if no lists apply to an XML file, and `Some(None)` if it is in none of them.
    fn of(&self, file: &Entry) -> Option<Option<Split>> {
        let listed = &self.0[self.root_of(&file.path)?];
        Some(listed.get(&path::stem(&file.path).to_lowercase()).map(|&(split, _)| split))
    }

    /// Warns of each listed name that the archive has no image for.
    fn warn_of_strangers(&self, context: &Context, listing: &mut Listing) {
        let listed = self.0.values().flatten().map(|(id, (_, list))| (&list.path, id));
        let mut strangers: Vec<_> =
            listed.filter(|(_, id)| context.images.candidates(id).is_empty()).collect();
        strangers.sort();
        strangers.into_iter().for_each(|(list, id)| listing.miss(&format!("a line of {list}"), id));
    }
}
