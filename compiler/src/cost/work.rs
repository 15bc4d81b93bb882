//! Counts the turns of the loops in the runtime's operators and DSP kernels.

use nestling_runtime::LayerKind;
use nestling_runtime::format::nested_csr::GROUP;
use nestling_runtime::format::{DepthwisePath, IMAGE, LayerRecord, Part, TILE};

use super::Load;
use crate::anchors::BOX_OFFSETS;

/// Named counts, which a layer's instructions are linear in.
#[derive(Clone, Debug, Default)]
pub struct Work(Vec<(&'static str, f64)>);

impl Work {
    /// A name may come more than once.
    pub fn counts(&self) -> impl Iterator<Item = (&'static str, f64)> {
        self.0.iter().copied().filter(|&(_, count)| count > 0.0)
    }

    fn add<const N: usize>(&mut self, times: usize, counts: [(&'static str, usize); N]) {
        self.0.extend(counts.map(|(name, count)| (name, times as f64 * count as f64)));
    }

    /// Decoding depends on the image. An untrained network, which is sure of nothing, gives it more
    /// to do than a trained one.
    pub(super) fn boxes(records: &[LayerRecord], classes: usize) -> Self {
        let outputs = records.iter().filter(|record| record.wide != 0);
        let values: usize = outputs.map(|record| record.output_shape().elements()).sum();
        let mut work = Self::default();
        work.add(values / (classes + 1 + BOX_OFFSETS), [("anchor", 1), ("anchor class", classes)]);
        work.add(1, [("suppression", 1)]);
        work
    }

    pub(super) fn add_part(&mut self, record: &LayerRecord, part: &Part, load: &Load) {
        let part = part.narrowed(load.extent.channels, load.extent.output_channels);
        let (from, to) = (part.from, part.to);
        self.add(1, [("part", 1)]);
        match record.kind() {
            LayerKind::Dense | LayerKind::Sparse => self.convolution(record, &part, load),
            LayerKind::Depthwise => self.depthwise(record, &part),
            LayerKind::Add => self.add(to.channels, [("add word", to.pitch() / 4)]),
            LayerKind::MaxPool => {
                self.add(to.channels * to.height, [("pool row", 1), ("pool output", to.width)]);
            }
            _ => self.add(to.channels, [("global plane", 1), ("global word", from.pitch() / 4)]),
        }
    }

    fn convolution(&mut self, record: &LayerRecord, part: &Part, load: &Load) {
        let (pixels, rows) = (part.to.pixels(), part.to.channels);
        let (pairs, fours) = (record.pairs(part.from.channels), pixels.div_ceil(4));
        self.add(1, [("convolution", 1), ("tile", pixels.div_ceil(TILE))]);
        match record.is_pointwise() {
            true => self.add(pairs, [("widen 8", fours / 2), ("widen 4", fours % 2)]),
            false => self.band(record, part),
        }
        self.add(record.wide.into(), [("wide value", pixels * rows)]);
        if record.kind() == LayerKind::Dense {
            let counts = [("dense rows", 1), ("dense sums", fours), ("dense pair", fours * pairs)];
            self.add(rows.div_ceil(2), counts);
            return self.add(fours, [("dense call", 1)]);
        }

        // A row's blocks go in groups. Those left over are unpacked first, and run one by one.
        let Load { blocks, filled_rows, .. } = *load;
        let singles = blocks.min(filled_rows * (GROUP - 1) as f64 / 2.0);
        self.0.extend([("sparse row", rows as f64), ("sparse single", singles)]);
        let eights = if record.wide == 0 { fours / 2 } else { 0 };
        for (tiles, names) in [
            (eights, ["sparse 8 row", "sparse 8 filled row", "sparse 8 single", "sparse 8 block"]),
            (
                fours - 2 * eights,
                ["sparse 4 row", "sparse 4 filled row", "sparse 4 single", "sparse 4 block"],
            ),
        ] {
            let counts = [rows as f64, filled_rows, singles, blocks];
            self.0.extend(names.into_iter().zip(counts.map(|count| count * tiles as f64)));
        }
    }

    fn band(&mut self, record: &LayerRecord, part: &Part) {
        let (Part { from, to, .. }, (kernel, stride, _)) = (*part, record.window());
        let (lines, odd) = (from.channels / 2, from.channels % 2);
        self.add(kernel, [("band blank", (lines + odd) * from.width)]);
        self.add(to.height, [("band row", 1)]);

        let planar = record.input != IMAGE || from.channels == 1;
        let fours = if planar && stride <= 2 { from.width / 4 } else { 0 };
        let bytewise = from.width - 4 * fours;
        let words = lines * bytewise + odd * from.width.div_ceil(2 - stride % 2);
        let passes = lines * bytewise.min(stride) + odd;
        self.add(from.height, [("band input row", 1), ("band word", words), ("band pass", passes)]);
        self.add(from.height * lines, [("band line", fours.min(1)), ("band four", fours)]);

        // Tiles run on from one row to the next, and are cut into runs where they do.
        let cut = |y: usize| {
            let first = ((TILE - y * to.width % TILE) % TILE).min(to.width);
            let rest = to.width - first;
            (rest / TILE, first.min(1) + (rest % TILE).min(1))
        };
        let (whole, short) = (0..to.height).map(cut).fold((0, 0), |a, b| (a.0 + b.0, a.1 + b.1));
        let three = if (kernel, stride) == (3, 1) && lines > 0 { whole } else { 0 };
        self.add(whole + short, [("run", 1), ("tap", odd * kernel * kernel.div_ceil(2))]);
        self.add(three, [("three taps call", 1), ("three taps line", lines)]);
        self.add((whole - three) * lines, [("tap", kernel * kernel)]);
        self.add(short * lines, [("short tap", kernel * kernel)]);
    }

    fn depthwise(&mut self, record: &LayerRecord, part: &Part) {
        let (Part { from, to, .. }, (kernel, stride, padding)) = (*part, record.window());
        if !matches!((kernel, stride, padding), (3, 1 | 2, 1)) {
            let taps = to.pixels() * kernel * kernel;
            return self.add(to.channels, [("window input", from.pixels()), ("window tap", taps)]);
        }
        match (DepthwisePath::of(part, stride, record.zero_point), stride) {
            (DepthwisePath::Square(4), 1) => self.add(to.channels, [("plane 4x4", 1)]),
            (DepthwisePath::Square(4), _) => self.add(to.channels, [("plane 4x4 to 2x2", 1)]),
            (DepthwisePath::Square(2), 1) => self.add(to.channels, [("plane 2x2", 1)]),
            (DepthwisePath::Square(2), _) => self.add(to.channels, [("plane 2x2 to 1x1", 1)]),
            (DepthwisePath::Square(_), _) => self.add(to.channels, [("plane 1x1", 1)]),
            (DepthwisePath::Halving, _) => self.add(
                to.channels,
                [("halving plane", 1), ("halving row", to.height), ("halving output", to.pixels())],
            ),
            (DepthwisePath::Padded, _) => {
                let (words, spare) = (from.width / 4, (from.width % 4).min(1));
                let across = to.width.div_ceil(4);
                let overruns = to.pixels() - to.width + 4 * across > to.pitch();
                let staged = if overruns { to.pitch() / 4 } else { 0 };
                let sweep = if stride == 1 { "sweep word" } else { "strided sweep word" };
                self.add(to.channels, [("padded plane", 1), ("staged word", staged)]);
                let counts = [("padded row", 1), ("padded word", words), ("padded spare", spare)];
                self.add(to.channels * from.height, counts);
                self.add(to.channels * to.height, [("sweep row", 1), (sweep, across)]);
            }
        }
    }
}
