//! The split that a table gives each of its rows.

use nestling_api::dataset::Split;

use super::table::{Row, Table};
use crate::error::{ImportError, Result};
use crate::split;
use crate::text::excerpt;

const SPLIT_HEADERS: [&str; 7] =
    ["split", "set", "subset", "dataset", "partition", "usage", "phase"];

#[derive(Clone, Copy)]
pub(super) struct SplitColumn {
    pub column: usize,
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
        columns.iter().copied().find(has_names).map(|column| Self { column })
    }

    /// `None` for an empty cell.
    pub fn of(self, row: &Row) -> Result<Option<Split>> {
        let cell = row.cell(self.column);
        if cell.is_empty() {
            return Ok(None);
        }
        split::of_plain_name(cell).map(Some).ok_or_else(|| {
            let message = format!("line {} has the split {}", row.line, excerpt(cell));
            ImportError::invalid(message).help("write train, val or test, or leave the cell empty")
        })
    }
}
