//! Warnings about a dataset that was read correctly and may still train badly.

use std::collections::BTreeMap;

use nestling_api::board::grouped;
use nestling_api::dataset::{DatasetSummary, DatasetTask, Split};

use crate::warnings::Warnings;

/// The ratio of the largest class to the smallest from which we speak of imbalance.
const IMBALANCE: u64 = 10;

pub(crate) fn classes(summary: &DatasetSummary, warnings: &mut Warnings) {
    let unit = match summary.task {
        DatasetTask::Classification => "images",
        DatasetTask::Detection => "boxes",
    };
    let (filled, empty): (Vec<_>, Vec<_>) =
        Split::ALL.into_iter().partition(|&split| summary.samples[split] > 0);
    for split in empty {
        let warning =
            format!("the {split} split is empty; training needs 3 images of a class or more");
        warnings.add("empty splits", warning);
    }

    let classes = || summary.classes.iter().zip(&summary.class_counts);
    for (class, counts) in classes() {
        let missing: Vec<_> =
            filled.iter().filter(|&&split| counts[split] == 0).map(|split| split.name()).collect();
        if !missing.is_empty() {
            let splits = missing.join(" or ");
            let warning =
                format!("class `{class}` is missing from a split: it has no {unit} in {splits}");
            warnings.add("classes missing from a split", warning);
        }
    }

    let trained = || classes().map(|(class, counts)| (counts.train, class)).filter(|(n, _)| *n > 0);
    if let (Some((fewest, rare)), Some((most, common))) = (trained().min(), trained().max())
        && most >= IMBALANCE * fewest
    {
        let (most, fewest) = (grouped(most), grouped(fewest));
        let warning = format!(
            "heavy imbalance: `{common}` has {most} training {unit} and `{rare}` has {fewest}"
        );
        warnings.add("imbalances", warning);
    }

    let mut spellings: BTreeMap<_, Vec<_>> = BTreeMap::new();
    for class in &summary.classes {
        spellings.entry(class.to_lowercase()).or_default().push(format!("`{class}`"));
    }
    for alike in spellings.into_values().filter(|alike| alike.len() > 1) {
        let warning = format!(
            "the labels {} differ only in case, and were kept as separate classes",
            alike.join(" and ")
        );
        warnings.add("labels that differ only in case", warning);
    }
}

/// A sample, as far as finding copies goes.
pub(crate) struct Fingerprint {
    pub hash: u128,
    pub split: Split,
    pub label: Option<u32>,
}

/// Warns of equal images in different splits or classes. `name` gives a sample's file.
pub(crate) fn copies(
    prints: &[Fingerprint],
    name: impl Fn(usize) -> String,
    warnings: &mut Warnings,
) {
    let mut order: Vec<_> = (0..prints.len()).collect();
    order.sort_by_key(|&at| (prints[at].hash, prints[at].split));
    let mut groups: Vec<_> = order.chunk_by(|&a, &b| prints[a].hash == prints[b].hash).collect();
    groups.retain(|group| group.len() > 1);
    groups.sort();
    for group in groups {
        let (first, last) = (group[0], group[group.len() - 1]);
        let (one, other) = (prints[first].split, prints[last].split);
        if one != other {
            let warning = format!(
                "the same image is in {one} and in {other}, which flatters the score: {} and {}",
                name(first),
                name(last)
            );
            warnings.add("images in two splits", warning);
        }
        if let Some(&rival) = group.iter().find(|&&at| prints[at].label != prints[first].label) {
            let warning =
                format!("the same image has two labels: {} and {}", name(first), name(rival));
            warnings.add("images with two labels", warning);
        }
    }
}
