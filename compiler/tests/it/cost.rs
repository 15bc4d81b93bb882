//! The cost model, against the emulated board, on networks that `examples/fit_cost.rs` does not have.
//!
//! With `--nocapture` these print every error. After a change to the kernels, run `make cost-model`.

use nestling_compiler::graph::{Graph, Shape};
use nestling_compiler::mask::{Block, NestedMask};
use nestling_compiler::trained::{Level, TrainedModel};
use nestling_compiler::{CompileOptions, arch, footprint_by_layer, seeded_images, seeded_levels};
use nestling_runtime::Model;

use crate::emulated::Bench;
use crate::networks::{SPARSITIES, compiled};

fn networks() -> [(&'static str, Graph); 4] {
    [
        ("mobilenetv1", 0.25, 10, Shape::new(28, 28, 1)),
        ("mobilenetv1", 0.5, 100, Shape::new(40, 32, 3)),
        ("resnet9", 0.25, 10, Shape::new(24, 28, 3)),
        ("ssd-mobilenetv2", 0.35, 3, Shape::new(96, 128, 3)),
    ]
    .map(|(name, width, classes, input)| (name, arch::build(name, width, input, classes).unwrap()))
}

/// Checks both predictions: that before training, and that in the model's file.
fn check(case: &str, trained: &TrainedModel, block: Block, sparsity: impl Fn(usize, usize) -> f64) {
    let planned = footprint_by_layer(&trained.graph, &trained.levels, block, sparsity).unwrap();
    let file = compiled(trained, &CompileOptions::default(), 2);
    let measured = Bench::new().count(case, &file, &seeded_images(trained.graph.input, 1, 4)[0]);
    let stored = Model::load(&file).unwrap().levels().map(|level| u64::from(level.cost));
    for ((planned, stored), measured) in planned.instructions.into_iter().zip(stored).zip(measured)
    {
        let errors = [planned, stored].map(|count| 100.0 * (count as f64 / measured as f64 - 1.0));
        println!("{case}: {measured} instructions, predicted off by {errors:+.1?} %");
        assert!(errors.iter().all(|error| error.abs() < 5.0), "{case} is off by {errors:.1?} %");
    }
}

fn check_uniform(method: &str, levels: &[Level], block: Block) {
    for (name, graph) in networks() {
        let trained = seeded_levels(graph, levels.to_vec(), block, 1);
        check(&format!("{method} {name}"), &trained, block, |level, _| levels[level].sparsity);
    }
}

#[test]
fn nested_models_cost_what_was_predicted() {
    check_uniform("nested", &SPARSITIES.map(Level::sparse), Block::PAIR);
}

#[test]
fn dense_and_single_sparse_models_cost_what_was_predicted() {
    check_uniform("dense", &[Level::sparse(0.0)], Block::PAIR);
    check_uniform("single-sparse", &[Level::sparse(0.85)], Block::PAIR);
}

#[test]
fn slimmable_models_cost_what_was_predicted() {
    let levels = [1.0, 0.55, 0.3].map(|width| Level { sparsity: 0.0, width });
    check_uniform("slimmable", &levels, Block::PAIR);
}

#[test]
fn models_with_single_weights_pruned_cost_what_was_predicted() {
    check_uniform("1x1 blocks", &[0.6, 0.9].map(Level::sparse), Block { rows: 1, columns: 1 });
}

/// As after training, some rows have much greater weights than others, and so keep more.
#[test]
fn models_with_a_sparsity_for_each_layer_and_uneven_rows_cost_what_was_predicted() {
    let sparsity = |level: usize, node: usize| 1.0 - [0.8, 0.1, 0.3][node % 3] / [1.0, 4.0][level];
    for (name, graph) in networks() {
        let mut trained =
            seeded_levels(graph, [0.6, 0.9].map(Level::sparse).to_vec(), Block::PAIR, 1);
        for (node, layer) in trained.layers.iter_mut().enumerate() {
            let Some((weights, Some(mask))) = layer.as_mut().map(|l| (&l.weights, &mut l.mask))
            else {
                continue;
            };
            let gain = |at: usize| 1.0 + 0.05 * (at / mask.matrix().columns % 7) as f32;
            let scores: Vec<f32> = weights.iter().enumerate().map(|(at, w)| w * gain(at)).collect();
            let sparsities = [0, 1].map(|level| sparsity(level, node));
            *mask = NestedMask::rank(&scores, mask.matrix(), Block::PAIR, &sparsities);
        }
        check(&format!("by layer {name}"), &trained, Block::PAIR, sparsity);
    }
}
