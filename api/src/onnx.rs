//! Choices for a model's ONNX file.

use crate::words::words;

words! {
    Precision {
        /// The integers that a board runs, in QDQ form.
        Int8 = "int8",
        /// The network as it was trained.
        Float = "float",
    }
}
