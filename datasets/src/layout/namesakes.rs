//! Splits often number their images alike. When a list names an image that is gone, its namesake in
//! another split's folder must not get the label.

use std::collections::{HashMap, HashSet};

use nestling_api::dataset::Split;

use super::images::Images;
use crate::archive::Entry;
use crate::path;
use crate::text::excerpt;

/// The names in one split's list that fit only a namesake, each with that namesake.
#[derive(Default)]
pub(super) struct Namesakes<'a>(HashMap<String, &'a Entry>);

impl<'a> Namesakes<'a> {
    /// There are none unless most of `names` lie in the folder of `split`.
    pub fn among<'n>(
        names: impl Iterator<Item = &'n str>,
        split: Option<Split>,
        images: &Images<'a>,
    ) -> Self {
        let (Some(split), Some(folders)) = (split, &images.split_folders) else {
            return Self::default();
        };
        let (mut at_home, mut away) = (0, Vec::new());
        // The splits that have names in common with this one.
        let mut alike = HashSet::new();
        for name in names {
            let candidates = images.candidates(name);
            let splits = candidates.iter().map(|image| images.split(image));
            if splits.clone().any(|other| other == Some(split)) {
                at_home += 1;
                alike.extend(splits);
            } else if !candidates.is_empty() {
                away.push((name, candidates));
            }
        }
        if at_home <= away.len() {
            return Self::default();
        }

        // A `train.csv` may list every image, those in a `val` folder too.
        let named: HashSet<_> =
            away.iter().flat_map(|(_, candidates)| *candidates).map(|image| &image.path).collect();
        let is_listed_too = Split::ALL.map(|other| {
            let inside = images.all.iter().filter(|image| images.split(image) == Some(other));
            let listed = inside.clone().filter(|image| named.contains(&image.path)).count();
            !alike.contains(&Some(other)) && listed * 2 > inside.count()
        });
        let is_meant = |name: &str, image: &Entry| {
            let folder = path::folders(&image.path).nth(folders.depth).unwrap_or_default();
            images.split(image).is_none_or(|other| is_listed_too[other as usize])
                || path::folders(&path::tidy(name)).any(|part| part.eq_ignore_ascii_case(folder))
        };
        away.retain(|(name, candidates)| !candidates.iter().any(|image| is_meant(name, image)));
        Self(away.into_iter().map(|(name, candidates)| (name.to_owned(), candidates[0])).collect())
    }

    /// Why `name` is to be skipped, if it fits only a namesake.
    pub fn reason(&self, name: &str) -> Option<String> {
        let namesake = &self.0.get(name)?.path;
        Some(format!(
            "the image {} is not in its split's folder, and {namesake} is taken for another image",
            excerpt(name)
        ))
    }
}
