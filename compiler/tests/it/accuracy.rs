//! The int8 model stays close to the float one, and the float one to arithmetic done by hand.

use nestling_compiler::graph::{Activation, Conv, Graph, IMAGE, Op, Post, Shape};
use nestling_compiler::mask::{Block, NestedMask};
use nestling_compiler::trained::{ChannelTransform, TrainedModel};
use nestling_compiler::{CompileOptions, Quantisation, Reference, arch, seeded, seeded_images};
use nestling_runtime::{Buffer, Model};

use crate::networks::{SPARSITIES, cifar, compiled, random};

/// The worst level's root mean square error, as a share of the float outputs' own.
fn error(trained: &TrainedModel, options: &CompileOptions, calibration: usize) -> f32 {
    let file = compiled(trained, options, calibration);
    let model = Model::load(&file).unwrap();
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let of_level = |level| {
        let reference = Reference::new(trained, level);
        let (mut noise, mut signal) = (0.0, 0.0);
        for pixels in seeded_images(trained.graph.input, calibration.min(8), 2) {
            let outputs = model.run(level, &pixels, &mut arena).unwrap();
            for (tensor, floats) in outputs.tensors().zip(reference.forward(&pixels)) {
                assert_eq!(tensor.values.len(), floats.len());
                for (&value, float) in tensor.values.iter().zip(floats) {
                    noise += (f32::from(value) * tensor.scale - float).powi(2);
                    signal += float * float;
                }
            }
        }
        (noise / signal).sqrt()
    };
    (0..model.level_count()).map(of_level).max_by(f32::total_cmp).unwrap()
}

#[test]
fn the_reference_matches_a_convolution_worked_by_hand() {
    let mut graph = Graph::new(Shape::new(2, 2, 1));
    let x = graph.conv("conv", IMAGE, 1, Conv::new(3, 1).dense());
    graph.outputs = vec![graph.conv("fc", x, 1, Conv::linear(Post::Scale(0.5)))];
    let mut model = seeded(graph, &[0.0], Block::PAIR, 0);
    (model.normalisation.mean, model.normalisation.deviation) = (vec![10], vec![2.0]);
    let [Some(conv), Some(fc)] = &mut model.layers[..] else { panic!() };
    conv.weights = (1..=9).map(|weight| weight as f32).collect();
    let [gamma, beta, mean, variance] = [3.0, 1.0, 60.0, 9.0].map(|value| vec![value]);
    conv.transforms = vec![ChannelTransform::BatchNorm { gamma, beta, mean, variance }];
    fc.weights = vec![4.0];
    // The inputs are 1 to 4, so the sums are 77, 67, 47 and 37; then minus 59, ReLU, times 2.
    let outputs = Reference::new(&model, 0).forward(&[12, 14, 16, 18]).remove(0);
    for (output, expected) in outputs.into_iter().zip([36.0, 16.0, 0.0, 0.0]) {
        assert!((output - expected).abs() < 1e-3, "{output} is not {expected}");
    }
}

#[test]
fn random_networks_are_close_to_float() {
    let options = CompileOptions::default();
    let mut errors: Vec<f32> = (0..200).map(|seed| error(&random(seed), &options, 128)).collect();
    let worst = errors.iter().enumerate().max_by(|a, b| a.1.total_cmp(b.1)).unwrap();
    // The worst have a tensor of a few values, whose rounding the next batch norms magnify.
    assert!(*worst.1 < 0.3, "seed {} is off by {}", worst.0, worst.1);
    errors.sort_by(f32::total_cmp);
    assert!(errors[100] < 0.02, "the median is {}", errors[100]);
}

#[test]
fn the_architectures_are_close_to_float() {
    for (quantisation, limit) in [(Quantisation::PerChannel, 0.15), (Quantisation::PowerOfTwo, 0.3)]
    {
        for name in ["mobilenetv1", "resnet9"] {
            let model = seeded(cifar(name, 0.25), &SPARSITIES, Block::PAIR, 0);
            let error = error(&model, &CompileOptions { quantisation, ..Default::default() }, 32);
            assert!(error < limit, "{name} with {quantisation:?} is off by {error}");
        }
    }
}

#[test]
fn a_detector_with_fused_blocks_is_close_to_float() {
    let graph = arch::build("ssd-mobilenetv2", 0.35, Shape::new(160, 160, 3), 3).unwrap();
    let model = seeded(graph, &[0.7], Block::PAIR, 0);
    let file = compiled(&model, &CompileOptions::default(), 1);
    assert!(Model::load(&file).unwrap().layers().any(|layer| layer.record().strip_rows > 0));
    let error = error(&model, &CompileOptions::default(), 6);
    assert!(error < 0.2, "it is off by {error}");
}

#[test]
fn channels_without_variance_keep_their_constants() {
    let mut graph = Graph::new(Shape::new(6, 6, 3));
    let mut x = graph.conv("stem", IMAGE, 4, Conv::new(3, 1).dense());
    x = graph.conv("emptied", x, 4, Conv::new(1, 1));
    x = graph.conv("starved", x, 2, Conv { activation: Activation::None, ..Conv::new(1, 1) });
    x = graph.global_pool("pool", x, Op::GlobalMaxPool);
    graph.outputs = vec![graph.conv("fc", x, 4, Conv::linear(Post::Bias))];
    let mut model = seeded(graph, &[0.5], Block::PAIR, 0);

    // Rows 0 and 1 of "emptied" lose every block, and row 0 of "starved" reads only those two.
    let mut prune = |node: usize, depths: Vec<u8>, statistics: &[(f32, f32)]| {
        let layer = model.layers[node].as_mut().unwrap();
        let matrix = layer.mask.as_ref().unwrap().matrix();
        layer.mask = NestedMask::from_depths(matrix, Block::PAIR, depths);
        layer.weights[..2].copy_from_slice(&[0.9, -0.35]);
        let ChannelTransform::BatchNorm { beta, mean, variance, .. } = &mut layer.transforms[0]
        else {
            panic!()
        };
        for (row, &(sum, constant)) in statistics.iter().enumerate() {
            (mean[row], variance[row], beta[row]) = (sum, 0.0, constant);
        }
    };
    prune(1, vec![0, 0, 0, 0, 1, 1, 1, 1], &[(0.0, 0.77), (0.0, 0.31)]);
    prune(2, vec![1, 0, 0, 1], &[(0.9 * 0.77 - 0.35 * 0.31, 1.5)]);
    let error = error(&model, &CompileOptions::default(), 64);
    assert!(error < 0.02, "it is off by {error}");
}

#[test]
fn compiling_twice_gives_the_same_file() {
    let model = seeded(cifar("mobilenetv1", 0.25), &SPARSITIES, Block::PAIR, 3);
    let options = CompileOptions::default();
    assert_eq!(compiled(&model, &options, 8), compiled(&model, &options, 8));
}
