//! Packs a model for a user's firmware ([`bundle`]), or one of its levels as [`onnx`].

mod archive;
mod bundle;
mod c_source;
pub mod onnx;

pub use bundle::bundle;
use nestling_runtime::RunError;

#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum ExportError {
    /// There is no such level, or the known input has the wrong size.
    #[error(transparent)]
    Run(#[from] RunError),
    #[error("the model file and the float weights disagree about {0}")]
    Mismatch(String),
    #[error("the bundle could not be packed: {0}")]
    Zip(#[from] zip::result::ZipError),
}
