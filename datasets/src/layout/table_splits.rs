//! The split that a table gives each of its rows.

use nestling_api::dataset::Split;

use super::table::{Row, Table};
use crate::error::{ImportError, Result};
use crate::split;
use crate::text::{excerpt, whole_number};

const SPLIT_HEADERS: [&str; 7] =
    ["split", "set", "subset", "dataset", "partition", "usage", "phase"];
/// fastai's column, which is true for validation and false for training.
const FLAG_HEADERS: [&str; 3] = ["isvalid", "isval", "isvalidation"];

#[derive(Clone, Copy)]
pub(super) struct SplitColumn {
    pub column: usize,
    is_flag: bool,
}

impl SplitColumn {
    /// The one of `columns` that holds splits. `train` is a class in a column that `is_label`.
    pub fn find(
        table: &Table,
        columns: &[usize],
        is_label: impl Fn(usize) -> bool,
    ) -> Option<Self> {
        let has_names = |&column: &usize| {
            let mut are_splits =
                table.filled(column).map(|cell| split::of_plain_name(cell).is_some());
            if SPLIT_HEADERS.contains(&&*table.key(column)) {
                are_splits.any(|is_split| is_split)
            } else {
                columns.len() > 1 && !is_label(column) && are_splits.all(|is_split| is_split)
            }
        };
        // With no other column, not even an empty one for labels, it is the label.
        let has_other =
            columns.len() > 1 || (0..table.header.as_ref().map_or(0, Row::width)).any(&is_label);
        let has_flags = |&column: &usize| has_other && FLAG_HEADERS.contains(&&*table.key(column));
        let columns = || columns.iter().copied();
        (columns().find(has_names).map(|column| Self { column, is_flag: false }))
            .or_else(|| columns().find(has_flags).map(|column| Self { column, is_flag: true }))
    }

    /// Whether the column is mostly true, as when `is_valid` says that a row is sound.
    pub fn is_suspect(self, table: &Table) -> bool {
        let marked = table.filled(self.column).filter(|cell| flag(cell) == Some(true));
        self.is_flag && marked.count() * 2 > table.rows.len()
    }

    /// `None` for an empty cell. `around` is the split that the image's folder or the table names.
    pub fn of(self, row: &Row, around: Option<Split>) -> Result<Option<Split>> {
        let cell = row.cell(self.column);
        if cell.is_empty() {
            return Ok(None);
        }
        if self.is_flag {
            let is_valid = flag(cell).ok_or_else(|| {
                let message = format!("line {} has {} for `is_valid`", row.line, excerpt(cell));
                ImportError::invalid(message)
                    .help("write True for validation and False for training")
            })?;
            let otherwise = around.filter(|&split| split == Split::Test).unwrap_or(Split::Train);
            return Ok(Some(if is_valid { Split::Val } else { otherwise }));
        }
        split::of_plain_name(cell).map(Some).ok_or_else(|| {
            let message = format!("line {} has the split {}", row.line, excerpt(cell));
            ImportError::invalid(message).help("write train, val or test, or leave the cell empty")
        })
    }
}

fn flag(cell: &str) -> Option<bool> {
    match (&*cell.to_lowercase(), whole_number(cell)) {
        ("true" | "t" | "yes" | "y", _) | (_, Some(1)) => Some(true),
        ("false" | "f" | "no" | "n", _) | (_, Some(0)) => Some(false),
        _ => None,
    }
}
