//! What a job trains: the request as a user writes it, and the spec with every default filled in.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;
use uuid::Uuid;

pub use crate::dataset::Resize;
use crate::words::words;

words! {
    Arch {
        MobileNetV1 = "mobilenetv1",
        ResNet9 = "resnet9",
        SsdMobileNetV2 = "ssd-mobilenetv2",
    }
}

words! {
    /// How a model's levels come about.
    Method {
        Nested = "nested",
        Dense = "dense",
        SingleSparse = "single-sparse",
        Dsnn = "dsnn",
        Slimmable = "slimmable",
    }
}

words! {
    /// The optimiser and its schedule.
    Recipe {
        Default = "default",
        Paper = "paper",
    }
}

words! {
    Quantisation {
        PerChannel = "per-channel",
        PowerOfTwo = "power-of-two",
    }
}

words! {
    /// How a level's sparsity is shared among the layers.
    Allocation {
        Uniform = "uniform",
        ByLayer = "by-layer",
    }
}

/// Random changes to training images.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct Augment {
    /// Whether images are mirrored left to right.
    pub flip: bool,
    /// The most pixels that an image moves each way. The recipe chooses if this is absent.
    pub shift: Option<u32>,
}

impl Default for Augment {
    fn default() -> Self {
        Self { flip: true, shift: None }
    }
}

/// Which steps run the sparse passes.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(default, deny_unknown_fields)]
pub struct PruneSchedule {
    /// The fraction of the steps that pass before the first.
    pub start: f64,
    /// From then on, one step in this many.
    pub every: u32,
}

impl Default for PruneSchedule {
    fn default() -> Self {
        Self { start: 0.0, every: 1 }
    }
}

/// Limits from which the service chooses the width and the sparsities.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Budget {
    /// The board on which the limits hold. By default, the job's first.
    pub board: Option<String>,
    /// One target for each level, in milliseconds.
    pub latency_ms: Vec<f64>,
    /// The largest model file.
    pub flash_bytes: Option<u64>,
    /// The largest arena.
    pub ram_bytes: Option<u64>,
}

/// A job as it is submitted. Only `dataset` is required.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct JobRequest {
    /// A dataset's id or name.
    pub dataset: String,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub name: Option<String>,
    /// By default `mobilenetv1`, or `ssd-mobilenetv2` for detection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub arch: Option<Arch>,
    /// Scales every layer's channels. By default 0.25, or 0.35 for detection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width: Option<f64>,
    /// One for each level, rising, each from 0 to below 1. By default 0.7, 0.8 and 0.9.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub sparsities: Option<Vec<f64>>,
    /// The rows and columns of the weights that are pruned together. By default 1 by 2.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_items = 2, max_items = 2)]
    pub block: Option<[u32; 2]>,
    /// By default about 3,000 steps' worth, from 10 to 150.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub epochs: Option<u32>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub seed: Option<u64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub method: Option<Method>,
    /// Where the model is measured. By default `emulated`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub boards: Option<Vec<String>>,
    /// From -100 to 100. Higher goes first.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub priority: Option<i32>,
    /// Height and width. By default the images' own if they share one of at most 64, else 64 by
    /// 64; 160 by 160 for detection.
    #[serde(skip_serializing_if = "Option::is_none")]
    #[schema(min_items = 2, max_items = 2)]
    pub input_size: Option<[u32; 2]>,
    /// By default `crop`, or `stretch` for detection.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub resize: Option<Resize>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub recipe: Option<Recipe>,
    /// A multiple of 16. By default 128; 32 for detection or under 5,000 images; 16 under 500.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub batch_size: Option<u32>,
    /// The recipe chooses if this is absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub learning_rate: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub augment: Option<Augment>,
    /// The recipe chooses if this is absent.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub prune: Option<PruneSchedule>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub quantisation: Option<Quantisation>,
    /// The classes to keep, by name. By default, all.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub classes: Option<Vec<String>>,
    /// A job whose weights this one starts from.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub init_from: Option<Uuid>,
    /// For `slimmable`: each level's fraction of `width`, falling from 1.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub width_fractions: Option<Vec<f64>>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub allocation: Option<Allocation>,
    /// Takes the place of `width` and `sparsities`.
    #[serde(skip_serializing_if = "Option::is_none")]
    pub budget: Option<Budget>,
}

/// A job with its defaults filled in and every rule checked. [`JobRequest`] describes the fields.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
pub struct JobSpec {
    pub dataset: Uuid,
    pub name: String,
    pub arch: Arch,
    pub width: f64,
    /// One for each level, whatever the method: a dense or slimmable level has 0.
    pub sparsities: Vec<f64>,
    pub block: [u32; 2],
    pub epochs: u32,
    pub seed: u64,
    pub method: Method,
    pub boards: Vec<String>,
    pub priority: i32,
    pub input_size: [u32; 2],
    pub resize: Resize,
    pub recipe: Recipe,
    pub batch_size: u32,
    pub learning_rate: Option<f64>,
    pub augment: Augment,
    pub prune: Option<PruneSchedule>,
    pub quantisation: Quantisation,
    /// The model's classes, in the order of its outputs, if they are not all of the dataset's.
    pub classes: Option<Vec<String>>,
    pub init_from: Option<Uuid>,
    /// One for each level if the method is `slimmable`.
    pub width_fractions: Option<Vec<f64>>,
    pub allocation: Allocation,
    /// What `width` and `sparsities` were chosen to meet.
    pub budget: Option<Budget>,
}

impl JobSpec {
    /// The share of `width` that a level runs at.
    pub fn width_fraction(&self, level: usize) -> f64 {
        self.width_fractions.as_ref().and_then(|all| all.get(level).copied()).unwrap_or(1.0)
    }
}
