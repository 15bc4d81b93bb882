//! Describes networks and compiles them to int8 model files.

pub mod anchors;
pub mod arch;
pub mod graph;
pub mod mask;
pub mod trained;
