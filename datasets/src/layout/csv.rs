//! Images with a table of their labels.

use std::cell::LazyCell;
use std::collections::{HashMap, HashSet};

use nestling_api::dataset::{DatasetTask, Split};

use super::classes::{Legend, name_list};
use super::headerless::{self, Claim, ClassFolders};
use super::namesakes::Namesakes;
use super::table::{Row, Table};
use super::table_splits::SplitColumn;
use super::{Context, Label, Listing, miss};
use crate::archive::Entry;
use crate::error::{ImportError, Result};
use crate::path;
use crate::text::{clean, excerpt, number, whole_number};
use crate::warnings::Warnings;

/// Headers of the label's column. One from the first row beats one from the second.
const LABEL_HEADERS: [&[&str]; 2] = [
    &["label", "labels", "labelname", "class", "classes", "classname"],
    &[
        "category",
        "categoryname",
        "target",
        "species",
        "breed",
        "tag",
        "y",
        "labelid",
        "classid",
        "categoryid",
    ],
];
const BOX_HEADERS: [&str; 5] = ["xmin", "x1", "bbox", "xcenter", "roix1"];
const LABEL_FILES: [&str; 3] = ["xml", "txt", "json"];
/// How spreadsheets, pandas, R and people write an empty cell.
const MISSING: [&str; 13] = [
    "", "#N/A", "N/A", "n/a", "NA", "NaN", "nan", "NULL", "#REF!", "#VALUE!", "#DIV/0!", "#NAME?",
    "#NUM!",
];
/// With more text files than this, they are one for each image and not tables.
const MOST_TEXT_TABLES: usize = 20;

enum Labels {
    Column(usize),
    /// A column for each class, with a 1 in one of them.
    OneHot(Vec<usize>),
}

/// A row's meaning.
pub(super) struct Line<'a> {
    pub image: &'a Entry,
    pub split: Option<Split>,
    pub label: String,
    pub file: &'a Entry,
    pub number: u64,
}

pub(super) fn read<'a>(context: &Context<'a>) -> Result<Option<Listing<'a>>> {
    let archive = context.archive;
    let mut files = archive.with_extension(&["csv", "tsv"]);
    files.extend(
        Some(archive.with_extension(&["txt"]))
            .filter(|all| all.len() <= MOST_TEXT_TABLES)
            .into_iter()
            .flatten(),
    );
    // A competition's example answer has made-up labels, and VOC's lists have flags.
    files.retain(|file| {
        let lower = file.path.to_lowercase();
        !path::name(&lower).contains("submission") && !lower.contains("imagesets/")
    });

    let mut listing = Listing::new("csv", DatasetTask::Classification);
    let folders = LazyCell::new(|| ClassFolders::read(context));
    let (mut lines, mut doubtful) = (Vec::new(), Vec::new());
    for file in files {
        let mut warnings = Warnings::default();
        let Some(table) = Table::parse(&archive.text(file, &mut warnings)?, &context.images) else {
            continue;
        };
        let is_doubtful = table.header.is_none() && folders.is_some();
        let mut claim = Claim { file, lines: Vec::new(), has_splits: false, warnings };
        match read_table(&table, context, || folders.is_some(), &mut claim) {
            Err(_) if is_doubtful && !headerless::is_named_for_labels(file) => {
                headerless::overrule(file, &mut listing.warnings);
            }
            Err(error) => return Err(error.in_file(&file.path)),
            Ok(()) if is_doubtful => doubtful.push(claim),
            Ok(()) => {
                listing.warnings.append(claim.warnings);
                lines.extend(claim.lines);
            }
        }
    }
    if !doubtful.is_empty()
        && let Some(folders) = &*folders
    {
        folders.settle(doubtful, &mut lines, &mut listing.warnings);
    }
    if lines.is_empty() {
        return Ok(listing.warnings.digest().map(|_| listing));
    }

    let worded: Vec<_> = lines.iter().filter(|line| class_number(&line.label).is_none()).collect();
    let are_numbers = worded.is_empty();
    if let Some(odd) = worded.first().filter(|_| worded.len() * 10 <= lines.len()) {
        let (file, label) = (&odd.file.path, excerpt(&odd.label));
        let warning = format!(
            "{file}: most labels are numbers, but line {} has {label}, so all were taken as names",
            odd.number
        );
        listing.warnings.add("odd labels", warning);
    }
    let names = if are_numbers { name_list(archive, &[], &mut listing.warnings)? } else { None };
    let legend = Legend::new(names, &mut listing.classes)?;
    // A table for a split comes first, since one of all the images is often left beside it.
    lines.sort_by_key(|line| line.split.is_none());
    let (mut labelled, mut placed) = (HashMap::new(), HashSet::new());
    for line in &lines {
        let class = match class_number(&line.label).filter(|_| are_numbers) {
            Some(number) => legend.class(number, &mut listing.classes),
            None => listing.classes.index(&line.label),
        };
        let class = class.map_err(|error| error.in_file(&line.file.path))?;
        let is_new = !labelled.contains_key(&line.image.path);
        let &mut (first_class, first) = labelled.entry(&line.image.path).or_insert((class, line));
        if first_class != class {
            return Err(two_labels(first, line));
        }
        if placed.insert((&line.image.path, line.split)) && (is_new || line.split.is_some()) {
            listing.add(line.image, line.split, Label::Class(class));
        }
    }
    listing.skip_the_rest(&context.images, "no row gives it a label", |_| false);
    Ok(Some(listing))
}

/// `3` and `3.0` are one number, but `03` is a name.
fn class_number(label: &str) -> Option<usize> {
    let number = whole_number(label)?;
    let rest = label.strip_prefix(&number.to_string())?;
    matches!(rest, "" | ".0" | ",0" | ".00" | ",00").then_some(number)
}

fn two_labels(first: &Line, second: &Line) -> ImportError {
    let message = format!(
        "line {} labels {} as {}, and line {} of {} labels it as {}",
        second.number,
        second.image.path,
        excerpt(&second.label),
        first.number,
        first.file.path,
        excerpt(&first.label)
    );
    ImportError::invalid(message).in_file(&second.file.path).help("give each image one label")
}

fn read_table<'a>(
    table: &Table,
    context: &Context<'a>,
    has_class_folders: impl Fn() -> bool,
    claim: &mut Claim<'a>,
) -> Result<()> {
    let file = claim.file;
    let width = table.header.as_ref().map_or(0, Row::width);
    let width =
        if width > 0 { width } else { table.rows.iter().map(Row::width).max().unwrap_or(0) };
    let mut columns: Vec<_> = (0..width).filter(|&column| column != table.image_column).collect();
    // A column that is empty, or points to each image's mask or label file, holds no classes.
    let is_file = |cell| path::has_image_extension(cell) || path::has_extension(cell, &LABEL_FILES);
    columns.retain(|&column| !table.filled(column).all(is_file));
    if let Some(&column) =
        columns.iter().find(|&&column| BOX_HEADERS.contains(&&*table.key(column)))
    {
        let message =
            format!("it has boxes, in {}, and a CSV is read for classes only", table.title(column));
        return Err(
            ImportError::invalid(message).help("export the boxes as Pascal VOC, COCO or YOLO")
        );
    }
    let is_label = |column| header_rank(table, column) == Some(0);
    let split_column = SplitColumn::find(table, &columns, is_label);
    columns.retain(|&column| split_column.is_none_or(|splits| splits.column != column));

    let is_named = columns.iter().any(|&column| header_rank(table, column).is_some());
    let labels = match one_hot(table, &columns) {
        Some(labels) if !is_named => labels,
        _ if columns.is_empty() => {
            if split_column.is_some() {
                let reason = "it has splits but no labels; add a column named `label`";
                claim.warnings.skip("unused tables", &file.path, reason);
            }
            return Ok(());
        }
        // Beside class folders, a table without a `label` is about something else.
        _ if table.header.is_some() && !is_named && has_class_folders() => {
            let message = "it has no column named `label`, so the folders are taken as the classes";
            claim.warnings.skip("unused tables", &file.path, message);
            return Ok(());
        }
        _ => Labels::Column(label_column(table, columns)?),
    };

    let file_split = context.images.split_of_list(file);
    claim.has_splits = split_column.is_some() || file_split.is_some();
    for row in &table.strays {
        let place = format!("line {} of {}", row.line, file.path);
        miss(&place, row.cell(table.image_column), &mut claim.warnings);
    }
    if let Some(splits) = split_column.filter(|splits| splits.is_suspect(table)) {
        let warning = format!(
            "{}: {} is true in most rows, and those were taken for validation; if it means \
             something else, rename it",
            file.path,
            table.title(splits.column)
        );
        claim.warnings.add("odd splits", warning);
    }
    let name = |row| Row::cell(row, table.image_column);
    let split_of = |row| {
        let Some(splits) = split_column else { return Ok((row, file_split)) };
        let folder = match context.images.candidates(name(row)) {
            [only] => context.images.split(only),
            _ => None,
        };
        let stated = splits.of(row, folder.or(file_split))?;
        Ok((row, stated.or(file_split)))
    };
    let rows = table.rows.iter().map(split_of).collect::<Result<Vec<_>>>()?;
    // Where every name is unique, a column is free to move images between the splits' folders.
    let is_free = split_column.is_some()
        && table.rows.iter().all(|row| context.images.candidates(name(row)).len() == 1);
    let namesakes = Split::ALL.map(|split| {
        let listed = rows.iter().filter(|&&(_, other)| !is_free && other == Some(split));
        Namesakes::among(listed.map(|&(row, _)| name(row)), Some(split), &context.images)
    });
    for (row, split) in rows {
        let written = name(row);
        if let Some(reason) = split.and_then(|split| namesakes[split as usize].reason(written)) {
            let place = format!("line {} of {}", row.line, file.path);
            claim.warnings.skip("labels without an image", &place, &reason);
            continue;
        }
        let Some(image) = context.images.find(written, file, split)? else { continue };
        if row.width() > width {
            let message = format!("line {} has more cells than the header", row.line);
            return Err(
                ImportError::invalid(message).help("quote a label that holds the separator")
            );
        }
        let Some(label) = label(table, row, &labels)? else { continue };
        // A `train.csv` may list every image, those in a `val` folder too.
        let is_firm = split_column.is_some() || split != Some(Split::Train);
        let split = split.filter(|_| is_firm).or(context.images.split(image)).or(split);
        claim.lines.push(Line { image, split, label, file, number: row.line });
    }
    Ok(())
}

fn label(table: &Table, row: &Row, labels: &Labels) -> Result<Option<String>> {
    let cell = match labels {
        Labels::Column(column) => row.cell(*column),
        Labels::OneHot(columns) => {
            let mut marked =
                columns.iter().filter(|&&column| number(row.cell(column)) == Some(1.0));
            let (first, second) = (marked.next(), marked.next());
            if second.is_some() {
                let error =
                    ImportError::invalid(format!("line {} marks several classes", row.line));
                return Err(error.help("give each image one label"));
            }
            first.zip(table.header.as_ref()).map_or("", |(&column, header)| header.cell(column))
        }
    };
    if cell.contains('\n') {
        let message =
            format!("the label at line {}, {}, runs over several lines", row.line, excerpt(cell));
        return Err(ImportError::invalid(message).help("close its quotes"));
    }
    Ok((!MISSING.contains(&cell)).then(|| clean(cell)))
}

fn header_rank(table: &Table, column: usize) -> Option<usize> {
    LABEL_HEADERS.iter().position(|headers| headers.contains(&&*table.key(column)))
}

fn one_hot(table: &Table, columns: &[usize]) -> Option<Labels> {
    let is_flag = |&column: &usize| {
        table.filled(column).all(|cell| matches!(whole_number(cell), Some(0 | 1)))
    };
    (table.header.is_some() && columns.len() > 1 && columns.iter().all(is_flag))
        .then(|| Labels::OneHot(columns.to_vec()))
}

fn label_column(table: &Table, mut columns: Vec<usize>) -> Result<usize> {
    let all = columns.clone();
    let best = columns.iter().filter_map(|&column| header_rank(table, column)).min();
    if best.is_some() {
        columns.retain(|&column| header_rank(table, column) == best);
    } else if columns.len() > 1 {
        // Row numbers and ids never repeat.
        columns.retain(|&column| table.distinct(column) < table.rows.len());
    }
    // A class's number and its name are the same label twice, and the name is the better.
    let agree = |one: usize, other: usize| {
        let pairs: HashSet<_> =
            table.rows.iter().map(|row| (row.cell(one), row.cell(other))).collect();
        let count =
            |column| table.rows.iter().map(|row| row.cell(column)).collect::<HashSet<_>>().len();
        pairs.len() == count(one) && pairs.len() == count(other)
    };
    match columns[..] {
        [first, ..] if columns.iter().all(|&other| agree(first, other)) => {
            let is_words =
                |&column: &usize| table.filled(column).any(|cell| number(cell).is_none());
            Ok(columns.iter().copied().find(is_words).unwrap_or(first))
        }
        _ => {
            let rivals = if columns.is_empty() { all } else { columns };
            let titles: Vec<_> = rivals.iter().take(8).map(|&column| table.title(column)).collect();
            Err(ImportError::invalid(format!("the label could be in {}", titles.join(" or ")))
                .help("name one column, and no other, `label` in the first row"))
        }
    }
}
