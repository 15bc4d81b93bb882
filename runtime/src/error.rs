//! Why a model did not load or run.

use core::fmt;

use crate::ALIGNMENT;
use crate::format::VERSION;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum LoadError {
    Misaligned,
    NotAModel,
    UnsupportedVersion(u32),
    Truncated {
        expected: usize,
        found: usize,
    },
    BadChecksum,
    /// The checksum holds but the named part breaks the format's rules.
    Malformed(&'static str),
}

impl fmt::Display for LoadError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Misaligned => {
                write!(f, "the model file must start at a multiple of {ALIGNMENT} bytes")
            }
            Self::NotAModel => f.write_str("this is not a Nestling model file"),
            Self::UnsupportedVersion(version) => {
                write!(f, "the model file has version {version} and this runtime reads {VERSION}")
            }
            Self::Truncated { expected, found } => {
                write!(f, "the model file is cut short: {found} of {expected} bytes")
            }
            Self::BadChecksum => f.write_str("the model file is damaged: its checksum is wrong"),
            Self::Malformed(part) => write!(f, "the model file has invalid {part}"),
        }
    }
}

impl core::error::Error for LoadError {}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum RunError {
    NoSuchLevel { level: usize, levels: usize },
    WrongInputSize { expected: usize, found: usize },
    ArenaTooSmall { needed: usize, found: usize },
    ArenaMisaligned,
}

impl fmt::Display for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::NoSuchLevel { level, levels } => {
                write!(f, "there is no level {level}: the model has {levels}, counted from 0")
            }
            Self::WrongInputSize { expected, found } => {
                write!(f, "the image has {found} bytes and the model takes {expected}")
            }
            Self::ArenaTooSmall { needed, found } => {
                write!(f, "the arena has {found} bytes and the model needs {needed}")
            }
            Self::ArenaMisaligned => {
                write!(f, "the arena must start at a multiple of {ALIGNMENT} bytes")
            }
        }
    }
}

impl core::error::Error for RunError {}
