//! How good a level's answers are.

use nestling_api::results::Metric;

use crate::samples::Sample;

/// What a level said about one image, beside the truth.
#[derive(Clone)]
pub(crate) enum Answer {
    Class { truth: usize, logits: Vec<f32> },
}

impl Answer {
    pub fn new(sample: &Sample, mut outputs: Vec<Vec<f32>>) -> Self {
        Self::Class { truth: sample.class, logits: outputs.remove(0) }
    }
}

/// One level's answers over some images.
#[derive(Clone, Default)]
pub(crate) struct Answers(pub Vec<Answer>);

/// The first greatest.
pub(crate) fn top1(logits: &[f32]) -> usize {
    (0..logits.len()).fold(0, |best, class| if logits[class] > logits[best] { class } else { best })
}

impl Answers {
    pub fn metric(&self) -> Metric {
        Metric::Top1
    }

    /// The true and the predicted class of each image.
    fn guesses(&self) -> impl Iterator<Item = (usize, usize)> {
        self.0.iter().map(|Answer::Class { truth, logits }| (*truth, top1(logits)))
    }

    pub fn quality(&self) -> f64 {
        self.guesses().filter(|(truth, guess)| truth == guess).count() as f64 / self.0.len() as f64
    }

    /// A classifier's counts, by true and then by predicted class.
    pub fn confusion(&self, classes: usize) -> Option<Vec<Vec<u32>>> {
        let mut counts = vec![vec![0; classes]; classes];
        self.guesses().for_each(|(truth, guess)| counts[truth][guess] += 1);
        Some(counts)
    }
}
