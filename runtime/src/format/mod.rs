//! The model file, as the compiler writes it and the runtime reads it. See docs/model-format.md.
//!
//! Applications need nothing here that the crate's root does not export.

mod checksum;
mod geometry;
pub mod nested_csr;
mod parts;
mod rescale;

pub use checksum::checksum;
pub use geometry::{ConvScratch, DepthwiseScratch, Shape, TILE};
pub use parts::{DepthwisePath, Fusion, Part, View, for_each_part};
pub use rescale::{ADD_SHIFT, AVERAGE_SHIFT, Rescale};

pub const MAGIC: [u8; 4] = *b"NSTL";
pub const VERSION: u32 = 1;
/// The checksum covers the file from this offset on.
pub const CHECKED_FROM: usize = 16;
/// In place of an arena offset: the layer reads the caller's pixels.
pub const IMAGE: u32 = u32::MAX;
/// The most elements in one tensor. With [`MAX_KERNEL`] it keeps every size within 32 bits.
pub const MAX_ELEMENTS: u64 = 1 << 24;
/// The greatest kernel size and stride.
pub const MAX_KERNEL: u8 = 7;
/// The most channels in an image.
pub const MAX_IMAGE_CHANNELS: usize = 4;
/// Fractions are stored in millionths, so that 0.7 reads back as 0.7.
pub const MILLION: f64 = 1e6;

/// A type that is read in place from the file or the arena.
///
/// # Safety
///
/// It has no padding, is aligned to at most 4 bytes, and is valid for any bits.
pub unsafe trait Record: Copy {
    fn bytes(&self) -> &[u8] {
        // SAFETY: a record has no padding, so all its bytes are initialised.
        unsafe { core::slice::from_raw_parts(core::ptr::from_ref(self).cast(), size_of::<Self>()) }
    }

    /// The `count` records at `offset`, if they are within `bytes` and aligned.
    fn table(bytes: &[u8], offset: usize, count: usize) -> Option<&[Self]> {
        let bytes = bytes.get(offset..)?.get(..count.checked_mul(size_of::<Self>())?)?;
        let first = bytes.as_ptr().cast::<Self>();
        // SAFETY: the range is in bounds and aligned, and any bits make a record.
        first.is_aligned().then(|| unsafe { core::slice::from_raw_parts(first, count) })
    }
}

macro_rules! records {
    ($($name:ty: $size:literal),* $(,)?) => {$(
        const _: () = assert!(size_of::<$name>() == $size && align_of::<$name>() <= 4);
        // SAFETY: it holds only numbers, and its size is checked against the sum of theirs.
        unsafe impl Record for $name {}
    )*};
}

records! {
    i16: 2, u32: 4, f32: 4, Header: 60, LevelRecord: 16, LayerRecord: 44, OutputRecord: 8,
    Extent: 8, DetectorRecord: 12, [f32; 2]: 8, crate::Detection: 28,
}

/// A range of the file's bytes.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[repr(C)]
pub struct Span {
    pub offset: u32,
    pub len: u32,
}

impl Span {
    pub fn of(self, file: &[u8]) -> Option<&[u8]> {
        file.get(self.offset as usize..)?.get(..self.len as usize)
    }
}

/// Starts the file. The tables of levels, layers, outputs and output scales follow, in that order.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Header {
    pub magic: [u8; 4],
    pub version: u32,
    pub length: u32,
    pub checksum: u32,
    pub arena_bytes: u32,
    pub height: u16,
    pub width: u16,
    pub channels: u8,
    pub resize: u8,
    pub task: u8,
    pub levels: u8,
    /// What the image is padded with, by channel.
    pub mean: [u8; MAX_IMAGE_CHANNELS],
    pub layers: u16,
    pub outputs: u16,
    pub classes: u32,
    /// Where in the arena the output tensors lie, one after another.
    pub results: u32,
    /// The layers' names and then the classes', each in UTF-8 and ended by a zero byte.
    pub names: Span,
    /// A [`DetectorRecord`] and its anchors. Empty for a classifier.
    pub detector: Span,
}

#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct LevelRecord {
    /// In millionths.
    pub sparsity: u32,
    /// In millionths.
    pub width: u32,
    pub cost: u32,
    pub margin: f32,
}

#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct OutputRecord {
    pub height: u16,
    pub width: u16,
    pub channels: u32,
}

#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct LayerRecord {
    pub kind: u8,
    pub kernel: u8,
    pub stride: u8,
    pub padding: u8,
    /// The input value that stands for zero.
    pub zero_point: u8,
    /// 1 if it writes an output of the model: 16 bits a value, channels innermost.
    pub wide: u8,
    /// If not 0, it starts a [`Fusion`] with this many output rows in a strip.
    pub strip_rows: u16,
    /// Of the input.
    pub height: u16,
    pub width: u16,
    pub channels: u16,
    pub output_channels: u16,
    /// Arena offsets. `other` is the second input of an add.
    pub input: u32,
    pub other: u32,
    pub output: u32,
    /// File offset of, for each level, an [`Extent`] and [`Self::parameter_words`] words.
    pub levels: u32,
    pub weights: Span,
    /// How many of the weights' bytes are NestedCSR groups.
    pub group_bytes: u32,
}

/// Followed, for each head, by the width and height of each of a cell's anchors.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct DetectorRecord {
    /// In a cell.
    pub anchors: u32,
    pub centre_variance: f32,
    pub size_variance: f32,
}

/// How much of a layer one level uses.
#[derive(Clone, Copy, Debug, Default)]
#[repr(C)]
pub struct Extent {
    pub channels: u16,
    pub output_channels: u16,
    pub weights: u32,
}

macro_rules! coded {
    ($(#[$doc:meta])* $name:ident { $($(#[$note:meta])* $variant:ident = $code:literal, $text:literal;)* }) => {
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq)]
        #[non_exhaustive]
        #[repr(u8)]
        pub enum $name {
            $($(#[$note])* $variant = $code,)*
        }

        impl $name {
            pub fn from_code(code: u8) -> Option<Self> {
                match code {
                    $($code => Some(Self::$variant),)*
                    _ => None,
                }
            }

            pub fn name(self) -> &'static str {
                match self {
                    $(Self::$variant => $text,)*
                }
            }
        }
    };
}

coded! {
    LayerKind {
        Dense = 0, "dense";
        Sparse = 1, "sparse";
        Depthwise = 2, "depthwise";
        Add = 3, "add";
        MaxPool = 4, "max-pool";
        GlobalAveragePool = 5, "global-average-pool";
        GlobalMaxPool = 6, "global-max-pool";
    }
}

coded! {
    /// How training brought images to the input's size. The device should do the same.
    #[derive(Default)]
    Resize {
        /// Scale to cover the input, and keep the centre.
        #[default]
        Crop = 0, "crop";
        /// Scale to fit inside the input, and centre it between black bars.
        Fit = 1, "fit";
        /// Scale each side separately.
        Stretch = 2, "stretch";
    }
}

coded! {
    Task {
        Classification = 0, "classification";
        Detection = 1, "detection";
    }
}
