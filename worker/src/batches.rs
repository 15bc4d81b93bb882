//! Batches, each a pure function of the seed and the step, so a resumed run sees the same ones.

use nestling_api::dataset::{Resize, Split};
use nestling_compiler::trained::Normalisation;
use rand::seq::SliceRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::error::Result;
use crate::loss::Labels;
use crate::recipe::Recipe;
use crate::samples::{Sample, Samples};
use crate::{augment, detection};

pub(crate) struct Batch {
    /// Normalised, in the operators' layout.
    pub images: Vec<f32>,
    pub labels: Labels,
}

pub(crate) struct Batches<'a> {
    pub samples: &'a Samples<'a>,
    pub normalisation: Normalisation,
    /// Every anchor of a detector; none for a classifier.
    pub anchors: Vec<[f32; 4]>,
    pub size: usize,
    pub lanes: usize,
    pub seed: u64,
}

/// Independent streams of random numbers from one seed.
#[derive(Clone, Copy)]
enum Stream {
    Order = 1,
    Augmentation,
    Flips,
}

/// Whole batches only, but at least one: a split smaller than a batch is gone through repeatedly.
pub(crate) fn steps_per_epoch(images: usize, batch_size: usize) -> usize {
    (images / batch_size).max(1)
}

impl Batches<'_> {
    fn random(&self, stream: Stream, index: usize) -> ChaCha8Rng {
        let mut random = ChaCha8Rng::seed_from_u64(self.seed);
        random.set_stream((stream as u64) << 56 | index as u64);
        random
    }

    pub fn per_epoch(&self) -> usize {
        steps_per_epoch(self.samples.len(Split::Train), self.size)
    }

    /// The training images of each of an epoch's steps.
    pub fn order(&self, epoch: usize) -> Vec<Vec<usize>> {
        let mut order: Vec<usize> = (0..self.samples.len(Split::Train)).collect();
        order.shuffle(&mut self.random(Stream::Order, epoch));
        let mut order = order.into_iter().cycle();
        (0..self.per_epoch()).map(|_| order.by_ref().take(self.size).collect()).collect()
    }

    /// The augmented batches from step `first` to the recipe's last.
    pub fn training<'a>(
        &'a self,
        recipe: &'a Recipe,
        first: usize,
    ) -> impl Iterator<Item = Result<Batch>> + 'a {
        let per_epoch = self.per_epoch();
        let steps =
            (first / per_epoch..).flat_map(|epoch| self.order(epoch)).skip(first % per_epoch);
        (first..recipe.steps).zip(steps).map(move |(step, indices)| {
            let mut random = self.random(Stream::Augmentation, step);
            let samples = indices
                .into_iter()
                .map(|index| self.augmented(index, step / per_epoch, recipe, &mut random));
            let samples = samples.collect::<Result<Vec<_>>>()?;
            Ok(Batch { images: self.images(&samples), labels: self.labels(&samples) })
        })
    }

    fn augmented(
        &self,
        index: usize,
        epoch: usize,
        recipe: &Recipe,
        random: &mut ChaCha8Rng,
    ) -> Result<Sample> {
        let mut sample;
        if self.anchors.is_empty() {
            sample = self.samples.get(Split::Train, index)?;
            if recipe.jitter {
                augment::zoom(&mut sample.image, random);
                augment::recolour(&mut sample.image, 0.3, random);
            }
            augment::shift(&mut sample.image, recipe.shift, random);
        } else {
            let (stored, input) = (self.samples.stored(Split::Train, index)?, self.samples.input);
            // The device shows a fitted image between black bars, so training must too.
            let fitted = self.samples.resize == Resize::Fit;
            let fill = if fitted { 0 } else { self.normalisation.mean[0] };
            sample = augment::reframe(stored, [input.height, input.width], fill, random);
            augment::recolour(&mut sample.image, 0.3, random);
        }
        // Each image is mirrored in every other epoch, which shows both sides sooner than chance would.
        if recipe.flip
            && self.random(Stream::Flips, index).random::<bool>() == epoch.is_multiple_of(2)
        {
            augment::mirror(&mut sample);
        }
        Ok(sample)
    }

    fn labels(&self, samples: &[Sample]) -> Labels {
        let mut labels = Labels::default();
        for sample in samples {
            if self.anchors.is_empty() {
                labels.classes.push(sample.class);
            } else {
                detection::match_boxes(&self.anchors, &sample.boxes, &mut labels);
            }
        }
        labels
    }

    /// The samples' normalised pixels, followed by blank images up to a full batch.
    pub fn images(&self, samples: &[Sample]) -> Vec<f32> {
        let (input, lanes) = (self.samples.input, self.lanes);
        let mut values = vec![0.0; self.size * input.elements()];
        for (group, samples) in
            values.chunks_mut(lanes * input.elements()).zip(samples.chunks(lanes))
        {
            for (channel, plane) in group.chunks_mut(lanes * input.pixels()).enumerate() {
                let mean = f32::from(self.normalisation.mean[channel]);
                let scale = self.normalisation.deviation[channel].recip();
                for (pixel, values) in plane.chunks_exact_mut(lanes).enumerate() {
                    for (value, sample) in values.iter_mut().zip(samples) {
                        *value = (f32::from(sample.image.pixels[pixel * input.channels + channel])
                            - mean)
                            * scale;
                    }
                }
            }
        }
        values
    }
}
