//! Finds one level's scales, multipliers and biases.
//!
//! The float and the int8 network run side by side on the calibration images, a layer at a time.
//! Each channel's bias is fitted to the int8 sums that really arrive, so that rounding errors do not
//! add up from layer to layer, and a channel without variance still gives its constant.

use nestling_runtime::format::{ADD_SHIFT, AVERAGE_SHIFT, Rescale};
use rayon::prelude::*;

use crate::check::{inputs, readers};
use crate::fold::{Folded, Weights};
use crate::graph::{Activation, Conv, Graph, IMAGE, Node, Op, TensorId};
use crate::quantise::{Int8Matrix, Quantisation};
use crate::reference::{normalise, weightless};
use crate::trained::TrainedModel;
use crate::{CompileError, planes, range};

/// The zero point of a tensor that can be negative.
const MIDDLE: u8 = 128;
/// An output's greatest calibrated value, which leaves 16 bits a headroom of four.
const WIDE_STEPS: f32 = 8192.0;
/// Just below the 0.5 that a signed 32-bit fraction can hold.
const MAX_MULTIPLIER: f64 = 0.499;
/// A fitted slope replaces the nominal one only when it rests on this many samples...
const FIT_SAMPLES: f64 = 64.0;
/// ...and is below this share of it, which means that the sums are largely rounding noise.
const FIT_BELOW: f64 = 0.9;

/// What a node stores for one level.
pub(crate) struct Parameters {
    pub words: Vec<u32>,
    /// Of its output's first channel.
    pub scale: f32,
}

/// One tensor for every image, in both networks.
#[derive(Default)]
struct Batch {
    floats: Vec<Vec<f32>>,
    /// The int8 network's values, less the zero point.
    integers: Vec<Vec<f32>>,
    /// By channel.
    scales: Vec<f32>,
}

/// By tensor, the byte that stands for zero. The image has its mean instead.
pub(crate) fn zero_points(graph: &Graph) -> Vec<u8> {
    let mut points = vec![0];
    for node in &graph.nodes {
        points.push(match node.op {
            Op::Conv(Conv { activation: Activation::None, .. }) => MIDDLE,
            Op::Conv(_) => 0,
            _ => inputs(node).map(|input| points[input]).max().unwrap_or(0),
        });
    }
    points
}

pub(crate) struct Calibration<'a> {
    pub model: &'a TrainedModel,
    pub matrices: &'a [Option<Int8Matrix>],
    pub quantisation: Quantisation,
    pub zero_points: &'a [u8],
    pub level: usize,
    /// The level's network.
    pub graph: &'a Graph,
}

impl Calibration<'_> {
    /// Every node's parameters.
    pub fn run(&self, images: &[&[u8]]) -> Result<Vec<Parameters>, CompileError> {
        let (graph, normalisation) = (self.graph, &self.model.normalisation);
        let centred =
            |channel: usize, pixel| f32::from(pixel) - f32::from(normalisation.mean[channel]);
        let channels = graph.input.channels;
        let mut tensors = vec![Batch {
            floats: images.iter().map(|image| normalise(normalisation, image)).collect(),
            integers: images.iter().map(|image| planes::split(image, channels, centred)).collect(),
            scales: vec![1.0; channels],
        }];
        let mut parameters = Vec::new();
        for (index, node) in graph.nodes.iter().enumerate() {
            let (batch, words) = match (Weights::of(self.model, index), &self.matrices[index]) {
                (Some(weights), Some(matrix)) => self.conv(index, weights, matrix, &tensors),
                _ => self.add_or_pool(index, node, &tensors),
            };
            if !batch.floats.iter().all(|values| values.iter().sum::<f32>().is_finite()) {
                return Err(CompileError::layer(&node.name, "its outputs are not finite numbers"));
            }
            parameters.push(Parameters { words, scale: batch.scales[0] });
            tensors.push(batch);
            for input in inputs(node) {
                if readers(graph, input).all(|(reader, _)| reader <= index) {
                    tensors[input] = Batch::default();
                }
            }
        }
        Ok(parameters)
    }

    /// The least and the greatest integer that a tensor holds, less its zero point.
    fn limits(&self, tensor: TensorId) -> (f32, f32) {
        let zero_point = f32::from(self.zero_points[tensor]);
        (-zero_point, 255.0 - zero_point)
    }

    fn tensor_scale(&self, tensor: TensorId, floats: &[Vec<f32>]) -> f32 {
        let steps = self.limits(tensor).1;
        self.quantisation.round_up(range::of_tensor(floats, steps) / steps)
    }

    /// The scales of a convolution's output. `slopes` has what one unit of each channel's sum is worth.
    fn conv_scales(
        &self,
        tensor: TensorId,
        conv: Conv,
        floats: &[Vec<f32>],
        slopes: &[f64],
    ) -> Vec<f32> {
        if self.graph.outputs.contains(&tensor) {
            let steepest = slopes.iter().fold(0.0, |steepest, slope| slope.abs().max(steepest));
            let scale =
                (range::greatest(floats) / WIDE_STEPS).max((steepest / MAX_MULTIPLIER) as f32);
            return vec![self.quantisation.round_up(scale); slopes.len()];
        }
        // A depthwise layer never mixes channels, so each can have a scale of its own for free.
        let apart = self.quantisation == Quantisation::PerChannel
            && readers(self.graph, tensor)
                .all(|(_, node)| matches!(node.op, Op::Conv(Conv { depthwise: true, .. })));
        let steps = self.limits(tensor).1;
        let scales = match apart {
            true => range::of_channels(floats, slopes.len(), steps)
                .iter()
                .map(|range| range / steps)
                .collect(),
            false => vec![self.tensor_scale(tensor, floats); slopes.len()],
        };
        // Saturating at 255 is all the activation that the kernels do.
        scales.into_iter().map(|scale: f32| scale.min(conv.activation.range().1 / steps)).collect()
    }

    fn conv(
        &self,
        index: usize,
        weights: Weights,
        matrix: &Int8Matrix,
        tensors: &[Batch],
    ) -> (Batch, Vec<u32>) {
        let node = &self.graph.nodes[index];
        let (input, pixels) = (&tensors[node.input], node.shape.pixels());
        let float = Folded::new(weights, self.graph, self.level);
        let int8 = weights.filter(self.graph, self.level, |at| matrix.values[at].into());
        let mut floats: Vec<_> = input.floats.par_iter().map(|image| float.linear(image)).collect();
        let mut sums: Vec<_> = input.integers.par_iter().map(|image| int8.sums(image)).collect();

        let fit = |row: usize| {
            let input_scale = input.scales[if weights.conv.depthwise { row } else { 0 }];
            let nominal =
                [float.channels[row].gain, matrix.scales[row], input_scale].map(f64::from);
            let plane = row * pixels..(row + 1) * pixels;
            let images = sums.iter().zip(&floats);
            let samples = images.flat_map(|(x, y)| x[plane.clone()].iter().zip(&y[plane.clone()]));
            Line::fit(nominal.iter().product(), samples)
        };
        let lines: Vec<Line> = (0..node.shape.channels).into_par_iter().map(fit).collect();
        floats.par_iter_mut().for_each(|values| float.activate(values));
        let slopes: Vec<f64> = lines.iter().map(|line| line.slope).collect();
        let scales = self.conv_scales(index + 1, weights.conv, &floats, &slopes);

        let input_zero = |channel: usize| match node.input {
            IMAGE => f64::from(self.model.normalisation.mean[channel]),
            tensor => f64::from(self.zero_points[tensor]),
        };
        let wide = self.graph.outputs.contains(&(index + 1));
        let zero_point = if wide { 0 } else { i32::from(self.zero_points[index + 1]) };
        let offsets: Vec<f64> =
            (0..lines.len()).map(|row| int8.constant_sum(row, input_zero)).collect();
        let words: Vec<u32> = (0..lines.len())
            .map(|row| lines[row].rescale(offsets[row], scales[row], zero_point).pack())
            .collect();

        sums.par_iter_mut().for_each(|image| {
            for ((plane, &word), &offset) in image.chunks_mut(pixels).zip(&words).zip(&offsets) {
                let rescale = Rescale::unpack(word);
                for sum in plane {
                    let byte = rescale.apply((f64::from(*sum) + offset) as i32).clamp(0, 255);
                    *sum = (byte - zero_point) as f32;
                }
            }
        });
        (Batch { floats, integers: sums, scales }, words)
    }

    fn add_or_pool(&self, index: usize, node: &Node, tensors: &[Batch]) -> (Batch, Vec<u32>) {
        let input = &tensors[node.input];
        let run = |of: fn(&Batch) -> &Vec<Vec<f32>>| -> Vec<Vec<f32>> {
            let one =
                |image: usize| weightless(self.graph, node, |id| &of(&tensors[id])[image][..]);
            (0..input.floats.len()).into_par_iter().map(one).collect()
        };
        let floats = run(|batch| &batch.floats);
        let (low, high) = self.limits(index + 1);
        let to_integer = |value: f32| (value + 0.5).floor().clamp(low, high);
        let (scale, integers, words) = match node.op {
            Op::Add(other) => {
                let ids = [node.input, other];
                let one = (1 << ADD_SHIFT) as f32;
                let scales = ids.map(|id| tensors[id].scales[0]);
                let finest = scales[0].max(scales[1]) * one / f32::from(i16::MAX);
                let scale = self.tensor_scale(index + 1, &floats).max(finest);
                let factors = scales.map(|input| (input / scale * one).round());
                let zeros: f32 =
                    (0..2).map(|i| f32::from(self.zero_points[ids[i]]) * factors[i]).sum();
                let bias = ((0.5 - low) * one - zeros) as i32;
                let sum =
                    |(a, b): (&f32, &f32)| to_integer((a * factors[0] + b * factors[1]) / one);
                let images = input.integers.iter().zip(&tensors[other].integers);
                let integers = images.map(|(a, b)| a.iter().zip(b).map(sum).collect()).collect();
                let [first, second] = factors.map(|factor| u32::from(factor as i16 as u16));
                (scale, integers, vec![first | second << 16, bias as u32])
            }
            Op::GlobalAveragePool => {
                let scale = self.tensor_scale(index + 1, &floats).max(input.scales[0] / 64.0);
                let ratio = input.scales[0] / scale;
                let mut integers = run(|batch| &batch.integers);
                integers.iter_mut().flatten().for_each(|mean| *mean = to_integer(*mean * ratio));
                let factor = ratio / self.graph.shape(node.input).pixels() as f32;
                (scale, integers, vec![(factor * (1 << AVERAGE_SHIFT) as f32).round() as u32])
            }
            _ => (input.scales[0], run(|batch| &batch.integers), Vec::new()),
        };
        (Batch { floats, integers, scales: vec![scale; node.shape.channels] }, words)
    }
}

/// A channel's float value as a function of its int8 sum: the line through both means.
struct Line {
    slope: f64,
    mean_sum: f64,
    mean_value: f64,
}

impl Line {
    fn fit<'a>(nominal: f64, samples: impl Iterator<Item = (&'a f32, &'a f32)>) -> Self {
        let [count, x, y, xx, xy] =
            samples.fold([0.0; 5], |[count, sx, sy, sxx, sxy], (&x, &y)| {
                let (x, y) = (f64::from(x), f64::from(y));
                [count + 1.0, sx + x, sy + y, sxx + x * x, sxy + x * y]
            });
        let (mean_sum, mean_value) = (x / count, y / count);
        let variance = xx / count - mean_sum * mean_sum;
        let share = (xy / count - mean_sum * mean_value) / variance / nominal;
        let noisy = count >= FIT_SAMPLES && variance > 1.0 && share < FIT_BELOW;
        Self { slope: if noisy { nominal * share.max(0.0) } else { nominal }, mean_sum, mean_value }
    }

    /// For sums that are greater by `offset`, and an output of this scale and zero point.
    fn rescale(&self, offset: f64, scale: f32, zero_point: i32) -> Rescale {
        const ONE: f64 = (1u64 << 32) as f64;
        let target = self.mean_value / f64::from(scale) + f64::from(zero_point);
        // The bias is added before multiplying, so a flat line still needs some slope to carry it.
        let least =
            (2.0 * target.abs().max(1.0) / f64::from(Rescale::MAX_BIAS)).min(MAX_MULTIPLIER);
        let exact = self.slope / f64::from(scale);
        let multiplier = exact.abs().max(least).min(MAX_MULTIPLIER).copysign(exact) * ONE;
        let multiplier = Rescale { bias: 0, multiplier: multiplier as i32 }.pack();
        let multiplier = Rescale::unpack(multiplier).multiplier;
        let bias = target * ONE / f64::from(multiplier) - self.mean_sum - offset;
        Rescale { bias: bias.round() as i32, multiplier }
    }
}
