//! Image files to upright 8-bit grey or RGB pixels.

mod jpeg;
mod tiff;

use std::io::Cursor;
use std::panic::catch_unwind;
use std::sync::{Mutex, PoisonError};

use image::metadata::Orientation;
use image::{DynamicImage, ImageDecoder, ImageError, ImageFormat, ImageReader};
use nestling_api::board::grouped;
use nestling_api::dataset::{Bounds, ImageSize};

use crate::error::{ImportError, Result};
use crate::{Image, Limits, MAX_SIDE, resample};

/// The formats that are decoded, in words.
pub(crate) const FORMATS: &str = "PNG, JPEG, BMP, WebP or TIFF";

/// Images that decode to more bytes than this take turns, which bounds memory on any core count.
const LARGE_BYTES: u64 = 64 << 20;
static LARGE_TURN: Mutex<()> = Mutex::new(());

pub(crate) struct Decoded {
    /// Upright, at most [`MAX_SIDE`] long, and of one channel if it has no colour.
    pub image: Image,
    /// The size in the file, before it was turned and reduced.
    pub stored: ImageSize,
    /// How it was turned.
    pub orientation: Orientation,
    /// It has 16 bits a value, and uses so few of them that it is nearly black in 8.
    pub dim: bool,
}

/// An image file as an import would store it in a dataset of `channels` channels.
pub fn decode(bytes: &[u8], channels: usize) -> Result<Image> {
    Ok(decode_within(bytes, &Limits::default())?.image.with_channels(channels))
}

/// The format that a file's first 18 bytes or more announce.
pub(crate) fn sniff(head: &[u8]) -> Option<ImageFormat> {
    match head {
        [0x89, b'P', b'N', b'G', ..] => Some(ImageFormat::Png),
        [0xff, 0xd8, 0xff, ..] => Some(ImageFormat::Jpeg),
        // Text can start with "BM" too, so the length of the second header must be a small one.
        [b'B', b'M', ..] if head.get(15..18) == Some(&[0; 3]) => Some(ImageFormat::Bmp),
        [b'R', b'I', b'F', b'F', _, _, _, _, b'W', b'E', b'B', b'P', ..] => Some(ImageFormat::WebP),
        [b'I', b'I', 42 | 43, 0, ..] | [b'M', b'M', 0, 42 | 43, ..] => Some(ImageFormat::Tiff),
        _ => None,
    }
}

pub(crate) fn decode_within(bytes: &[u8], limits: &Limits) -> Result<Decoded> {
    let format = sniff(bytes).ok_or_else(|| unknown(bytes))?;
    if format == ImageFormat::Jpeg && jpeg::is_cut_short(bytes) {
        return Err(ImportError::invalid("the JPEG is cut short"));
    }
    let decode = || match (format == ImageFormat::Tiff).then(|| tiff::as_grey(bytes)).flatten() {
        Some((grey, reading)) => decode_as(&grey, format, Some(reading), limits),
        None => decode_as(bytes, format, None, limits),
    };
    // A decoder that panics on a damaged file costs that image, not the import.
    catch_unwind(decode).unwrap_or_else(|_| Err(ImportError::invalid("the image is damaged")))
}

fn decode_as(
    bytes: &[u8],
    format: ImageFormat,
    reading: Option<tiff::Reading>,
    limits: &Limits,
) -> Result<Decoded> {
    let mut reader = ImageReader::with_format(Cursor::new(bytes), format);
    let mut allowance = image::Limits::no_limits();
    allowance.max_alloc = Some(limits.pixels.saturating_mul(16).max(LARGE_BYTES));
    reader.limits(allowance);
    let mut decoder = reader.into_decoder().map_err(damaged)?;
    let (width, height) = decoder.dimensions();
    check_size(width.into(), height.into(), limits)?;
    let orientation = decoder.orientation().unwrap_or(Orientation::NoTransforms);

    let _turn = (decoder.total_bytes() > LARGE_BYTES)
        .then(|| LARGE_TURN.lock().unwrap_or_else(PoisonError::into_inner));
    let mut decoded = DynamicImage::from_decoder(decoder).map_err(damaged)?;
    let mut stored = ImageSize { height, width };
    if let Some(reading) = reading {
        decoded = reading.apply(decoded).ok_or(ImportError::invalid("the TIFF is damaged"))?;
        stored.width = decoded.width();
    }
    let dim = is_dim(&decoded);
    let image = turn(reduce(flatten(decoded)), orientation);
    Ok(Decoded { image, stored, orientation, dim })
}

pub(crate) fn check_size(width: u64, height: u64, limits: &Limits) -> Result<()> {
    match width.saturating_mul(height) {
        0 => Err(ImportError::invalid("the image has no pixels")),
        pixels if pixels > limits.pixels => Err(ImportError::too_large(format!(
            "the image is {width} x {height}, and the limit is {} pixels",
            grouped(limits.pixels)
        ))
        .help("reduce the image, or leave it out")),
        _ => Ok(()),
    }
}

fn unknown(bytes: &[u8]) -> ImportError {
    let message = match bytes {
        [] => "the file is empty".to_owned(),
        [b'G', b'I', b'F', b'8', ..] => format!("it is a GIF, not {FORMATS}"),
        [_, _, _, _, b'f', b't', b'y', b'p', ..] => format!("it is HEIC or AVIF, not {FORMATS}"),
        _ => format!("it is not a {FORMATS} image"),
    };
    ImportError::invalid(message).help(format!("save the image as {FORMATS}"))
}

fn damaged(error: ImageError) -> ImportError {
    ImportError::invalid(format!("the image cannot be decoded ({})", error.to_string().trim()))
}

fn is_dim(image: &DynamicImage) -> bool {
    let values = image.as_flat_samples_u16().map_or(&[][..], |flat| flat.samples);
    values.iter().max().is_some_and(|brightest| (1..1 << 12).contains(brightest))
}

/// To 8 bits, laid over white where it is transparent, as a viewer shows it.
fn flatten(image: DynamicImage) -> Image {
    let (height, width) = (image.height() as usize, image.width() as usize);
    let channels = if image.color().has_color() { 3 } else { 1 };
    let has_alpha = image.color().has_alpha();
    let mut pixels = match (channels, has_alpha) {
        (1, false) => image.into_luma8().into_raw(),
        (1, true) => image.into_luma_alpha8().into_raw(),
        (_, false) => image.into_rgb8().into_raw(),
        (_, true) => image.into_rgba8().into_raw(),
    };
    if has_alpha {
        for pixel in 0..height * width {
            let from = pixel * (channels + 1);
            let alpha = u32::from(pixels[from + channels]);
            for channel in 0..channels {
                let mixed = u32::from(pixels[from + channel]) * alpha + 255 * (255 - alpha);
                pixels[pixel * channels + channel] = ((mixed + 127) / 255) as u8;
            }
        }
        pixels.truncate(height * width * channels);
    }
    Image { height, width, channels, pixels }
}

/// To at most [`MAX_SIDE`], and to one channel if that loses nothing.
pub(crate) fn reduce(mut image: Image) -> Image {
    let longer = image.height.max(image.width);
    if longer > MAX_SIDE {
        let scaled = |side: usize| ((side * MAX_SIDE + longer / 2) / longer).max(1);
        image = resample(&image, Bounds::WHOLE, scaled(image.height), scaled(image.width), 0);
    }
    if image.is_grey() { image.with_channels(1) } else { image }
}

/// An orientation as three steps, in this order: swap the axes, mirror left and right, and mirror
/// top and bottom.
pub(crate) fn steps(orientation: Orientation) -> (bool, bool, bool) {
    match orientation {
        Orientation::NoTransforms => (false, false, false),
        Orientation::FlipHorizontal => (false, true, false),
        Orientation::Rotate180 => (false, true, true),
        Orientation::FlipVertical => (false, false, true),
        Orientation::Rotate90FlipH => (true, false, false),
        Orientation::Rotate90 => (true, true, false),
        Orientation::Rotate270FlipH => (true, true, true),
        Orientation::Rotate270 => (true, false, true),
    }
}

fn turn(image: Image, orientation: Orientation) -> Image {
    if orientation == Orientation::NoTransforms {
        return image;
    }
    let (swap, mirror_across, mirror_down) = steps(orientation);
    let (height, width) =
        if swap { (image.width, image.height) } else { (image.height, image.width) };
    Image::from_fn(height, width, image.channels, |row, column, channel| {
        let row = if mirror_down { height - 1 - row } else { row };
        let column = if mirror_across { width - 1 - column } else { column };
        let (row, column) = if swap { (column, row) } else { (row, column) };
        image.pixels[(row * image.width + column) * image.channels + channel]
    })
}
