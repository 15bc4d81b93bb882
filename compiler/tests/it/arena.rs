//! The arena's reported size is exact.

use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::{arch, footprint, seeded_file};
use nestling_runtime::{Buffer, LayerKind, Model, RunError};

use crate::networks::{SPARSITIES, cifar, fused_file, random_file, run, test_images};

const GUARD: usize = 4096;

fn architecture(name: &str) -> Buffer {
    Buffer::from(&seeded_file(cifar(name, 0.25), &SPARSITIES, Block::PAIR, 0).unwrap()[..])
}

#[test]
fn a_model_runs_between_guard_words_and_is_refused_one_byte_less() {
    let seeded = (0..100).map(random_file).chain((0..8).map(fused_file));
    for file in ["mobilenetv1", "resnet9"].map(architecture).into_iter().chain(seeded) {
        let model = Model::load(&file).unwrap();
        let (needed, pixels) = (model.arena_bytes(), &test_images(&model, 0)[2]);
        let mut memory = Buffer::zeroed(needed + 2 * GUARD);
        for (level, fill) in (0..model.level_count()).zip([0x5A, 0xFF, 0x00, 0x81]) {
            memory.fill(fill);
            let outputs = model.run(level, pixels, &mut memory[GUARD..][..needed]).unwrap();
            assert_eq!(
                outputs.values(),
                run(&model, level, pixels),
                "what the arena held mattered"
            );
            let guards = memory[..GUARD].iter().chain(&memory[GUARD + needed..]);
            assert!(guards.into_iter().all(|&byte| byte == fill));
        }
        let refused = model.run(0, pixels, &mut memory[..needed - 1]).unwrap_err();
        assert_eq!(refused, RunError::ArenaTooSmall { needed, found: needed - 1 });
    }
}

#[test]
fn depthwise_layers_and_adds_run_in_place() {
    for (name, kind, count) in
        [("mobilenetv1", LayerKind::Depthwise, 13), ("resnet9", LayerKind::Add, 2)]
    {
        let file = architecture(name);
        let layers = Model::load(&file).unwrap().layers().filter(|layer| layer.kind() == kind);
        assert_eq!(
            layers.filter(|layer| layer.record().input == layer.record().output).count(),
            count
        );
    }
}

#[test]
fn tensors_share_memory_when_their_lifetimes_allow() {
    // The busiest layer has 32x32 tensors of 32 and 64 channels, or 64 and 128 at 16x16.
    for (name, scratch) in [("mobilenetv1", 8 << 10), ("resnet9", 64 << 10)] {
        let arena = footprint(&cifar(name, 1.0), &SPARSITIES, Block::PAIR).unwrap().arena_bytes;
        assert!((96 << 10..(96 << 10) + scratch).contains(&arena), "{name} needs {arena}");
    }
}

#[test]
fn a_detectors_widest_tensor_is_never_whole() {
    let graph = arch::build("ssd-mobilenetv2", 0.5, Shape::new(160, 160, 3), 10).unwrap();
    let widest = graph.nodes.iter().map(|node| node.shape.elements()).max().unwrap();
    assert!(footprint(&graph, &SPARSITIES, Block::PAIR).unwrap().arena_bytes < widest);
}
