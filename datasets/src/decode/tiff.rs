//! The TIFF decoder takes neither palettes nor grey with alpha. Both are stored as plain grey is,
//! so we retag the file as grey, decode that, and interpret the values here.

use image::{DynamicImage, GrayAlphaImage, RgbImage};

const WIDTH: usize = 256;
const BITS: usize = 258;
const PHOTOMETRIC: usize = 262;
const SAMPLES: usize = 277;
const PLANAR: usize = 284;
const PREDICTOR: usize = 317;
const COLOUR_MAP: usize = 320;
const TILE_WIDTH: usize = 322;
const EXTRA_SAMPLES: usize = 338;

const BLACK_IS_ZERO: usize = 1;
const PALETTE: usize = 3;

/// What the values of a retagged file mean.
pub(super) enum Reading {
    /// Indices of `bits` bits, packed into the bytes of rows of `width` pixels.
    Palette { colours: Vec<[u8; 3]>, bits: usize, width: usize },
    /// Grey and alpha by turns, each stored as a difference if `predicted`.
    GreyAlpha { predicted: bool },
}

/// The file as 8-bit grey, if it is of a kind that needs it.
pub(super) fn as_grey(bytes: &[u8]) -> Option<(Vec<u8>, Reading)> {
    let tags = Tags { bytes, big_endian: bytes.starts_with(b"MM") };
    let (width, bits) = (tags.value(WIDTH)?, tags.value(BITS).unwrap_or(1));
    let samples = tags.value(SAMPLES).unwrap_or(1);
    let row_bytes = |width: usize| (width * samples * bits).div_ceil(8);
    let mut changes = vec![(WIDTH, row_bytes(width)), (BITS, 8), (PHOTOMETRIC, BLACK_IS_ZERO)];
    changes.extend(tags.value(TILE_WIDTH).map(|tile| (TILE_WIDTH, tile * samples * bits / 8)));

    let reading = match (tags.value(PHOTOMETRIC)?, samples, bits) {
        (PALETTE, 1, 1 | 2 | 4 | 8) => {
            let level = |at: usize| Some((tags.nth(COLOUR_MAP, at)? >> 8) as u8);
            let count = 1 << bits;
            let colour = |at| Some([level(at)?, level(count + at)?, level(2 * count + at)?]);
            Reading::Palette {
                colours: (0..count).map(colour).collect::<Option<_>>()?,
                bits,
                width,
            }
        }
        (BLACK_IS_ZERO, 2, 8) if tags.value(PLANAR) != Some(2) => {
            let predicted = tags.value(PREDICTOR) == Some(2);
            if predicted && tags.entry(TILE_WIDTH).is_some() {
                return None;
            }
            changes.extend([(SAMPLES, 1), (PREDICTOR, 1)]);
            Reading::GreyAlpha { predicted }
        }
        _ => return None,
    };

    let mut grey = bytes.to_vec();
    let mut put = |at: usize, length: usize, number: usize| {
        let field = grey.get_mut(at..at + length)?;
        field.copy_from_slice(&(number as u64).to_le_bytes()[..length]);
        if tags.big_endian {
            field.reverse();
        }
        Some(())
    };
    for (tag, number) in changes {
        let Some(entry) = tags.entry(tag) else { continue };
        let (kind, length) = if number > 0xffff { (4, 4) } else { (3, 2) };
        put(entry + 2, 2, kind)?;
        put(entry + 4, 4, 1)?;
        put(entry + 8, length, number)?;
    }
    if let Some(entry) = tags.entry(EXTRA_SAMPLES) {
        put(entry, 2, 0xffff)?;
    }
    Some((grey, reading))
}

impl Reading {
    pub fn apply(self, grey: DynamicImage) -> Option<DynamicImage> {
        let (row_bytes, height) = (grey.width() as usize, grey.height());
        let mut values = grey.into_luma8().into_raw();
        match self {
            Self::Palette { colours, bits, width } => {
                let index = |row: &[u8], column: usize| {
                    let byte = usize::from(row[column * bits / 8]);
                    (byte >> (8 - bits - column * bits % 8)) % colours.len()
                };
                let mut pixels = Vec::new();
                for row in values.chunks(row_bytes) {
                    pixels.extend((0..width).flat_map(|column| colours[index(row, column)]));
                }
                RgbImage::from_raw(width as u32, height, pixels).map(Into::into)
            }
            Self::GreyAlpha { predicted } => {
                for row in values.chunks_mut(row_bytes).filter(|_| predicted) {
                    (2..row.len()).for_each(|at| row[at] = row[at].wrapping_add(row[at - 2]));
                }
                GrayAlphaImage::from_raw(row_bytes as u32 / 2, height, values).map(Into::into)
            }
        }
    }
}

/// The first directory of a classic TIFF.
struct Tags<'a> {
    bytes: &'a [u8],
    big_endian: bool,
}

impl Tags<'_> {
    fn number(&self, at: usize, length: usize) -> Option<usize> {
        let bytes = self.bytes.get(at..at + length)?.iter();
        let push = |number: usize, &byte: &u8| number << 8 | usize::from(byte);
        Some(if self.big_endian { bytes.fold(0, push) } else { bytes.rev().fold(0, push) })
    }

    /// Where a tag's entry starts: its number, type, count and value take 2, 2, 4 and 4 bytes.
    fn entry(&self, tag: usize) -> Option<usize> {
        let directory = self.number(4, 4).filter(|_| self.number(2, 2) == Some(42))?;
        let mut entries = (0..self.number(directory, 2)?).map(|at| directory + 2 + 12 * at);
        entries.find(|&entry| self.number(entry, 2) == Some(tag))
    }

    fn nth(&self, tag: usize, index: usize) -> Option<usize> {
        let entry = self.entry(tag)?;
        let length = if self.number(entry + 2, 2)? == 3 { 2 } else { 4 };
        let count = self.number(entry + 4, 4).filter(|&count| index < count)?;
        let values = if count * length <= 4 { entry + 8 } else { self.number(entry + 8, 4)? };
        self.number(values + index * length, length)
    }

    fn value(&self, tag: usize) -> Option<usize> {
        self.nth(tag, 0)
    }
}
