//! Whether class folders give the labels, or a table without a header that lies beside them.
//!
//! Credits, checksums and addresses look just like labels, so the folders have the first claim.

use std::collections::{BTreeSet, HashMap, HashSet};

use super::csv::Line;
use super::{Context, Label, folders};
use crate::archive::Entry;
use crate::warnings::Warnings;
use crate::{path, split};

/// Parts of words that mark a file as one of labels.
const LABEL_WORDS: [&str; 6] = ["label", "class", "categor", "annot", "target", "truth"];

/// Each image's class, going by its folder.
pub(super) struct ClassFolders<'a>(HashMap<&'a str, String>);

/// A table that has been read, and is yet to be believed.
pub(super) struct Claim<'a> {
    pub file: &'a Entry,
    pub lines: Vec<Line<'a>>,
    /// It is named after a split, or has a column of them.
    pub has_splits: bool,
    /// What reading it brought up, which matters only if it is used.
    pub warnings: Warnings,
}

/// Whether a file's name suggests labels, as `labels.txt` and `train.txt` do.
pub(super) fn is_named_for_labels(file: &Entry) -> bool {
    let stem = path::stem(&file.path).to_lowercase();
    let is_label = |word: &str| word == "gt" || LABEL_WORDS.iter().any(|part| word.contains(part));
    stem.split(|c: char| !c.is_alphabetic()).any(is_label) || split::of_file(&file.path).is_some()
}

/// Says that the folders were preferred to `file`.
pub(super) fn overrule(file: &Entry, warnings: &mut Warnings) {
    let warning = format!(
        "{}: its labels were not used, because class folders overrule a table without a header; to \
         use them, add a first row such as `file,label`",
        file.path
    );
    warnings.add("unused tables", warning);
}

impl<'a> ClassFolders<'a> {
    /// `None` unless the archive could be read by its folders, and they may all be classes.
    pub fn read(context: &Context<'a>) -> Option<Self> {
        let listing = folders::read(context).ok()??;
        let names = listing.classes.names();
        if names.iter().any(|name| folders::is_for_images(name)) {
            return None;
        }
        let classes = listing.items.iter().filter_map(|item| match item.label {
            Label::Class(class) => {
                Some((item.source.entry.path.as_str(), names[class as usize].clone()))
            }
            Label::Boxes(_) => None,
        });
        Some(Self(classes.collect()))
    }

    /// Adds to `lines`, which are those of the other tables, what is to be used of the `claims`.
    pub fn settle(
        &self,
        claims: Vec<Claim<'a>>,
        lines: &mut Vec<Line<'a>>,
        warnings: &mut Warnings,
    ) {
        // The tables of several splits stand or fall together.
        let likely = claims.iter().filter(|claim| is_named_for_labels(claim.file));
        let pairs = Pairs::of(likely.flat_map(|claim| &claim.lines), self);
        let (cut_across, legend) = (pairs.cut_across(), pairs.legend());

        let names: HashSet<_> = self.0.values().collect();
        let agrees = |line: &Line| match self.class(line) {
            Some(class) => *class == line.label,
            None => names.contains(&line.label),
        };
        let mut overruled = Vec::new();
        for claim in claims {
            // A table of loose images alone is no rival, unless another tells what its numbers mean.
            let is_rival =
                !legend.is_empty() || claim.lines.iter().any(|line| self.class(line).is_some());
            if cut_across && is_named_for_labels(claim.file) {
                let warning = format!(
                    "{}: its labels cut across the folders, so they were taken as the classes, and \
                     the folders were not",
                    claim.file.path
                );
                warnings.add("tables without a header", warning);
            } else if is_rival && !claim.lines.iter().all(agrees) {
                overrule(claim.file, warnings);
                overruled.push(claim);
                continue;
            }
            warnings.append(claim.warnings);
            lines.extend(claim.lines);
        }

        // Caffe's `train.txt` and `val.txt` still give the splits, and the classes of loose images.
        if lines.iter().all(agrees) {
            for claim in overruled.into_iter().filter(|claim| claim.has_splits) {
                warnings.append(claim.warnings);
                lines.extend(claim.lines.into_iter().filter_map(|line| {
                    let label = self.class(&line).or_else(|| legend.get(&line.label))?.clone();
                    Some(Line { label, ..line })
                }));
            }
        }
    }

    fn class(&self, line: &Line) -> Option<&String> {
        self.0.get(line.image.path.as_str())
    }
}

/// How many images have each pair of a label and a folder.
struct Pairs<'a>(HashMap<[&'a str; 2], usize>);

impl<'a> Pairs<'a> {
    fn of(lines: impl Iterator<Item = &'a Line<'a>>, folders: &'a ClassFolders) -> Self {
        let mut pairs = HashMap::new();
        for line in lines {
            if let Some(folder) = folders.class(line) {
                *pairs.entry([line.label.as_str(), folder.as_str()]).or_default() += 1;
            }
        }
        Self(pairs)
    }

    /// Whether the labels repeat, and group over a tenth of the images otherwise than the folders.
    fn cut_across(&self) -> bool {
        let total: usize = self.0.values().sum();
        let [by_label, by_folder] = [0, 1].map(|side| {
            let mut largest: HashMap<_, usize> = HashMap::new();
            for (pair, &count) in &self.0 {
                let most = largest.entry(pair[side]).or_default();
                *most = count.max(*most);
            }
            largest
        });
        let alike = by_label.values().sum::<usize>().min(by_folder.values().sum());
        by_label.len() * 2 <= total && (total - alike) * 10 > total
    }

    /// The folder that each label stands for, where there is only one.
    fn legend(&self) -> HashMap<String, String> {
        let mut folders: HashMap<_, BTreeSet<_>> = HashMap::new();
        for &[label, folder] in self.0.keys() {
            folders.entry(label).or_default().insert(folder);
        }
        let sole = folders.into_iter().filter(|(_, folders)| folders.len() == 1);
        sole.filter_map(|(label, folders)| Some((label.to_owned(), (*folders.first()?).to_owned())))
            .collect()
    }
}
