//! The fused operators against burn's stock ones, in every instruction set of this processor.

use burn::tensor::{Device, Tensor, TensorData};
use nestling_compiler::graph::{Activation, Conv, MatrixShape, Op};
use nestling_compiler::mask::{Block, NestedMask};
use nestling_worker::cpu::InstructionSet;
use nestling_worker::ops::{Features, Operators, Unit, matrix, to_vec};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::{INSTRUCTION_SET, assert_close, uniform};

/// Makes a case's random tensors, the same for both forms, and remembers those with gradients.
struct Case {
    random: ChaCha8Rng,
    operators: Operators,
    inputs: Vec<Tensor<4>>,
    parameters: Vec<Tensor<2>>,
    moments: Vec<Tensor<2>>,
}

impl Case {
    fn input(&mut self, channels: usize) -> Features {
        let (images, height, width) = (
            16 * self.random.random_range(1..4),
            self.random.random_range(5..10),
            self.random.random_range(5..10),
        );
        let values = uniform(&mut self.random, images * channels * height * width);
        let data = TensorData::new(values, [images, channels, height, width]);
        self.inputs.push(Tensor::from_data(data, &Device::flex()).autodiff().require_grad());
        Features::from_tensor(self.inputs[self.inputs.len() - 1].clone(), self.operators)
    }

    fn parameter(&mut self, values: Vec<f32>, rows: usize) -> Tensor<2> {
        self.parameters.push(matrix(values, rows, &Device::flex()).autodiff().require_grad());
        self.parameters[self.parameters.len() - 1].clone()
    }

    fn unit(&mut self, conv: Conv, inputs: usize, rows: usize, block: Option<Block>) -> Unit {
        let shape = MatrixShape {
            rows,
            columns: conv.kernel * conv.kernel * if conv.depthwise { 1 } else { inputs },
        };
        let weights = uniform(&mut self.random, shape.elements());
        let sparsity = self.random.random_range(0.3..0.9);
        let mask =
            block.map(|block| NestedMask::rank(&weights, shape, block, &[sparsity]).factors(0));
        // Large enough that ReLU6 clips, and of either sign.
        let affine =
            uniform(&mut self.random, 2 * rows).into_iter().map(|value| 4.0 * value).collect();
        Unit {
            conv,
            mask: mask.map(|mask| matrix(mask, rows, &Device::flex())),
            weights: self.parameter(weights, rows),
            affine: self.parameter(affine, 2),
            moments: None,
        }
    }

    fn convolve(
        &mut self,
        input: Features,
        conv: Conv,
        inputs: usize,
        rows: usize,
        block: Option<Block>,
    ) -> Features {
        let (output, moments) = input.convolve(self.unit(conv, inputs, rows, block));
        self.moments.push(moments);
        output
    }

    /// Features that still have a batch norm and an activation to apply, as most operators get them.
    fn activated(&mut self, channels: usize) -> Features {
        let input = self.input(3);
        let activation = self.activation();
        self.convolve(input, Conv { activation, ..Conv::new(1, 1) }, 3, channels, None)
    }

    fn activation(&mut self) -> Activation {
        [Activation::None, Activation::Relu, Activation::Relu6][self.random.random_range(0..3)]
    }
}

/// The output, the moments, and the gradient of a random projection of the output for every input.
fn evaluate(
    seed: u64,
    operators: Operators,
    build: &impl Fn(&mut Case) -> Features,
) -> Vec<Vec<f32>> {
    let random = ChaCha8Rng::seed_from_u64(seed);
    let mut case =
        Case { random, operators, inputs: Vec::new(), parameters: Vec::new(), moments: Vec::new() };
    let output = build(&mut case).into_pixels();
    let projection =
        TensorData::new(uniform(&mut case.random, output.shape().num_elements()), output.dims());
    let gradients =
        (output.clone() * Tensor::from_data(projection, &Device::flex())).sum().backward();
    let mut results = vec![to_vec(output)];
    results.extend(case.moments.into_iter().map(to_vec));
    results.extend(case.inputs.iter().map(|input| to_vec(input.grad(&gradients).unwrap())));
    results.extend(
        case.parameters.iter().map(|parameter| to_vec(parameter.grad(&gradients).unwrap())),
    );
    results
}

fn agree(cases: u64, build: impl Fn(&mut Case) -> Features + Sync) {
    let _alone = INSTRUCTION_SET.write();
    let pools = [1, 2, 5]
        .map(|threads| rayon::ThreadPoolBuilder::new().num_threads(threads).build().unwrap());
    for seed in 0..cases {
        let expected = evaluate(seed, Operators::Stock, &build);
        for set in InstructionSet::available() {
            set.select();
            assert_eq!(InstructionSet::current(), set);
            let actual = pools[seed as usize % pools.len()]
                .install(|| evaluate(seed, Operators::Fused, &build));
            for (index, (actual, expected)) in actual.iter().zip(&expected).enumerate() {
                assert_close(
                    actual,
                    expected,
                    1e-3,
                    &format!("seed {seed}, {set:?}, result {index}"),
                );
            }
        }
    }
    InstructionSet::available().next().unwrap().select();
}

fn any_convolution(case: &mut Case, block: Option<Block>) -> Features {
    let kernel = [1, 1, 3, 5][case.random.random_range(0..4)];
    let conv = Conv {
        padding: if case.random.random_bool(0.3) { 0 } else { kernel / 2 },
        activation: case.activation(),
        ..Conv::new(kernel, case.random.random_range(1..3))
    };
    let inputs = case.random.random_range(2..if kernel == 1 { 70 } else { 10 });
    let rows = case.random.random_range(1..40);
    let input = case.activated(inputs);
    case.convolve(input, conv, inputs, rows, block)
}

#[test]
fn dense_convolutions_agree() {
    agree(24, |case| any_convolution(case, None));
}

#[test]
fn sparse_convolutions_agree_for_any_block() {
    agree(36, |case| {
        let any =
            Block { rows: case.random.random_range(1..4), columns: case.random.random_range(1..5) };
        let block = if case.random.random() { Block::PAIR } else { any };
        any_convolution(case, Some(block))
    });
}

#[test]
fn depthwise_convolutions_agree_at_both_strides() {
    agree(12, |case| {
        let (channels, stride) = (case.random.random_range(1..12), case.random.random_range(1..3));
        let (input, activation) = (case.activated(channels), case.activation());
        case.convolve(
            input,
            Conv { activation, ..Conv::depthwise(stride) },
            channels,
            channels,
            None,
        )
    });
}

#[test]
fn given_moments_agree() {
    agree(6, |case| {
        let (input, conv) = (
            case.activated(4),
            if case.random.random() { Conv::new(3, 1) } else { Conv::depthwise(1) },
        );
        let moments = matrix(vec![0.3, -0.2, 0.0, 1.0, 2.0, 0.5, 1.0, 9.0], 2, &Device::flex());
        input.convolve(Unit { moments: Some(moments), ..case.unit(conv, 4, 4, None) }).0
    });
}

#[test]
fn residual_adds_agree() {
    agree(6, |case| {
        let input = case.activated(5);
        case.convolve(input.clone(), Conv::new(3, 1), 5, 5, Some(Block::PAIR)).plus(input)
    });
}

#[test]
fn pools_agree() {
    agree(6, |case| case.activated(5).max_pool());
    agree(3, |case| case.activated(5).global_pool(Op::GlobalAveragePool));
    agree(3, |case| case.activated(5).global_pool(Op::GlobalMaxPool));
}

#[test]
fn a_single_pixel_with_more_weights_than_images_agrees() {
    agree(6, |case| {
        let input = case.activated(61).global_pool(Op::GlobalAveragePool);
        case.convolve(input, Conv::new(1, 1), 61, 75, Some(Block::PAIR))
    });
}
