//! The allotment of sparsity to layers, and the cascade's threshold.

use nestling_compiler::arch;
use nestling_compiler::footprint_by_layer;
use nestling_compiler::graph::{Conv, Op, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::trained::Level;
use nestling_worker::allocation::{block_costs, by_layer};
use nestling_worker::cascade::{Trial, choose};
use nestling_worker::masks::Scores;
use rand::SeedableRng;
use rand_chacha::ChaCha8Rng;

use crate::uniform;

#[test]
fn allotted_levels_nest_and_cost_no_more_than_uniform_ones() {
    let levels = [0.7, 0.8, 0.9];
    for name in ["mobilenetv1", "resnet9"] {
        let (graph, mut random) = (
            arch::build(name, 0.25, Shape::new(32, 32, 3), 10).unwrap(),
            ChaCha8Rng::seed_from_u64(0),
        );
        let prunable = (0..graph.nodes.len())
            .filter(|&node| matches!(graph.nodes[node].op, Op::Conv(Conv { prunable: true, .. })));
        let scores = |node: usize| {
            let shape = graph.matrix(&graph.nodes[node]).unwrap();
            Scores { node, shape, values: uniform(&mut random, shape.elements()) }
        };
        let layers: Vec<_> = prunable.map(scores).collect();
        let allotted =
            by_layer(&layers, &block_costs(&graph, Block::PAIR).unwrap(), Block::PAIR, &levels);
        assert!(allotted.iter().all(|layer| layer.is_sorted()));
        assert!(allotted.iter().any(|layer| (layer[2] - 0.9).abs() > 0.02), "it is uniform");

        let of_node = |level: usize, node| {
            layers
                .iter()
                .position(|layer| layer.node == node)
                .map_or(0.0, |layer| allotted[layer][level])
        };
        let ours =
            footprint_by_layer(&graph, &levels.map(Level::sparse), Block::PAIR, of_node).unwrap();
        let even = nestling_compiler::footprint(&graph, &levels, Block::PAIR).unwrap();
        assert!(ours.model_bytes as f64 <= 1.01 * even.model_bytes as f64);
        for (&ours, &even) in ours.instructions.iter().zip(&even.instructions) {
            assert!(
                (0.9..1.01).contains(&(ours as f64 / even as f64)),
                "{name}: {ours} against {even}"
            );
        }
    }
}

#[test]
fn the_cascade_sends_on_just_enough_to_match_the_costliest_level_and_never_costs_as_much() {
    let trial =
        |margin, cheap_is_right, costly_is_right| Trial { margin, cheap_is_right, costly_is_right };
    let validation = [
        trial(3.0, true, true),
        trial(0.5, false, true),
        trial(1.0, true, true),
        trial(2.0, false, true),
        trial(9.0, false, false),
    ];
    let test = [
        trial(2.0, false, true),
        trial(2.1, false, true),
        trial(5.0, true, false),
        trial(6.0, true, true),
    ];
    let cascade = choose(&validation, &test, &[100, 50, 1]).unwrap();
    assert!(cascade.threshold > 2.0 && cascade.threshold < 2.001);
    let point = cascade.points.iter().find(|point| point.threshold == cascade.threshold).unwrap();
    assert_eq!((point.quality, point.shares.as_slice()), (0.75, [0.25, 0.0, 0.75].as_slice()));
    assert_eq!(choose(&validation, &test, &[100]), None);

    // Here sending three in five on would cost 120 an image, and one in five costs 80.
    let capped = choose(&validation, &test, &[100, 80, 60]).unwrap();
    assert!(capped.threshold > 0.5 && capped.threshold < 0.501);
}
