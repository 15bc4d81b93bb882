//! The operators in ordinary tensor operations: the GPU's path, and what the fused ones must equal.

use burn::tensor::ops::{ConvOptions, MaxPoolOptions};
use burn::tensor::{Tensor, activation, module};
use nestling_compiler::graph::{Activation, Conv};
use nestling_compiler::trained::BATCH_NORM_EPSILON;

use super::Unit;

pub(super) fn convolve(input: Tensor<4>, unit: Unit) -> (Tensor<4>, Tensor<2>) {
    let Conv { kernel, stride, padding, depthwise, activation, .. } = unit.conv;
    let [rows, columns] = unit.weights.dims();
    let weights = match unit.mask {
        Some(mask) => unit.weights * mask,
        None => unit.weights,
    };
    let weights =
        weights.reshape([rows, kernel, kernel, columns / (kernel * kernel)]).permute([0, 3, 1, 2]);
    let options =
        ConvOptions::new([stride; 2], [padding; 2], [1; 2], if depthwise { rows } else { 1 });
    let sums = module::conv2d(input, weights, None, options);

    let row =
        |pair: &Tensor<2>, index: usize| pair.clone().narrow(0, index, 1).reshape([1, rows, 1, 1]);
    let average =
        |values: Tensor<4>| values.mean_dim(0).reshape([1, rows as i32, -1, 1]).mean_dim(2);
    let mean =
        unit.moments.as_ref().map_or_else(|| average(sums.clone()), |moments| row(moments, 0));
    let centred = sums - mean.clone();
    let variance = unit
        .moments
        .as_ref()
        .map_or_else(|| average(centred.clone().square()), |moments| row(moments, 1));
    let scale = row(&unit.affine, 0) / (variance.clone() + BATCH_NORM_EPSILON).sqrt();
    let values = centred * scale + row(&unit.affine, 1);
    let output = match activation {
        Activation::None => values,
        Activation::Relu => activation::relu(values),
        Activation::Relu6 => activation::relu(values).clamp_max(6.0),
    };
    (output, Tensor::cat(vec![mean.detach(), variance.detach()], 0).reshape([2, rows]))
}

pub(super) fn max_pool(input: Tensor<4>) -> Tensor<4> {
    module::max_pool2d(input, MaxPoolOptions::new([2, 2]))
}
