//! A convolution's integers at one level, decoded from the model file.

use nestling_runtime::format::nested_csr::Reader;
use nestling_runtime::format::{LayerRecord, Rescale};
use nestling_runtime::{Layer, LayerKind};

/// One output channel.
pub(super) struct Row {
    record: LayerRecord,
    /// In the file's order of columns.
    weights: Vec<i8>,
    pub rescale: Rescale,
}

impl Row {
    pub fn weight(&self, y: usize, x: usize, channel: usize) -> i8 {
        if self.record.kind() == LayerKind::Depthwise {
            return self.weights[y * usize::from(self.record.kernel) + x];
        }
        let (pair, half) = self.record.column(y, x, channel);
        self.weights[2 * pair + half]
    }
}

/// The output channels of `layer` that `level` uses. `None` if it is not a convolution.
pub(super) fn rows(layer: &Layer, level: usize, levels: usize) -> Option<Vec<Row>> {
    let (record, bytes) = (*layer.record(), layer.weights());
    let (extent, words) = layer.level(level)?;
    let columns = 2 * record.pairs(record.channels.into());
    let mut sparse = Reader::new(bytes, record.group_bytes as usize, levels)?;
    let row = |(index, &word): (usize, &u32)| {
        let weights = match record.kind() {
            LayerKind::Depthwise => {
                let taps = usize::from(record.kernel).pow(2);
                bytes.chunks(taps).nth(index)?.iter().map(|&byte| byte as i8).collect()
            }
            // Rows go in twos, with their weights interleaved.
            LayerKind::Dense => {
                let both = bytes.chunks(2 * columns).nth(index / 2)?;
                both[index % 2..].iter().step_by(2).map(|&byte| byte as i8).collect()
            }
            LayerKind::Sparse => {
                let mut weights = vec![0i8; columns];
                for (pair, block) in sparse.row(level)? {
                    let kept = weights.chunks_mut(2).nth(usize::try_from(pair).ok()?)?;
                    // A block of zeros bridges a long gap, and may land on a block that is kept.
                    kept.iter_mut()
                        .zip(block)
                        .for_each(|(sum, part)| *sum = sum.wrapping_add(part));
                }
                weights
            }
            _ => return None,
        };
        Some(Row { record, weights, rescale: Rescale::unpack(word) })
    };
    words.iter().enumerate().take(extent.output_channels.into()).map(row).collect()
}
