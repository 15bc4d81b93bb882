//! Decoded pixels.

use image::codecs::png::PngEncoder;
use image::{ExtendedColorType, ImageEncoder};
use nestling_api::dataset::ImageSize;

#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Image {
    pub height: usize,
    pub width: usize,
    /// 1 for grey, 3 for RGB.
    pub channels: usize,
    /// `[height, width, channels]`
    pub pixels: Vec<u8>,
}

impl Image {
    /// An image whose value at `(row, column, channel)` is given by `value`.
    pub fn from_fn(
        height: usize,
        width: usize,
        channels: usize,
        mut value: impl FnMut(usize, usize, usize) -> u8,
    ) -> Self {
        let pixels = (0..height * width * channels)
            .map(|at| value(at / channels / width, at / channels % width, at % channels))
            .collect();
        Self { height, width, channels, pixels }
    }

    pub fn size(&self) -> ImageSize {
        ImageSize { height: self.height as u32, width: self.width as u32 }
    }

    /// Grey is repeated into RGB, and RGB is weighed into grey by ITU-R BT.601.
    pub fn with_channels(self, channels: usize) -> Self {
        let pixels = match (self.channels, channels) {
            (1, 3) => self.pixels.iter().flat_map(|&grey| [grey; 3]).collect(),
            (3, 1) => self.pixels.as_chunks().0.iter().map(luma).collect(),
            _ => return self,
        };
        Self { channels, pixels, ..self }
    }

    pub(crate) fn is_grey(&self) -> bool {
        self.channels == 1 || self.pixels.as_chunks().0.iter().all(|[r, g, b]| r == g && g == b)
    }

    pub fn png(&self) -> Vec<u8> {
        let colour = match self.channels {
            1 => ExtendedColorType::L8,
            _ => ExtendedColorType::Rgb8,
        };
        let mut png = Vec::new();
        PngEncoder::new(&mut png)
            .write_image(&self.pixels, self.width as u32, self.height as u32, colour)
            .expect("an image with pixels can be encoded into memory");
        png
    }
}

fn luma(&[red, green, blue]: &[u8; 3]) -> u8 {
    ((299 * u32::from(red) + 587 * u32::from(green) + 114 * u32::from(blue) + 500) / 1000) as u8
}
