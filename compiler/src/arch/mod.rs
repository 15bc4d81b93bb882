//! The architectures. Each is one file that builds a [`Graph`].

mod mobilenetv1;
mod resnet9;
mod ssd_mobilenetv2;

use crate::graph::{Graph, Shape};

/// The smallest height and width that every architecture accepts.
pub const MIN_INPUT: usize = 12;

#[derive(Debug, PartialEq, thiserror::Error)]
pub enum ArchError {
    #[error("there is no architecture called {0:?}")]
    Unknown(String),
    #[error("an input of {0}x{1} is too small: each side needs at least {MIN_INPUT} pixels")]
    InputTooSmall(usize, usize),
}

/// Builds the architecture that the API calls `name`, with its channels scaled by `width`.
pub fn build(name: &str, width: f64, input: Shape, classes: usize) -> Result<Graph, ArchError> {
    if input.height.min(input.width) < MIN_INPUT {
        return Err(ArchError::InputTooSmall(input.width, input.height));
    }
    match name {
        "mobilenetv1" => Ok(mobilenetv1::graph(width, input, classes)),
        "resnet9" => Ok(resnet9::graph(width, input, classes)),
        "ssd-mobilenetv2" => Ok(ssd_mobilenetv2::graph(width, input, classes)),
        _ => Err(ArchError::Unknown(name.to_owned())),
    }
}

/// A layer's channel count at `width`: even, so that no 1x2 block straddles two kernel taps.
fn scaled(channels: usize, width: f64) -> usize {
    2 * ((channels as f64 * width / 2.0).round() as usize).max(1)
}
