//! Paged lists.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The most items that a page holds.
pub const MAX_LIMIT: u32 = 1000;

/// One stretch of a list.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Page<T> {
    pub items: Vec<T>,
    /// How many items the whole list has.
    pub total: u64,
    /// The `offset` of the next page, if there is one.
    pub next_offset: Option<u64>,
}

impl<T> Page<T> {
    pub fn new(items: Vec<T>, offset: u64, total: u64) -> Self {
        let end = offset.saturating_add(items.len() as u64);
        Self { items, total, next_offset: (end < total).then_some(end) }
    }
}
