//! Times the real training step on random images.

use std::time::Instant;

use nestling_api::spec;
use nestling_compiler::arch;
use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::trained::Level;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde::Serialize;

use crate::device::Compute;
use crate::error::Result;
use crate::loss::Labels;
use crate::network::{Network, Passes};
use crate::ops::to_vec;
use crate::recipe::Recipe;
use crate::trainer::{Pruning, Trainer};
use crate::training::on_pool;

const BATCH: usize = 128;
const CLASSES: usize = 10;
const SPARSITIES: [f64; 3] = [0.7, 0.8, 0.9];
const WARM_UP_STEPS: usize = 3;

#[derive(Debug, Serialize)]
pub struct Speed {
    /// From the mean step after the warm-up, so that work done only every few steps counts.
    pub images_per_second: f64,
    pub arch: String,
    pub width: f64,
    pub recipe: spec::Recipe,
    pub batch_size: usize,
    pub steps: usize,
    pub device: String,
}

/// Times `steps` steps of a classifier on 32x32 images: ranking, four passes and the update.
pub fn speed(
    name: &str,
    width: f64,
    recipe: spec::Recipe,
    steps: usize,
    compute: Compute,
) -> Result<Speed> {
    let input = Shape::new(32, 32, 3);
    let graph = arch::build(name, width, input, CLASSES)?;
    // Timed is the middle of a long run: sparsity is at its target and the masks still move.
    let run = 100 * (steps + WARM_UP_STEPS);
    let schedule = match recipe {
        spec::Recipe::Paper => Recipe::paper(run, input.width),
        spec::Recipe::Default => Recipe::tuned(run, input.width),
    };
    let passes = Passes { teacher: true, levels: SPARSITIES.map(Level::sparse).to_vec() };
    let network = Network::new(graph, passes, schedule.affine_per_level, 0, &compute.device);
    let device = compute.name.clone();
    let mut trainer = Trainer::new(network, schedule, Pruning::uniform(Block::PAIR), compute);
    trainer.step = run * 2 / 3;

    let mut random = ChaCha8Rng::seed_from_u64(0);
    let images: Vec<f32> =
        (0..BATCH * input.elements()).map(|_| random.random_range(-2.0..2.0)).collect();
    let labels = Labels {
        classes: (0..BATCH).map(|_| random.random_range(0..CLASSES)).collect(),
        offsets: Vec::new(),
    };
    let seconds = on_pool(|| {
        let mut time = |steps| {
            let start = Instant::now();
            (0..steps).for_each(|_| drop(trainer.train(images.clone(), &labels)));
            // A GPU has finished only when a result comes back.
            to_vec(trainer.network.parameters[0].value.clone());
            start.elapsed().as_secs_f64()
        };
        time(WARM_UP_STEPS);
        time(steps)
    });
    let images_per_second = (10.0 * (steps * BATCH) as f64 / seconds).round() / 10.0;
    Ok(Speed {
        images_per_second,
        arch: name.to_owned(),
        width,
        recipe,
        batch_size: BATCH,
        steps,
        device,
    })
}
