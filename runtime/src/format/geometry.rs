//! The sizes that follow from a layer's record. The planner and the kernels both ask here.

use super::{LayerKind, LayerRecord};

/// The output pixels that a convolution works on at once.
pub const TILE: usize = 8;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Shape {
    pub height: usize,
    pub width: usize,
    pub channels: usize,
}

impl Shape {
    #[inline]
    pub fn pixels(self) -> usize {
        self.height * self.width
    }

    #[inline]
    pub fn elements(self) -> usize {
        self.pixels() * self.channels
    }

    /// In the arena a tensor is one plane of bytes for each channel, this many bytes apart.
    #[doc(hidden)]
    #[inline]
    pub fn pitch(self) -> usize {
        self.pixels().next_multiple_of(4)
    }

    #[doc(hidden)]
    #[inline]
    pub fn arena_bytes(self) -> usize {
        self.pitch() * self.channels
    }
}

/// A convolution's scratch memory, as offsets in bytes. The patch is at 0.
#[derive(Clone, Copy, Debug)]
pub struct ConvScratch {
    /// The level's bias, multiplier and blocks for each row of the matrix.
    pub schedule: usize,
    /// The padded and widened input rows that the current output row reads.
    pub band: usize,
    /// The words in one phase of one row of the band: a stride of `s` splits a row in `s` phases.
    pub phase: usize,
    /// A wide layer's values, before they are put in order.
    pub wide: usize,
    pub end: usize,
}

/// A depthwise layer's scratch memory. One padded plane of 16-bit values is at 0.
#[derive(Clone, Copy, Debug)]
pub struct DepthwiseScratch {
    /// Values in a padded row.
    pub row: usize,
    /// The byte offset of an output plane whose rows are filled up to whole words.
    pub staged: usize,
    pub end: usize,
}

impl LayerRecord {
    #[inline]
    pub fn kind(&self) -> LayerKind {
        LayerKind::from_code(self.kind).unwrap_or(LayerKind::Dense)
    }

    #[inline]
    pub fn input_shape(&self) -> Shape {
        Shape {
            height: self.height.into(),
            width: self.width.into(),
            channels: self.channels.into(),
        }
    }

    /// Kernel size, stride and padding.
    #[inline]
    pub fn window(&self) -> (usize, usize, usize) {
        (self.kernel.into(), usize::from(self.stride).max(1), self.padding.into())
    }

    #[inline]
    pub fn output_shape(&self) -> Shape {
        let (kernel, stride, padding) = self.window();
        let side = |input: u16| match self.kind() {
            LayerKind::GlobalAveragePool | LayerKind::GlobalMaxPool => 1,
            _ => (usize::from(input) + 2 * padding - kernel) / stride + 1,
        };
        Shape {
            height: side(self.height),
            width: side(self.width),
            channels: self.output_channels.into(),
        }
    }

    pub fn output_bytes(&self) -> usize {
        let shape = self.output_shape();
        if self.wide == 0 { shape.arena_bytes() } else { 2 * shape.elements() }
    }

    /// The words that each level stores: a [`Rescale`](super::Rescale) for each channel of a
    /// convolution, the factors and bias of an add, or the factor of an average.
    #[inline]
    pub fn parameter_words(&self) -> usize {
        match self.kind() {
            LayerKind::Dense | LayerKind::Sparse | LayerKind::Depthwise => {
                self.output_channels.into()
            }
            LayerKind::Add => 2,
            LayerKind::GlobalAveragePool => 1,
            LayerKind::MaxPool | LayerKind::GlobalMaxPool => 0,
        }
    }

    /// The pairs of columns in a convolution's matrix that the first `channels` take up.
    ///
    /// Two channels make a pair for each tap. An odd last channel pairs its taps along each row.
    #[inline]
    pub fn pairs(&self, channels: usize) -> usize {
        let kernel = usize::from(self.kernel);
        kernel * (channels / 2 * kernel + channels % 2 * kernel.div_ceil(2))
    }

    /// The pair of columns, and the half of it, for `channel` at row `y` and column `x` of the kernel.
    pub fn column(&self, y: usize, x: usize, channel: usize) -> (usize, usize) {
        let kernel = usize::from(self.kernel);
        let first = self.pairs(channel & !1);
        if channel | 1 < self.channels.into() {
            (first + y * kernel + x, channel % 2)
        } else {
            (first + y * kernel.div_ceil(2) + x / 2, x % 2)
        }
    }

    /// Whether a convolution's patches are simply its input's pixels.
    #[inline]
    pub fn is_pointwise(&self) -> bool {
        self.window() == (1, 1, 0) && self.input != super::IMAGE
    }

    #[inline]
    pub fn conv_scratch(&self) -> ConvScratch {
        let (kernel, stride, padding) = self.window();
        let (channels, rows) = (usize::from(self.channels), usize::from(self.output_channels));
        let schedule = self.pairs(channels) * TILE * 4;
        let band = schedule
            + match self.kind() {
                LayerKind::Sparse => rows * crate::kernels::SPARSE_ROW_WORDS * 4,
                _ => rows.div_ceil(2) * size_of::<crate::kernels::DenseRows>(),
            };
        let phase = (usize::from(self.width) + 2 * padding).div_ceil(stride);
        let band_words = kernel * channels.div_ceil(2) * stride * phase;
        let wide = band + if self.is_pointwise() { 0 } else { band_words * 4 };
        ConvScratch { schedule, band, phase, wide, end: wide + usize::from(self.wide) * rows * 16 }
    }

    #[inline]
    pub fn depthwise_scratch(&self) -> DepthwiseScratch {
        let (kernel, stride, padding) = self.window();
        let output = self.output_shape();
        let across = output.width.next_multiple_of(4);
        let row = ((across - 1) * stride + kernel).max(usize::from(self.width) + 2 * padding);
        let row = row.next_multiple_of(2);
        let staged = 2 * row * (usize::from(self.height) + 2 * padding);
        let staged_bytes = if across == output.width { 0 } else { across * output.height };
        DepthwiseScratch { row, staged, end: staged + staged_bytes }
    }

    /// The bytes at the start of the arena that it uses while it runs.
    pub fn scratch_bytes(&self) -> usize {
        match self.kind() {
            LayerKind::Dense | LayerKind::Sparse => self.conv_scratch().end,
            LayerKind::Depthwise => self.depthwise_scratch().end,
            _ => 0,
        }
    }
}
