//! Text files that put images into splits by naming them, such as `train.txt` and `test.txt`.

use std::collections::HashMap;

use nestling_api::dataset::Split;

use super::images::Images;
use super::{Context, Listing};
use crate::archive::Entry;
use crate::error::Result;
use crate::text::excerpt;
use crate::warnings::Warnings;
use crate::{path, split};

/// Gives a listing that has no splits those of the archive's lists, if it has any.
pub(super) fn apply<'a>(context: &Context<'a>, listing: &mut Listing<'a>) -> Result<()> {
    if listing.items.iter().any(|item| item.split.is_some()) {
        return Ok(());
    }
    let (archive, images) = (context.archive, &context.images);
    let files = archive.with_extension(&["txt"]).into_iter();
    let mut lists: Vec<_> = files
        .filter_map(|file| Some((split::of_file(&file.path)?, file)))
        // A file that is named after an image holds its labels.
        .filter(|(_, file)| images.candidates(path::stem(&file.path)).is_empty())
        .collect();
    lists.sort_by_key(|&(split, _)| split);

    let mut listed: HashMap<&str, (Split, &Entry)> = HashMap::new();
    for (split, file) in lists {
        let text = archive.text(file, &mut Warnings::default())?;
        let names: Vec<_> = text.lines().filter_map(|line| image_in(line, images)).collect();
        let known = names.iter().filter(|name| !images.candidates(name).is_empty()).count();
        if known * 2 <= names.len() {
            continue;
        }
        for name in &names {
            let Some(image) = images.find(name, file, Some(split))? else {
                listing.miss(&format!("a line of {}", file.path), name);
                continue;
            };
            if let Some(other) = rival(listed.insert(&image.path, (split, file)), split) {
                let warning = format!(
                    "{} is in both {} and {}, so the lists were not used as splits",
                    image.path, other.path, file.path
                );
                listing.warnings.add("unused lists", warning);
                return Ok(());
            }
        }
    }
    if listed.is_empty() {
        return Ok(());
    }
    let lists_training = listed.values().any(|&(split, _)| split == Split::Train);
    for item in &mut listing.items {
        let image = &item.source.entry.path;
        item.split = listed.get(image.as_str()).map(|&(split, _)| split);
        if item.split.is_none() && lists_training {
            let warning = format!("{image}: no list of a split has it, so it was put in train");
            listing.warnings.add("unlisted images", warning);
        }
    }
    Ok(())
}

/// The `earlier` list of an image, if that rules out the image's being in `split`.
fn rival(earlier: Option<(Split, &Entry)>, split: Split) -> Option<&Entry> {
    let (other_split, other) = earlier?;
    let is_part = split == Split::Val && split::is_trainval(&other.path);
    (other_split != split && !is_part).then_some(other)
}

/// Warns if `line` of the list `file` took its image from an `earlier` list of another split.
pub(super) fn warn_of_overlap(
    line: &str,
    (split, file): (Split, &Entry),
    earlier: Option<(Split, &Entry)>,
    warnings: &mut Warnings,
) {
    if let Some(other) = rival(earlier, split) {
        let warning = format!(
            "{}: the same image, {}, is in {}; it was kept in {split} only",
            file.path,
            excerpt(line),
            other.path
        );
        warnings.add("images in two lists", warning);
    }
}

/// The image that a line names. Its label, or the path of its label file, may follow.
fn image_in(line: &str, images: &Images) -> Option<String> {
    let words: Vec<_> = line.split_whitespace().collect();
    let start = words.get(..images.words_in_path(&words))?.join(" ");
    Some(if path::has_image_extension(&start) { start } else { line.to_owned() })
}
