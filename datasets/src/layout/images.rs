//! An archive's images, and finding the one that a label file means.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};

use nestling_api::dataset::Split;

use crate::archive::{Archive, Entry};
use crate::error::{ImportError, Result};
use crate::path;
use crate::split::{self, SplitFolders};
use crate::text::excerpt;

const MOST_WORDS_IN_PATH: usize = 16;

pub(super) struct Images<'a> {
    /// In the order of their paths.
    pub all: Vec<&'a Entry>,
    pub split_folders: Option<SplitFolders<'a>>,
    /// Folders of classes never need it.
    index: OnceCell<Index<'a>>,
}

/// Keys are in lower case: people write labels on systems that ignore it.
#[derive(Default)]
struct Index<'a> {
    /// By `stem`, and by `folder/stem`.
    named: HashMap<String, Vec<&'a Entry>>,
    folders: HashSet<String>,
}

impl<'a> Images<'a> {
    pub fn new(archive: &'a Archive) -> Self {
        let all: Vec<_> = archive.entries().iter().filter(|entry| entry.is_image()).collect();
        let split_folders = SplitFolders::find(all.iter().map(|image| image.path.as_str()));
        Self { all, split_folders, index: OnceCell::new() }
    }

    /// The split that an image's folders put it in.
    pub fn split(&self, image: &Entry) -> Option<Split> {
        self.split_folders.as_ref()?.of(&image.path)
    }

    /// The split that a label file's folders name, those that wrap every image aside.
    pub fn split_around(&self, file: &Entry) -> Option<Split> {
        let ends = self.all.first().into_iter().chain(self.all.last());
        let wrappers = ends.map(|image| path::shared_depth(&image.path, &file.path)).min();
        path::folders(&file.path).skip(wrappers.unwrap_or(0)).find_map(split::of_plain_name)
    }

    /// The split that a file of labels for many images is for.
    pub fn split_of_list(&self, file: &Entry) -> Option<Split> {
        split::of_file(&file.path).or_else(|| self.split_around(file))
    }

    /// Every image that `written` could mean: a name or a path, with or without its extension.
    pub fn candidates(&self, written: &str) -> &[&'a Entry] {
        let index = self.index.get_or_init(|| self.build_index());
        let written = path::tidy(written.trim()).to_lowercase();
        // A folder that the archive lacks is one on the writer's machine, and says nothing.
        let folder =
            path::folders(&written).next_back().filter(|name| index.folders.contains(*name));
        let stem = path::has_image_extension(&written).then(|| path::stem(&written));
        let find = |stem: &str| match folder {
            Some(folder) => index.named.get(&format!("{folder}/{stem}")),
            None => index.named.get(stem),
        };
        let found = stem.and_then(find).or_else(|| find(path::name(&written)));
        // The extension may be one that we do not know.
        let unusual = || {
            let is_named =
                |image: &&Entry| path::name(&image.path).to_lowercase() == path::name(&written);
            find(path::stem(&written)).filter(|images| images.iter().any(is_named))
        };
        found.or_else(unusual).map_or(&[], Vec::as_slice)
    }

    /// How many of a line's first `words` are one image's path, where a space may be part of a name
    /// as well as come before a label.
    pub fn words_in_path(&self, words: &[&str]) -> usize {
        let end = words.iter().position(|word| path::has_image_extension(word));
        let is_path = |&count: &usize| {
            let written = path::tidy(&words[..count].join(" ")).to_lowercase();
            let is_spelt_out = |image: &&Entry| {
                let whole = format!("/{}", image.path.to_lowercase());
                let bare = whole.rsplit_once('.').map_or(&*whole, |(bare, _)| bare);
                [&whole, bare].iter().any(|path| path.ends_with(&format!("/{written}")))
            };
            let candidates = self.candidates(&written);
            let starts_as_path = words[..count - 1].iter().any(|word| word.contains(['/', '\\']));
            !candidates.is_empty() && (starts_as_path || candidates.iter().any(is_spelt_out))
        };
        let most = end.map_or(words.len(), |last| last + 1).min(MOST_WORDS_IN_PATH);
        (2..=most).rfind(is_path).unwrap_or(1)
    }

    /// The image that `written` means in the label file `from`, which is for `split`.
    pub fn find(
        &self,
        written: &str,
        from: &Entry,
        split: Option<Split>,
    ) -> Result<Option<&'a Entry>> {
        let candidates = self.candidates(written);
        if let [only] = candidates {
            return Ok(Some(only));
        }
        let tidy = path::tidy(written.trim());
        let closeness = |image: &Entry| {
            let (name, wanted) = (path::name(&image.path), path::name(&tidy));
            let ends = path::folders(&image.path).rev().zip(path::folders(&tidy).rev());
            let in_both = |folder: &&str| path::folders(&from.path).any(|other| other == *folder);
            (
                ends.take_while(|(a, b)| a.eq_ignore_ascii_case(b)).count(),
                split.is_some() && self.split(image) == split,
                path::shared_depth(&image.path, &from.path),
                path::folders(&image.path).filter(in_both).count(),
                name.eq_ignore_ascii_case(wanted),
                name == wanted || path::stem(name) == wanted,
                !is_mask(&image.path),
            )
        };
        let mut ranked: Vec<_> =
            candidates.iter().map(|&image| (closeness(image), image)).collect();
        ranked.sort_by_key(|&(closeness, _)| std::cmp::Reverse(closeness));
        match ranked[..] {
            [(best, one), (next, other), ..] if best == next => {
                let message =
                    format!("{} could be {} or {}", excerpt(written), one.path, other.path);
                let error = ImportError::invalid(message).in_file(&from.path);
                Err(error.help("give the image's whole path, or rename one of the two"))
            }
            _ => Ok(ranked.first().map(|&(_, image)| image)),
        }
    }

    /// The image of a label file that is for one image alone, and is usually named after it.
    pub fn find_beside(&self, written: &str, from: &Entry) -> Result<Option<&'a Entry>> {
        let split = self.split_around(from);
        // Splits often number their images alike, so a namesake in another one is a stranger.
        let is_near = |image: &&Entry| split.zip(self.split(image)).is_none_or(|(a, b)| a == b);
        if !self.candidates(written).iter().any(is_near) {
            return Ok(None);
        }
        self.find(written, from, split)
    }

    fn build_index(&self) -> Index<'a> {
        let mut index = Index::default();
        for &image in &self.all {
            let lower = image.path.to_lowercase();
            let stem = path::stem(&lower);
            index.named.entry(stem.to_owned()).or_default().push(image);
            if let Some(folder) = path::folders(&lower).next_back() {
                index.named.entry(format!("{folder}/{stem}")).or_default().push(image);
                index.folders.insert(folder.to_owned());
            }
        }
        index
    }
}

/// Whether an image is one of the segmentation masks that VOC keeps under its photos' names.
pub(super) fn is_mask(image: &str) -> bool {
    path::folders(image).any(|folder| folder.starts_with("Segmentation"))
}
