//! What training and measuring found.

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

use crate::Hash;
use crate::words::words;

words! {
    Metric {
        /// The share of images whose highest score is their class.
        Top1 = "top1",
        /// Mean average precision at an IoU of 0.5, over all recall points.
        Map50 = "map50",
    }
}

/// Fractions of 1.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Quality {
    pub metric: Metric,
    pub float: f64,
    pub int8: f64,
}

/// One class's average precision on the test split.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct ClassPrecision {
    pub class: String,
    pub float: f64,
    pub int8: f64,
    /// By the 11-point rule of VOC 2007.
    pub float_11_point: f64,
    pub int8_11_point: f64,
}

/// How one level of a trained model scored.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct LevelScore {
    pub sparsity: f64,
    /// Below 1 only in a slimmable model.
    pub width_fraction: f64,
    /// Multiply-accumulates for one image.
    pub macs: u64,
    /// On the test split.
    pub quality: Quality,
    /// On the validation split.
    pub validation: Option<Quality>,
    /// A classifier's int8 test counts, by true and then by predicted class. Up to 1,000 classes.
    pub confusion: Option<Vec<Vec<u32>>>,
    /// A detector's.
    pub average_precision: Option<Vec<ClassPrecision>>,
}

/// Running the cheapest level first, and a costlier one only while the answer is unsure.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct Cascade {
    /// The threshold that the model stores, chosen on the validation split.
    pub threshold: f64,
    pub points: Vec<CascadePoint>,
}

/// The cascade at one threshold, on the test split.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct CascadePoint {
    pub threshold: f64,
    /// Of the int8 model.
    pub quality: f64,
    /// For each level, the share of images that end there, having run the cheaper levels too.
    /// The cascade skips a level between the two ends at which no image ends.
    pub shares: Vec<f64>,
}

/// What a worker hands in. The artifacts are uploaded first.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize, ToSchema)]
#[serde(deny_unknown_fields)]
pub struct TrainOutcome {
    /// The int8 model file.
    pub model: Hash,
    /// The float weights.
    pub weights: Hash,
    /// A few inputs for measuring: raw pixels at the model's input size, one after another.
    pub samples: Hash,
    pub model_bytes: u64,
    pub ram_bytes: u64,
    /// From the costliest to the cheapest.
    pub levels: Vec<LevelScore>,
    pub cascade: Option<Cascade>,
}

/// A level as people call it: by its sparsity or, in a slimmable model, by its width.
pub fn level_name(sparsity: f64, width_fraction: f64) -> String {
    match (sparsity > 0.0, width_fraction < 1.0) {
        (true, _) => format!("{} % sparse", (sparsity * 1000.0).round() / 10.0),
        (false, true) => format!("{} % wide", (width_fraction * 1000.0).round() / 10.0),
        (false, false) => "dense".to_owned(),
    }
}
