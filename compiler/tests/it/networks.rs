//! Small seeded networks of awkward shapes, and the steps that every test takes with a model.

use nestling_compiler::graph::{Activation, Conv, Graph, IMAGE, Op, Post, Shape, TensorId};
use nestling_compiler::mask::Block;
use nestling_compiler::trained::{Level, TrainedModel};
use nestling_compiler::{CompileOptions, arch, compile, seeded_images, seeded_levels};
use nestling_runtime::format::{CHECKED_FROM, Extent, Rescale, checksum};
use nestling_runtime::{Buffer, LayerKind, Model};
use rand::seq::IndexedRandom;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

pub const SPARSITIES: [f64; 3] = [0.7, 0.8, 0.9];

pub fn cifar(name: &str, width: f64) -> Graph {
    let classes = if name == "resnet9" { 100 } else { 10 };
    arch::build(name, width, Shape::new(32, 32, 3), classes).unwrap()
}

pub fn compiled(model: &TrainedModel, options: &CompileOptions, images: usize) -> Buffer {
    let images = seeded_images(model.graph.input, images, 1);
    let images: Vec<&[u8]> = images.iter().map(Vec::as_slice).collect();
    Buffer::from(&compile(model, options, &images).unwrap()[..])
}

/// The outputs of a run in an arena full of rubbish.
pub fn run(model: &Model, level: usize, pixels: &[u8]) -> Vec<i16> {
    let mut arena = Buffer::zeroed(model.arena_bytes());
    arena.fill(0xA7);
    model.run(level, pixels, &mut arena).unwrap().values().to_vec()
}

/// Makes the checksum right again.
pub fn reseal(file: &mut [u8]) {
    let sum = checksum(&file[CHECKED_FROM..]);
    file[CHECKED_FROM - 4..CHECKED_FROM].copy_from_slice(&sum.to_le_bytes());
}

fn pick<T: Copy>(rng: &mut ChaCha8Rng, choices: &[T]) -> T {
    *choices.choose(rng).unwrap()
}

/// Every operator, window, block shape and kind of level turns up within a few dozen seeds.
pub fn random(seed: u64) -> TrainedModel {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let sides = [1, 2, 3, 4, 4, 5, 7, 8, 8, 10, 12, 13, 16, 16, 19];
    let height = pick(rng, &sides);
    let width = if rng.random_bool(0.5) { height } else { pick(rng, &sides) };
    let mut graph = Graph::new(Shape::new(height, width, rng.random_range(1..=4)));
    let mut x = conv(&mut graph, rng, IMAGE, false);
    for _ in 0..rng.random_range(1..5) {
        let shape = graph.shape(x);
        x = match rng.random_range(0..10) {
            0 if shape.height.min(shape.width) > 1 => graph.max_pool("pool", x),
            1 => {
                let activation = pick(rng, &[Activation::None, Activation::Relu]);
                let conv = Conv { activation, ..Conv::new(pick(rng, &[1, 3]), 1) };
                let branch = graph.conv("branch", x, shape.channels, conv);
                graph.add("add", branch, x)
            }
            choice => conv(&mut graph, rng, x, choice % 2 == 0),
        };
    }
    // Without a pool the outputs show every pixel.
    if rng.random_bool(0.25) {
        x = graph.global_pool("global", x, pick(rng, &[Op::GlobalAveragePool, Op::GlobalMaxPool]));
    }
    let last = Conv { prunable: rng.random_bool(0.3), ..Conv::linear(Post::Bias) };
    graph.outputs = vec![graph.conv("fc", x, rng.random_range(2..8), last)];

    let levels = match rng.random_range(0..8) {
        0 => vec![Level::sparse(0.0)],
        1 => [1.0, 0.6, 0.3].map(|width| Level { sparsity: 0.0, width }).to_vec(),
        2 => vec![Level::sparse(0.2), Level { sparsity: 0.5, width: 0.5 }],
        3 => vec![Level::sparse(0.5)],
        _ => [0.1, 0.4, 0.7, 0.9].map(Level::sparse).to_vec(),
    };
    let (rows, columns) = pick(rng, &[(1, 2), (1, 2), (1, 2), (1, 1), (2, 2), (1, 4), (3, 3)]);
    seeded_levels(graph, levels, Block { rows, columns }, seed)
}

fn conv(graph: &mut Graph, rng: &mut ChaCha8Rng, input: TensorId, depthwise: bool) -> TensorId {
    let from = graph.shape(input);
    let kernel = pick(rng, if depthwise { &[3, 3, 3, 3, 3, 5, 1] } else { &[1, 1, 3, 3, 3, 5, 2] });
    let unpadded = from.height.min(from.width) >= kernel && rng.random_bool(0.2);
    let conv = Conv {
        padding: if unpadded { 0 } else { kernel / 2 },
        depthwise,
        prunable: !depthwise && rng.random_bool(0.7),
        activation: pick(rng, &[Activation::Relu, Activation::Relu6, Activation::None]),
        ..Conv::new(kernel, pick(rng, &[1, 1, 1, 1, 2, 2, 3]))
    };
    let channels = if depthwise { from.channels } else { pick(rng, &[1, 2, 3, 6, 8, 11, 16, 34]) };
    graph.conv("conv", input, channels, conv)
}

/// The file of a [`random`] network, which for odd seeds is taken to extremes.
pub fn random_file(seed: u64) -> Buffer {
    harshened(compiled(&random(seed), &CompileOptions::default(), 4), seed)
}

/// The file of an inverted residual that is wide enough to be fused over rows. The first eight
/// seeds have both strides with every remainder of the width by four.
pub fn fused_file(seed: u64) -> Buffer {
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let (stride, width) = (1 + seed as usize / 4 % 2, 8 + seed as usize % 4);
    let mut graph = Graph::new(Shape::new(rng.random_range(25..50), width, 3));
    let (narrow, wide) = (rng.random_range(2..6), rng.random_range(120..140) * 1024);
    let wide = wide / graph.input.pixels();
    let linear = Conv { activation: Activation::None, ..Conv::new(1, 1) };
    let activation = pick(rng, &[Activation::Relu6, Activation::Relu6, Activation::None]);
    let skip = graph.conv("stem", IMAGE, narrow, linear.dense());
    let expand = Conv { activation, prunable: rng.random(), ..linear };
    let x = graph.conv("expand", skip, wide, expand);
    let x = graph.conv("dw", x, wide, Conv::depthwise(stride));
    let x = graph.conv("project", x, narrow, Conv { prunable: rng.random(), ..linear });
    let x = if stride == 1 { graph.add("add", x, skip) } else { x };
    graph.outputs = vec![graph.conv("fc", x, 3, Conv::linear(Post::Bias))];
    let levels = vec![Level::sparse(0.3), Level { sparsity: 0.6, width: pick(rng, &[1.0, 0.3]) }];
    let trained = seeded_levels(graph, levels, Block::PAIR, seed);
    let file = compiled(&trained, &CompileOptions::default(), 1);
    assert!(Model::load(&file).unwrap().arena_bytes() < 120 * 1024, "seed {seed} is not fused");
    harshened(file, seed / 2)
}

/// For odd seeds, dense and depthwise weights go to their extremes and some channels get arbitrary
/// multipliers and biases, so that everything saturates.
fn harshened(original: Buffer, seed: u64) -> Buffer {
    let mut file = original.clone();
    if seed.is_multiple_of(2) {
        return file;
    }
    let rng = &mut ChaCha8Rng::seed_from_u64(seed);
    let model = Model::load(&original).unwrap();
    for layer in model.layers() {
        let record = layer.record();
        if matches!(layer.kind(), LayerKind::Dense | LayerKind::Depthwise) {
            for weight in &mut file[record.weights.offset as usize..][..layer.weights().len()] {
                // Some zeros only fill up a pair, and must stay.
                if *weight != 0 && rng.random_bool(0.3) {
                    *weight = pick(rng, &[0x80, 0x7F]);
                }
            }
        }
        let stride = size_of::<Extent>() + 4 * record.parameter_words();
        let levels = file[record.levels as usize..].chunks_mut(stride).take(model.level_count());
        for word in levels.flat_map(|level| level[size_of::<Extent>()..].chunks_mut(4)) {
            let extremes = [i32::MIN, i32::MAX];
            let extreme = Rescale { bias: pick(rng, &extremes), multiplier: pick(rng, &extremes) };
            match rng.random_range(0..16) {
                0 => word.copy_from_slice(&extreme.pack().to_le_bytes()),
                1 => rng.fill(word),
                _ => {}
            }
        }
    }
    reseal(&mut file);
    file
}

/// An ordinary image, a white one, and one of black and white at random.
pub fn test_images(model: &Model, seed: u64) -> Vec<Vec<u8>> {
    let nestling_runtime::Shape { height, width, channels } = model.input();
    let image = seeded_images(Shape::new(height, width, channels), 1, seed).remove(0);
    let harsh = image.iter().map(|pixel| pixel % 2 * 255).collect();
    vec![vec![255; image.len()], harsh, image]
}
