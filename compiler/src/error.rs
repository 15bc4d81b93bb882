//! Why a network cannot be compiled.

use nestling_runtime::LoadError;

#[derive(Clone, Debug, PartialEq, thiserror::Error)]
#[non_exhaustive]
pub enum CompileError {
    #[error("layer {layer} cannot be compiled: {reason}")]
    Layer { layer: String, reason: String },
    #[error("the network cannot be compiled: {0}")]
    Network(String),
    #[error("calibration needs at least one image")]
    NoImages,
    #[error("calibration image {index} has {found} bytes and the network takes {expected}")]
    ImageSize { index: usize, expected: usize, found: usize },
    #[error("there are {found} class names and the network has {expected} classes")]
    ClassCount { expected: usize, found: usize },
    #[error("the name {0:?} contains a zero byte")]
    Name(String),
    #[error(transparent)]
    File(#[from] LoadError),
}

impl CompileError {
    pub(crate) fn layer(layer: &str, reason: impl Into<String>) -> Self {
        Self::Layer { layer: layer.to_owned(), reason: reason.into() }
    }

    pub(crate) fn network(reason: impl Into<String>) -> Self {
        Self::Network(reason.into())
    }
}
