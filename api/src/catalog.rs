//! Datasets as the server keeps them.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

use crate::dataset::DatasetSummary;
use crate::{Hash, Time};

#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct Dataset {
    pub id: Uuid,
    pub name: String,
    /// The decoded dataset's file, and its size.
    pub artifact: Hash,
    pub bytes: u64,
    pub created_at: Time,
    #[serde(flatten)]
    pub summary: DatasetSummary,
}

/// Asks the server to fetch a well-known dataset.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct PresetRequest {
    pub preset: String,
    /// By default, the preset's.
    pub name: Option<String>,
}
