//! What a run leaves in the arena.

use crate::Shape;
use crate::format::OutputRecord;

/// A model's outputs. They have 16 bits, so that near ties between classes are still told apart.
#[derive(Clone, Copy, Debug)]
pub struct Outputs<'a> {
    pub(crate) values: &'a [i16],
    pub(crate) records: &'a [OutputRecord],
    pub(crate) scales: &'a [f32],
}

#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct OutputTensor<'a> {
    pub shape: Shape,
    /// A value times this is what the float network gives.
    pub scale: f32,
    /// Row by row, with the channels innermost.
    pub values: &'a [i16],
}

impl<'a> Outputs<'a> {
    /// All the tensors, one after another. For a classifier, one logit for each class.
    pub fn values(&self) -> &'a [i16] {
        self.values
    }

    /// [`Self::values`], little-endian.
    pub fn bytes(&self) -> &'a [u8] {
        // SAFETY: the bytes of initialised integers are initialised.
        unsafe { core::slice::from_raw_parts(self.values.as_ptr().cast(), 2 * self.values.len()) }
    }

    pub fn tensors(&self) -> impl Iterator<Item = OutputTensor<'a>> + Clone + use<'a> {
        self.records.iter().zip(self.scales).scan(self.values, |rest, (record, &scale)| {
            let shape = record.shape();
            Some(OutputTensor { shape, scale, values: rest.split_off(..shape.elements())? })
        })
    }

    /// The class with the greatest logit; of equals, the first.
    pub fn top1(&self) -> usize {
        let best = self.values.iter().enumerate().rev().max_by_key(|&(_, value)| value);
        best.map_or(0, |(class, _)| class)
    }

    /// How far the best logit leads the next, in the float network's units.
    pub fn margin(&self) -> f32 {
        let (best, next) = self.values.iter().fold((i16::MIN, i16::MIN), |(best, next), &value| {
            (best.max(value), next.max(best.min(value)))
        });
        f32::from(best.abs_diff(next)) * self.scales.first().unwrap_or(&0.0)
    }
}
