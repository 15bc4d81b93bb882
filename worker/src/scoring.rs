//! How good a level's answers are.

use nestling_api::dataset::{Bounds, LabelledBox};
use nestling_api::results::{ClassPrecision, Metric};
use nestling_datasets::average_precision::{Detection, Evaluation, evaluate};
use nestling_runtime::{Model, Outputs, Thresholds};

use crate::cascade::Trial;
use crate::detection;
use crate::samples::Sample;

/// Average precision wants even the unlikely boxes.
const THRESHOLDS: Thresholds = Thresholds { score: 0.01, overlap: 0.45 };
/// The best boxes of an image that go into non-maximum suppression.
const CANDIDATES: usize = 400;
/// A confusion matrix of more classes would be too large to send, let alone to read.
const MOST_CONFUSED: usize = 1000;

/// What a level said about one image, beside the truth.
#[derive(Clone)]
pub(crate) enum Answer {
    Class {
        truth: usize,
        guess: usize,
        margin: f32,
    },
    /// In the stored image's frame, so that an object that resizing cut off still counts as missed.
    Boxes {
        truth: Vec<LabelledBox>,
        found: Vec<Detection>,
    },
}

impl Answer {
    /// From the float network. A classifier has no `anchors` and no `offsets`.
    pub fn float(sample: &Sample, logits: &[f32], offsets: &[f32], anchors: &[[f32; 4]]) -> Self {
        if anchors.is_empty() {
            let (guess, _) = detection::best(logits.iter().copied());
            return Self::Class { truth: sample.class, guess, margin: 0.0 };
        }
        Self::boxes(
            sample,
            detection::decode(logits, offsets, anchors, THRESHOLDS, CANDIDATES).into_iter(),
        )
    }

    /// From the runtime, exactly as a device would answer.
    pub fn int8(sample: &Sample, model: &Model, outputs: &Outputs) -> Self {
        if model.task() == nestling_runtime::Task::Classification {
            return Self::Class {
                truth: sample.class,
                guess: outputs.top1(),
                margin: outputs.margin(),
            };
        }
        let mut room = [nestling_runtime::Detection::default(); CANDIDATES];
        let found = model.detect(outputs, THRESHOLDS, &mut room).iter().map(|found| {
            let [left, top, right, bottom] = found.bounds;
            Detection {
                class: found.class,
                score: found.score,
                bounds: Bounds { left, top, right, bottom },
            }
        });
        Self::boxes(sample, found)
    }

    fn boxes(sample: &Sample, found: impl Iterator<Item = Detection>) -> Self {
        let found =
            found.map(|found| Detection { bounds: sample.view.to_image(found.bounds), ..found });
        Self::Boxes { truth: sample.boxes.clone(), found: found.collect() }
    }
}

/// One level's answers over some images.
#[derive(Clone)]
pub(crate) struct Answers {
    pub classes: usize,
    pub all: Vec<Answer>,
}

impl Answers {
    /// The true class, the guess and its margin for each image of a classifier.
    fn guesses(&self) -> impl Iterator<Item = (usize, usize, f32)> {
        self.all.iter().filter_map(|answer| match *answer {
            Answer::Class { truth, guess, margin } => Some((truth, guess, margin)),
            Answer::Boxes { .. } => None,
        })
    }

    /// `None` for a classifier.
    fn evaluation(&self) -> Option<Evaluation> {
        let boxes = self.all.iter().map(|answer| match answer {
            Answer::Boxes { truth, found } => Some((truth, found)),
            Answer::Class { .. } => None,
        });
        let (truths, found): (Vec<_>, Vec<_>) = boxes.collect::<Option<_>>()?;
        Some(evaluate(self.classes, &truths, &found))
    }

    pub fn quality(&self) -> (Metric, f64) {
        let right = self.guesses().filter(|(truth, guess, _)| truth == guess).count();
        let top1 = (Metric::Top1, right as f64 / self.all.len() as f64);
        self.evaluation().map_or(top1, |evaluation| (Metric::Map50, evaluation.mean.all_point))
    }

    /// A classifier's counts, by true and then by predicted class.
    pub fn confusion(&self) -> Option<Vec<Vec<u32>>> {
        self.guesses().next().filter(|_| self.classes <= MOST_CONFUSED)?;
        let mut counts = vec![vec![0; self.classes]; self.classes];
        self.guesses().for_each(|(truth, guess, _)| counts[truth][guess] += 1);
        Some(counts)
    }

    /// A detector's figures for each class that has objects, with `self` as the float answers.
    pub fn precisions(&self, int8: &Self, names: &[String]) -> Option<Vec<ClassPrecision>> {
        let classes =
            self.evaluation()?.classes.into_iter().zip(int8.evaluation()?.classes).zip(names);
        let figures = classes.filter_map(|((float, int8), class)| {
            Some(ClassPrecision {
                class: class.clone(),
                float: float?.all_point,
                int8: int8?.all_point,
                float_11_point: float?.eleven_point,
                int8_11_point: int8?.eleven_point,
            })
        });
        Some(figures.collect())
    }

    /// A classifier's images as a cascade sees them, with `self` as its cheapest level.
    pub fn trials(&self, costly: &Self) -> Vec<Trial> {
        let trial = |((truth, cheap, margin), (_, costly, _))| Trial {
            margin,
            cheap_is_right: cheap == truth,
            costly_is_right: costly == truth,
        };
        self.guesses().zip(costly.guesses()).map(trial).collect()
    }
}
