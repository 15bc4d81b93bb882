//! Turns users' archives into one decoded form.
//!
//! [`import`] unpacks an archive, recognises its layout, decodes its images, settles the splits and
//! writes one file, which [`Dataset`] reads a sample at a time.

pub mod average_precision;
mod decode;
mod error;
mod file;
mod image;
mod limits;
mod resize;

pub use decode::decode;
pub use error::{ErrorKind, ImportError};
pub use file::{Dataset, Writer};
pub use image::Image;
pub use limits::{Limits, MAX_SIDE};
pub use resize::{View, resample, resize};
