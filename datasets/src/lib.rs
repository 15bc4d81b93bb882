//! Turns users' archives into one decoded form.
//!
//! [`import`] unpacks an archive, recognises its layout, decodes its images, settles the splits and
//! writes one file, which [`Dataset`] reads a sample at a time.

mod archive;
pub mod average_precision;
mod boxes;
mod code_page;
mod decode;
mod error;
mod file;
mod image;
mod import;
mod layout;
mod limits;
mod path;
mod preset;
mod resize;
mod review;
mod split;
mod text;
mod warnings;

pub use archive::pack_folder;
pub use decode::decode;
pub use error::{ErrorKind, ImportError};
pub use file::{Dataset, Writer};
pub use image::Image;
pub use import::import;
pub use limits::{Limits, MAX_SIDE};
pub use preset::{Download, FetchError, Preset};
pub use resize::{View, resample, resize};
