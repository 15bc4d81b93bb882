//! CPU kernels for training, on plain slices.
//!
//! Tensors are laid out `[group][channel][row][column][16 images]`. A vector then holds one pixel of
//! 16 images, so no kernel depends on a layer's width or height being round, and a sparse layer
//! skips a pruned block with no loss of vector width.
//!
//! Memory traffic costs more than arithmetic in these small networks. A convolution therefore
//! stores only its raw sums, and whoever reads them applies the batch norm and activation
//! ([`Source`]).

mod conv_backward;
mod conv_forward;
mod depthwise;
mod elementwise;
mod norm;
mod partition;
mod patches;
mod simd;

pub use elementwise::{max_pool, max_pool_backward, sum};
pub use norm::{Moments, Upstream};
pub use simd::InstructionSet;

use nestling_compiler::graph::Conv;
use simd::Simd;

/// Images that travel together through every kernel.
pub const LANES: usize = 16;

/// One value for each image of a group.
pub type Lane = [f32; LANES];

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Dims {
    pub groups: usize,
    pub channels: usize,
    pub height: usize,
    pub width: usize,
}

impl Dims {
    fn plane(self) -> usize {
        self.height * self.width
    }

    fn group(self) -> usize {
        self.channels * self.plane()
    }

    /// The output of `conv` with `channels` filters.
    pub fn after(self, conv: Conv, channels: usize) -> Self {
        Self {
            channels,
            height: conv.output_size(self.height),
            width: conv.output_size(self.width),
            ..self
        }
    }

    pub fn pooled(self) -> Self {
        Self { height: self.height / 2, width: self.width / 2, ..self }
    }

    fn plane_of(self, data: &[Lane], group: usize, channel: usize) -> &[Lane] {
        &data[(group * self.channels + channel) * self.plane()..][..self.plane()]
    }
}

/// A tensor whose values are `clamp(raw * scale + shift, range)`, by channel.
#[derive(Clone, Copy)]
pub struct Source<'a> {
    pub raw: &'a [Lane],
    pub dims: Dims,
    pub scale: &'a [f32],
    pub shift: &'a [f32],
    pub range: (f32, f32),
}

/// One channel of a [`Source`], in registers.
#[derive(Clone, Copy)]
struct Reader<S> {
    scale: S,
    shift: S,
    low: S,
    high: S,
}

impl<'a> Source<'a> {
    #[inline(always)]
    fn reader<S: Simd>(&self, channel: usize) -> Reader<S> {
        Reader {
            scale: S::splat(self.scale[channel]),
            shift: S::splat(self.shift[channel]),
            low: S::splat(self.range.0),
            high: S::splat(self.range.1),
        }
    }

    fn plane(&self, group: usize, channel: usize) -> &'a [Lane] {
        self.dims.plane_of(self.raw, group, channel)
    }
}

impl<S: Simd> Reader<S> {
    /// The operands are ordered so that a NaN gets through, and divergence shows in the loss.
    #[inline(always)]
    fn read(self, raw: &Lane) -> S {
        self.high.min(self.low.max(S::load(raw).mul_add(self.scale, self.shift)))
    }

    /// `gradient` where the clamp lets `raw` through, and zero elsewhere.
    #[inline(always)]
    fn gate(self, raw: S, gradient: S) -> S {
        gradient.where_between(self.low, raw.mul_add(self.scale, self.shift), self.high)
    }
}

/// A convolution's weights, a row for each output channel.
#[derive(Clone, Copy)]
pub struct Filters<'a> {
    pub conv: Conv,
    pub rows: usize,
    pub weights: &'a [f32],
    /// 1 for each weight in use and 0 for the rest, which cost no time. Ignored if depthwise.
    pub mask: Option<&'a [f32]>,
}

/// Writes the convolution's raw sums to `output` and returns their statistics by channel.
pub fn convolve(input: Source, filters: Filters, output: &mut [Lane]) -> Moments {
    let dims = input.dims.after(filters.conv, filters.rows);
    let sums = if filters.conv.depthwise {
        depthwise::forward(input, filters, output)
    } else {
        conv_forward::forward(input, filters, output)
    };
    Moments::from_sums(&sums, dims)
}

/// The gradients of a convolution's parameters.
pub struct Gradients {
    /// Zero where the mask is.
    pub weights: Vec<f32>,
    /// Of every channel's gamma, then of every channel's beta.
    pub affine: Vec<f32>,
}

/// Propagates `upstream` through the activation, the batch norm and the convolution.
/// `input_gradient` is with respect to the input's values, not its raw sums.
pub fn convolve_backward(
    input: Source,
    filters: Filters,
    upstream: Upstream,
    input_gradient: Option<&mut [Lane]>,
) -> Gradients {
    let channels = upstream.channels();
    let backward =
        if filters.conv.depthwise { depthwise::backward } else { conv_backward::backward };
    let weights = backward(input, filters, upstream, &channels, input_gradient);
    let affine = channels
        .iter()
        .map(|channel| channel.gamma)
        .chain(channels.iter().map(|channel| channel.beta));
    Gradients { weights, affine: affine.collect() }
}
