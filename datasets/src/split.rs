//! Recognising the splits that a dataset names, and making those that it lacks.

use std::collections::{BTreeMap, HashMap};

use nestling_api::dataset::Split;

use crate::path;

/// One image in so many goes to each split that has to be made.
const SHARE: usize = 10;

/// Words that may stand beside a split's own in a folder's name, and mean nothing.
const FILLERS: [&str; 10] =
    ["set", "data", "dataset", "split", "images", "image", "imgs", "img", "labels", "annotations"];

/// The split that a single word names.
pub(crate) fn of_word(word: &str) -> Option<Split> {
    let word = word.to_lowercase();
    let bare = FILLERS.iter().find_map(|filler| word.strip_suffix(filler)).unwrap_or(&word);
    match bare {
        "train" | "training" | "trainval" => Some(Split::Train),
        "val" | "valid" | "validation" | "validate" | "dev" => Some(Split::Val),
        "test" | "testing" | "eval" | "evaluation" | "holdout" => Some(Split::Test),
        _ => None,
    }
}

/// The split in a name such as `seg_train` or `instances_val2017`, with the name's other words.
fn of_name(name: &str) -> Option<(Split, String)> {
    let name = name.to_lowercase().replace("t10k", "test").replace("test-dev", "test");
    let words = name.split(|c: char| !c.is_alphabetic());
    let words = words.filter(|word| !word.is_empty() && !FILLERS.contains(word));
    let (named, others): (Vec<_>, Vec<_>) = words.partition(|word| of_word(word).is_some());
    let [word] = named[..] else { return None };
    Some((of_word(word)?, others.join(" ")))
}

/// The split that a label file's name speaks of.
pub(crate) fn of_file(path: &str) -> Option<Split> {
    of_name(path::stem(path)).map(|(split, _)| split)
}

/// Whether a list is that of the training and the validation images together.
pub(crate) fn is_trainval(path: &str) -> bool {
    path::stem(path).eq_ignore_ascii_case("trainval")
}

/// Whether a folder's name says only that there are images in it, and not of what.
pub(crate) fn is_no_class(name: &str) -> bool {
    let name = name.to_lowercase();
    of_plain_name(&name).is_some()
        || FILLERS.contains(&&*name)
        || ["unknown", "unlabeled", "unlabelled"].contains(&&*name)
}

/// The split of a folder or a cell that says nothing else, such as `Training set`.
pub(crate) fn of_plain_name(name: &str) -> Option<Split> {
    of_name(name).filter(|(_, others)| others.is_empty()).map(|(split, _)| split)
}

/// The depth at which a dataset's folders are its splits.
///
/// One folder named `train` may be a class or a wrapper. It takes two splits at one depth, named
/// alike, to be sure.
pub(crate) struct SplitFolders<'a> {
    pub depth: usize,
    names: HashMap<&'a str, Split>,
}

impl<'a> SplitFolders<'a> {
    pub fn find(files: impl Iterator<Item = &'a str>) -> Option<Self> {
        let mut alike: BTreeMap<(usize, String), HashMap<&str, Split>> = BTreeMap::new();
        let mut last_folder = "";
        for file in files {
            if std::mem::replace(&mut last_folder, path::folder(file)) == path::folder(file) {
                continue;
            }
            for (depth, name) in path::folders(file).enumerate() {
                if let Some((split, others)) = of_name(name) {
                    alike.entry((depth, others)).or_default().insert(name, split);
                }
            }
        }
        let has_two = |names: &HashMap<&str, Split>| names.values().min() != names.values().max();
        let ((depth, _), mut names) = alike.into_iter().find(|(_, names)| has_two(names))?;
        // `eval` is the test split, unless there is another and validation has none.
        let is_eval = |name: &str| name.to_lowercase().contains("eval");
        if names.iter().any(|(name, &split)| split == Split::Test && !is_eval(name))
            && names.values().all(|&split| split != Split::Val)
        {
            let evals =
                names.iter_mut().filter(|(name, split)| **split == Split::Test && is_eval(name));
            evals.for_each(|(_, split)| *split = Split::Val);
        }
        Some(Self { depth, names })
    }

    pub fn lone(depth: usize, name: &'a str, split: Split) -> Self {
        Self { depth, names: HashMap::from([(name, split)]) }
    }

    pub fn of(&self, file: &str) -> Option<Split> {
        self.names.get(path::folders(file).nth(self.depth)?).copied()
    }
}

/// A sample, as far as splitting goes.
pub(crate) struct Ticket {
    pub split: Split,
    /// Samples with the same one are shared out in proportion.
    pub stratum: u32,
    /// A seeded hash of the pixels. The lowest are drawn, so the draw depends on neither names nor
    /// order, and copies of an image are drawn together.
    pub lot: u128,
}

/// Fills validation and test from the training samples, if they are empty.
pub(crate) fn complete(tickets: &mut [Ticket]) {
    let is_missing = |&split: &Split| tickets.iter().all(|ticket| ticket.split != split);
    let missing: Vec<_> = [Split::Test, Split::Val].into_iter().filter(is_missing).collect();
    let mut pool: Vec<_> =
        tickets.iter_mut().filter(|ticket| ticket.split == Split::Train).collect();
    pool.sort_by_key(|ticket| (ticket.stratum, ticket.lot));

    for stratum in pool.chunk_by_mut(|a, b| a.stratum == b.stratum) {
        let quota = ((stratum.len() + SHARE / 2) / SHARE).max(1);
        // A class keeps at least one image to train on.
        for &split in missing.iter().take(stratum.len() - 1) {
            draw(stratum, split, quota);
        }
    }
}

fn draw(stratum: &mut [&mut Ticket], split: Split, mut quota: usize) {
    for copies in stratum.chunk_by_mut(|a, b| a.lot == b.lot) {
        if copies.len() <= quota && copies.iter().all(|ticket| ticket.split == Split::Train) {
            copies.iter_mut().for_each(|ticket| ticket.split = split);
            quota -= copies.len();
        }
    }
    // Only when nothing else fills the quota are copies parted.
    let rest = stratum.iter_mut().filter(|ticket| ticket.split == Split::Train);
    rest.take(quota).for_each(|ticket| ticket.split = split);
}
