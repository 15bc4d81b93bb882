//! One layer of a loaded model.

use crate::format::{Extent, LayerRecord, Record};
use crate::{LayerKind, Shape};

#[derive(Clone, Copy)]
pub struct Layer<'a> {
    pub(crate) file: &'a [u8],
    pub(crate) record: &'a LayerRecord,
    pub(crate) name: &'a str,
    pub(crate) levels: usize,
}

impl<'a> Layer<'a> {
    pub fn name(&self) -> &'a str {
        self.name
    }

    pub fn kind(&self) -> LayerKind {
        self.record.kind()
    }

    pub fn input(&self) -> Shape {
        self.record.input_shape()
    }

    pub fn output(&self) -> Shape {
        self.record.output_shape()
    }

    /// Multiply-accumulates at `level`, padding included. 0 for a level that the model lacks.
    pub fn macs(&self, level: usize) -> u64 {
        let weights = self.level(level).map_or(0, |(extent, _)| extent.weights);
        u64::from(weights) * self.output().pixels() as u64
    }

    /// The layer as the file has it, for tools that convert a model.
    #[doc(hidden)]
    pub fn record(&self) -> &'a LayerRecord {
        self.record
    }

    /// The encoded weights.
    #[doc(hidden)]
    pub fn weights(&self) -> &'a [u8] {
        self.record.weights.of(self.file).unwrap_or_default()
    }

    /// How much of the layer `level` uses, and its parameter words.
    #[doc(hidden)]
    #[inline]
    pub fn level(&self, level: usize) -> Option<(Extent, &'a [u32])> {
        if level >= self.levels {
            return None;
        }
        let words = self.record.parameter_words();
        let skipped = level * (size_of::<Extent>() + 4 * words);
        let bytes = self.file.get(self.record.levels as usize..)?.get(skipped..)?;
        Some((Extent::table(bytes, 0, 1)?[0], u32::table(bytes, size_of::<Extent>(), words)?))
    }
}
