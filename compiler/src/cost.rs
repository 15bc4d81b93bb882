//! Predicts the instructions that a layer takes on a Cortex-M7.

use nestling_runtime::format::{Extent, LayerRecord};

pub(crate) fn layer(record: &LayerRecord, extent: Extent) -> f64 {
    let per_pixel = 1.25 * f64::from(extent.weights) + 6.0 * f64::from(extent.output_channels);
    per_pixel * record.output_shape().pixels() as f64
}
