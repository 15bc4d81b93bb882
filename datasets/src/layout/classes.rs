//! A dataset's class names, and their order.

use std::collections::HashMap;

use crate::archive::{Archive, Entry};
use crate::error::{ImportError, Result};
use crate::path;
use crate::text::{clean, excerpt};
use crate::warnings::Warnings;

const MOST_CLASSES: usize = 10_000;
const LONGEST_NAME: usize = 255;

/// Files that list class names, one a line, for labels that are numbers.
const NAME_LISTS: [&str; 5] =
    ["classes.txt", "class_names.txt", "classnames.txt", "names.txt", "_darknet.labels"];

#[derive(Default)]
pub(crate) struct Classes {
    names: Vec<String>,
    indices: HashMap<String, u32>,
    /// The dataset lists its classes, and that list is kept as it is.
    is_declared: bool,
}

impl Classes {
    /// The index of a class, which is added if it is new.
    pub(super) fn index(&mut self, name: &str) -> Result<u32> {
        if let Some(&index) = self.indices.get(name) {
            return Ok(index);
        }
        let name = clean(name);
        if let Some(&index) = self.indices.get(&name) {
            return Ok(index);
        }
        if name.is_empty() || name.len() > LONGEST_NAME {
            let message = format!("the class name {} is not 1 to 255 bytes long", excerpt(&name));
            return Err(ImportError::invalid(message).help("rename the class"));
        }
        if self.names.len() == MOST_CLASSES {
            let error = ImportError::invalid("there are more than the limit of 10,000 classes");
            return Err(
                error.help("check that the labels are classes, not names or numbers of images")
            );
        }
        let index = self.names.len() as u32;
        self.indices.insert(name.clone(), index);
        self.names.push(name);
        Ok(index)
    }

    /// Adds the classes that `file` lists, and gives the index of each.
    pub(super) fn declare(&mut self, names: &[String], file: &str) -> Result<Vec<u32>> {
        self.is_declared = true;
        names.iter().map(|name| self.index(name).map_err(|error| error.in_file(file))).collect()
    }

    pub fn names(&self) -> &[String] {
        &self.names
    }

    /// The final list, with `labels` renumbered to it. Unless they are declared, the classes are
    /// those in use, in the order of their names or numbers.
    pub fn settle<'a>(self, labels: impl Iterator<Item = &'a mut u32>) -> Vec<String> {
        if self.is_declared {
            return self.names;
        }
        let labels: Vec<_> = labels.collect();
        let mut is_used = vec![false; self.names.len()];
        labels.iter().for_each(|label| is_used[**label as usize] = true);
        let mut order: Vec<_> = (0..self.names.len()).filter(|&old| is_used[old]).collect();
        let number = |old: usize| self.names[old].parse::<i64>().ok();
        let are_numbers = order.iter().all(|&old| number(old).is_some());
        order.sort_by_key(|&old| (number(old).filter(|_| are_numbers), &self.names[old]));

        let mut renumbered = vec![0; self.names.len()];
        (0..).zip(&order).for_each(|(new, &old)| renumbered[old] = new);
        labels.into_iter().for_each(|label| *label = renumbered[*label as usize]);
        order.into_iter().map(|old| self.names[old].clone()).collect()
    }
}

/// Names for labels that are numbers.
pub(super) struct Legend {
    /// The file that lists them, and each one's class. Without it the numbers are the names.
    listed: Option<(String, Vec<u32>)>,
}

impl Legend {
    pub fn new(listed: Option<(&Entry, Vec<String>)>, classes: &mut Classes) -> Result<Self> {
        let Some((file, names)) = listed else { return Ok(Self { listed: None }) };
        Ok(Self { listed: Some((file.path.clone(), classes.declare(&names, &file.path)?)) })
    }

    pub fn class(&self, number: usize, classes: &mut Classes) -> Result<u32> {
        let Some((file, listed)) = &self.listed else { return classes.index(&number.to_string()) };
        listed.get(number).copied().ok_or_else(|| {
            let count = listed.len();
            ImportError::invalid(format!(
                "there is a class {number}, and {file} names only {count}"
            ))
            .help("list every class, in order; the first is number 0")
        })
    }
}

/// The archive's list of class names: one of the usual files, or one named in `also`.
pub(super) fn name_list<'a>(
    archive: &'a Archive,
    also: &[&str],
    warnings: &mut Warnings,
) -> Result<Option<(&'a Entry, Vec<String>)>> {
    let is_list = |entry: &&Entry| {
        let name = path::name(&entry.path);
        NAME_LISTS.iter().chain(also).any(|usual| name.eq_ignore_ascii_case(usual))
            || path::has_extension(name, &["names"])
    };
    let mut found: Option<(&Entry, Vec<String>)> = None;
    for entry in archive.entries().iter().filter(is_list) {
        let text = archive.text(entry, warnings)?;
        let names: Vec<_> = text.lines().map(clean).filter(|name| !name.is_empty()).collect();
        match &found {
            Some((first, others)) if *others != names => {
                let message = format!("it lists other classes than {} does", first.path);
                let error = ImportError::invalid(message).in_file(&entry.path);
                return Err(error.help("keep only the list that the labels were made with"));
            }
            None if !names.is_empty() => found = Some((entry, names)),
            _ => {}
        }
    }
    Ok(found)
}
