//! The order in which layers run: each whole, or three together over strips of rows.

use super::{LayerKind, LayerRecord, Shape};

/// Where a part's pixels lie in a tensor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct View {
    /// The bytes before them in each plane.
    pub skip: usize,
    /// The bytes from one plane to the next.
    pub pitch: usize,
}

impl View {
    #[inline]
    pub fn whole(shape: Shape) -> Self {
        Self { skip: 0, pitch: shape.pitch() }
    }
}

/// The pixels of a layer that are computed in one go.
#[derive(Clone, Copy, Debug)]
pub struct Part {
    pub from: Shape,
    pub to: Shape,
    pub input: View,
    pub output: View,
    /// The rows of padding above `from`.
    pub top: usize,
}

impl Part {
    #[inline]
    pub fn whole(record: &LayerRecord) -> Self {
        let (from, to, top) = (record.input_shape(), record.output_shape(), record.padding.into());
        Self { from, to, input: View::whole(from), output: View::whole(to), top }
    }

    /// The part at a level that uses only these channels of the input and the output.
    #[inline]
    pub fn narrowed(mut self, from: u16, to: u16) -> Self {
        (self.from.channels, self.to.channels) = (from.into(), to.into());
        self
    }
}

/// How the DSP kernels run a part of a 3x3 depthwise layer with a padding of 1. The compiler's cost
/// model asks too.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum DepthwisePath {
    /// Planes with a side of 1, 2 or 4. Most of their windows hang over the edge, and skip it.
    Square(usize),
    /// A stride of 2 over rows of whole words, with no padding below them.
    Halving,
    /// From a padded copy of each plane.
    Padded,
}

impl DepthwisePath {
    #[inline]
    pub fn of(part: &Part, stride: usize, zero_point: u8) -> Self {
        let Part { from, to, input, output, top } = *part;
        let whole = top == 1 && (input, output) == (View::whole(from), View::whole(to));
        match (from.height, from.width, zero_point) {
            (1, 1, 0) | (2, 2, 0) | (4, 4, 0) if whole => Self::Square(from.width),
            (_, _, 0)
                if stride == 2 && from.width % 4 == 0 && 2 * to.height < from.height + top =>
            {
                Self::Halving
            }
            _ => Self::Padded,
        }
    }
}

/// A 1x1 convolution, a 3x3 depthwise one and another 1x1 that run a strip of rows at a time. The
/// wide tensors between them never exist in full: one buffer holds the current strip.
#[derive(Clone, Copy, Debug)]
pub struct Fusion {
    /// Of the output, in a strip.
    rows: usize,
    stride: usize,
    /// The depthwise layer's input and output.
    from: Shape,
    to: Shape,
}

impl Fusion {
    pub const LAYERS: usize = 3;
    /// A strip's rows are a multiple of this, so that its output starts at a whole word.
    pub const ROW_STEP: usize = 4;

    /// `None` unless the layers, which must have valid shapes, can run in strips of `rows`.
    pub fn new(layers: &[LayerRecord; Self::LAYERS], rows: usize) -> Option<Self> {
        let [expand, depthwise, project] = layers;
        let is_pointwise = |layer: &LayerRecord| {
            matches!(layer.kind(), LayerKind::Dense | LayerKind::Sparse)
                && layer.is_pointwise()
                && layer.wide == 0
        };
        let (from, to) = (depthwise.input_shape(), depthwise.output_shape());
        let fits = is_pointwise(expand)
            && is_pointwise(project)
            && depthwise.kind() == LayerKind::Depthwise
            && matches!(depthwise.window(), (3, 1 | 2, 1))
            && (expand.output_shape(), project.input_shape()) == (from, to)
            && rows > 0
            && rows.is_multiple_of(Self::ROW_STEP);
        fits.then_some(Self { rows, stride: depthwise.window().1, from, to })
    }

    /// The fusion that starts with the first of `layers`, if one does.
    #[inline]
    pub fn starting(layers: &[LayerRecord]) -> Option<Self> {
        let layers = layers.first_chunk().filter(|layers| layers[0].strip_rows != 0)?;
        Self::new(layers, layers[0].strip_rows.into())
    }

    /// A strip may start up to three pixels early, at a whole word of the input.
    fn pitch(self) -> usize {
        let rows = ((self.rows - 1) * self.stride + 3).min(self.from.height);
        (rows * self.from.width + 3).next_multiple_of(4)
    }

    pub fn buffer_bytes(self) -> usize {
        self.pitch() * self.from.channels
    }

    /// The layers' parts in the strip that starts at output row `first`.
    fn strip(self, first: usize) -> [Part; Self::LAYERS] {
        let Self { stride, from, to, .. } = self;
        let rows = self.rows.min(to.height - first);
        let start = (first * stride).saturating_sub(1);
        let end = ((first + rows - 1) * stride + 2).min(from.height);
        let early = start * from.width % 4;
        let buffer = View { skip: 0, pitch: self.pitch() };
        let run = Shape { height: 1, width: early + (end - start) * from.width, ..from };
        let input = View { skip: start * from.width - early, pitch: from.pitch() };
        let output = View { skip: first * to.width, pitch: to.pitch() };
        let (from, to) = (Shape { height: end - start, ..from }, Shape { height: rows, ..to });
        let top = usize::from(first == 0);
        [
            Part { from: run, to: run, input, output: buffer, top: 0 },
            Part { from, to, input: View { skip: early, ..buffer }, output: buffer, top },
            Part { from: to, to, input: buffer, output, top: 0 },
        ]
    }
}

/// Visits each part in turn, with the index of its layer. Its channels are yet to be
/// [`narrowed`](Part::narrowed) to a level's.
pub fn for_each_part(layers: &[LayerRecord], visit: &mut dyn FnMut(usize, &Part)) {
    let mut index = 0;
    while let Some(rest @ [layer, ..]) = layers.get(index..) {
        if let Some(fusion) = Fusion::starting(rest) {
            for first in (0..fusion.to.height).step_by(fusion.rows) {
                (index..).zip(&fusion.strip(first)).for_each(|(index, part)| visit(index, part));
            }
            index += Fusion::LAYERS;
        } else {
            visit(index, &Part::whole(layer));
            index += 1;
        }
    }
}
