//! What a pass is asked to predict, and how far it is from that.

use burn::tensor::{Device, Tensor, TensorData, activation};
use nestling_compiler::anchors::{ANCHORS_PER_CELL, BOX_OFFSETS};

use crate::detection;

/// A batch's labels on the host. A classifier has one prediction an image; a detector, one an anchor.
#[derive(Clone, Debug, Default)]
pub struct Labels {
    /// Each prediction's class. For a detector, 0 is the background.
    pub classes: Vec<usize>,
    /// A detector's offsets from each anchor to its box.
    pub offsets: Vec<[f32; BOX_OFFSETS]>,
}

/// A pass's outputs.
#[derive(Clone)]
pub struct Prediction {
    /// `[images, predictions, classes]`
    pub logits: Tensor<3>,
    /// A detector's `[images, anchors, 4]`.
    pub offsets: Option<Tensor<3>>,
}

impl Prediction {
    /// Takes what [`crate::network::Network::outputs`] gives.
    pub fn new(mut outputs: Vec<Tensor<3>>) -> Self {
        if outputs.len() == 1 {
            return Self { logits: outputs.remove(0), offsets: None };
        }
        let join = |part: usize| {
            let by_anchor = outputs.iter().skip(part).step_by(2).map(|output| {
                let [images, cells, channels] = output.dims();
                output.clone().reshape([
                    images,
                    cells * ANCHORS_PER_CELL,
                    channels / ANCHORS_PER_CELL,
                ])
            });
            Tensor::cat(by_anchor.collect(), 1)
        };
        Self { logits: join(0), offsets: Some(join(1)) }
    }
}

/// What a prediction should be.
#[derive(Clone)]
pub struct Target<'a> {
    labels: &'a Labels,
    probabilities: Tensor<3>,
    offsets: Option<Tensor<3>>,
}

fn tensor(values: Vec<f32>, dims: [usize; 3], device: &Device) -> Tensor<3> {
    Tensor::from_data(TensorData::new(values, dims), device)
}

impl<'a> Target<'a> {
    /// The labels, shaped like `prediction`. Smoothing applies to classifiers only.
    pub fn hard(labels: &'a Labels, prediction: &Prediction, smoothing: f32) -> Self {
        let (dims, device) = (prediction.logits.dims(), prediction.logits.device());
        let smoothing = if prediction.offsets.is_some() { 0.0 } else { smoothing };
        let mut probabilities = vec![smoothing / dims[2] as f32; dims.iter().product()];
        for (row, &class) in probabilities.chunks_mut(dims[2]).zip(&labels.classes) {
            row[class] += 1.0 - smoothing;
        }
        let offsets = prediction
            .offsets
            .as_ref()
            .map(|like| tensor(labels.offsets.concat(), like.dims(), &device));
        Self { labels, probabilities: tensor(probabilities, dims, &device), offsets }
    }

    /// In-place distillation: the teacher's answer, with `hard_share` of this target mixed in.
    /// No gradient flows back to the teacher.
    pub fn softened(self, teacher: Prediction, hard_share: f32) -> Self {
        let mix = |hard: Tensor<3>, soft: Tensor<3>| hard * hard_share + soft * (1.0 - hard_share);
        Self {
            labels: self.labels,
            probabilities: mix(self.probabilities, activation::softmax(teacher.logits.detach(), 2)),
            offsets: self.offsets.zip(teacher.offsets).map(|(hard, soft)| mix(hard, soft.detach())),
        }
    }

    /// Mean cross-entropy for a classifier. For a detector, SSD's loss: cross-entropy on matched
    /// anchors and the hardest others, plus smooth L1 on the matched anchors' offsets.
    pub fn loss(&self, prediction: &Prediction) -> Tensor<1> {
        let log_probabilities = activation::log_softmax(prediction.logits.clone(), 2);
        let entropy = -(log_probabilities.clone() * self.probabilities.clone()).sum_dim(2);
        let (Some(offsets), Some(wanted)) = (prediction.offsets.clone(), self.offsets.clone())
        else {
            return entropy.mean();
        };
        let (dims, device) = (entropy.dims(), entropy.device());
        let matched: Vec<f32> =
            self.labels.classes.iter().map(|&class| f32::from(class > 0)).collect();
        let matches = matched.iter().sum::<f32>().max(1.0);
        let background = crate::ops::to_vec(log_probabilities.detach().narrow(2, 0, 1));
        let counted = detection::with_hard_negatives(&matched, &background, dims[1]);

        let error = (offsets - wanted).abs();
        let near = error.clone().clamp_max(1.0);
        let smooth = (near.clone().square() * 0.5 + error - near).sum_dim(2);
        (entropy * tensor(counted, dims, &device) + smooth * tensor(matched, dims, &device)).sum()
            / matches
    }
}
