//! A dataset as one job sees it: its chosen classes, at its input size.

use nestling_api::dataset::{DatasetTask, LabelledBox, Resize, Split};
use nestling_api::spec::JobSpec;
use nestling_compiler::graph::Shape;
use nestling_compiler::trained::Normalisation;
use nestling_datasets::{Dataset, Image, View, resize};

use crate::error::{Result, WorkerError};

/// An image with its label or its boxes, in the job's numbering of classes.
pub(crate) struct Sample {
    pub image: Image,
    pub class: usize,
    pub boxes: Vec<LabelledBox>,
    /// What the network sees of the stored image.
    pub view: View,
}

pub(crate) struct Samples<'a> {
    dataset: &'a Dataset,
    pub input: Shape,
    pub resize: Resize,
    pub classes: Vec<String>,
    /// For each of the dataset's classes, its place among the job's.
    places: Vec<Option<usize>>,
    /// For each split, the dataset's indices of the images in use.
    indices: [Vec<u32>; 3],
}

impl<'a> Samples<'a> {
    pub fn new(dataset: &'a Dataset, spec: &JobSpec) -> Result<Self> {
        let classes = spec.classes.clone().unwrap_or_else(|| dataset.classes().to_vec());
        let places: Vec<_> = dataset
            .classes()
            .iter()
            .map(|name| classes.iter().position(|kept| kept == name))
            .collect();
        let indices = Split::ALL.map(|split| {
            // A detector keeps every image: those without its classes show it background.
            let detects = dataset.task() == DatasetTask::Detection;
            let used = |&index: &usize| detects || places[dataset.label(split, index)].is_some();
            (0..dataset.len(split)).filter(used).map(|index| index as u32).collect()
        });
        let input = Shape::new(
            spec.input_size[0] as usize,
            spec.input_size[1] as usize,
            dataset.channels(),
        );
        let samples = Self { dataset, input, resize: spec.resize, classes, places, indices };
        match [Split::Train, Split::Test].into_iter().find(|&split| samples.len(split) == 0) {
            Some(split) => Err(WorkerError::Unsuitable(format!(
                "the {split} split has no image of this job's classes\nhelp: keep more classes, or add images"
            ))),
            None => Ok(samples),
        }
    }

    pub fn len(&self, split: Split) -> usize {
        self.indices[split as usize].len()
    }

    /// At most `most` indices, spread evenly because a split is sorted by class.
    pub fn spread(&self, split: Split, most: usize) -> Vec<usize> {
        let (all, count) = (self.len(split), self.len(split).min(most));
        (0..count).map(|index| index * all / count).collect()
    }

    /// A sample at the size at which it is stored.
    pub fn stored(&self, split: Split, index: usize) -> Result<Sample> {
        let index = self.indices[split as usize][index] as usize;
        let image = self.dataset.image(split, index)?;
        let view = View::new(image.size(), self.input.height, self.input.width, self.resize);
        let mut sample = Sample { image, view, class: 0, boxes: Vec::new() };
        match self.dataset.task() {
            DatasetTask::Classification => {
                sample.class = self.places[self.dataset.label(split, index)]
                    .expect("only kept classes are listed");
            }
            DatasetTask::Detection => {
                let renumbered = |object: &LabelledBox| {
                    Some(LabelledBox {
                        class: self.places[object.class as usize]? as u32,
                        ..*object
                    })
                };
                sample.boxes =
                    self.dataset.boxes(split, index).iter().filter_map(renumbered).collect();
            }
        }
        Ok(sample)
    }

    /// A sample with its image as the device would see it. Its boxes stay in the stored image's frame.
    pub fn get(&self, split: Split, index: usize) -> Result<Sample> {
        let sample = self.stored(split, index)?;
        Ok(Sample {
            image: resize(sample.image, self.input.height, self.input.width, self.resize),
            ..sample
        })
    }

    /// Up to `most` training samples, for what is estimated from the data.
    pub fn survey(&self, most: usize) -> impl Iterator<Item = Result<Sample>> {
        self.spread(Split::Train, most).into_iter().map(|index| self.get(Split::Train, index))
    }

    pub fn normalisation(&self) -> Result<Normalisation> {
        let mut sums = vec![[0.0_f64; 3]; self.input.channels];
        for sample in self.survey(512) {
            for pixel in sample?.image.pixels.chunks(self.input.channels) {
                for (sum, value) in sums.iter_mut().zip(pixel.iter().map(|&value| f64::from(value)))
                {
                    *sum = [sum[0] + 1.0, sum[1] + value, sum[2] + value * value];
                }
            }
        }
        let channel = |[count, sum, squares]: [f64; 3]| {
            let mean = sum / count;
            (mean.round() as u8, (squares / count - mean * mean).max(1.0).sqrt() as f32)
        };
        let (mean, deviation) = sums.into_iter().map(channel).unzip();
        Ok(Normalisation { mean, deviation })
    }

    /// The width and height of training boxes, each weighted so that every class counts the same.
    pub fn box_sizes(&self) -> Result<Vec<([f32; 2], f32)>> {
        let mut by_class = vec![Vec::new(); self.classes.len()];
        if self.dataset.task() == DatasetTask::Detection {
            for sample in self.survey(2000) {
                let Sample { boxes, view, .. } = sample?;
                for LabelledBox { class, bounds, .. } in boxes {
                    by_class[class as usize]
                        .extend(view.to_input(bounds).map(|seen| [seen.width(), seen.height()]));
                }
            }
        }
        Ok(by_class
            .iter()
            .flat_map(|sizes| sizes.iter().map(|&size| (size, 1.0 / sizes.len() as f32)))
            .collect())
    }
}
