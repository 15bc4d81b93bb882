//! What is known before training agrees with the compiled file.

use nestling_compiler::mask::Block;
use nestling_compiler::{CompileOptions, Resize, footprint, seeded, seeded_file};
use nestling_runtime::{Model, Task};

use crate::networks::{SPARSITIES, cifar, compiled};

#[test]
fn the_footprint_predicts_the_file() {
    for (name, width, sparsities) in [
        ("mobilenetv1", 0.25, &SPARSITIES[..]),
        ("mobilenetv1", 0.35, &[0.0]),
        ("resnet9", 0.5, &[0.8]),
    ] {
        let predicted = footprint(&cifar(name, width), sparsities, Block::PAIR).unwrap();
        let trained = seeded(cifar(name, width), sparsities, Block::PAIR, 0);
        let file = compiled(&trained, &CompileOptions::default(), 1);
        let model = Model::load(&file).unwrap();
        assert_eq!(predicted.arena_bytes, model.arena_bytes());
        assert_eq!(
            predicted.macs,
            (0..sparsities.len()).map(|level| model.macs(level)).collect::<Vec<_>>()
        );
        let ratio = predicted.model_bytes as f64 / file.len() as f64;
        assert!((1.0..1.01).contains(&ratio), "{name} {width} is predicted at {ratio} of its size");
    }
}

#[test]
fn a_dense_footprint_has_the_graphs_macs() {
    let graph = cifar("resnet9", 0.25);
    assert_eq!(footprint(&graph, &[0.0], Block::PAIR).unwrap().macs, [18_541_696]);
}

#[test]
fn a_file_is_within_the_papers_size_and_the_per_level_parameters() {
    for (name, width, paper_kib) in [
        ("mobilenetv1", 0.25, 108),
        ("mobilenetv1", 1.0, 1464),
        ("resnet9", 0.25, 68),
        ("resnet9", 1.0, 1016),
    ] {
        let graph = cifar(name, width);
        let channels: usize =
            graph.nodes.iter().filter_map(|node| graph.matrix(node)).map(|m| m.rows).sum();
        let bytes = seeded_file(graph, &SPARSITIES, Block::PAIR, 0).unwrap().len();
        let limit = paper_kib * 1024 + 12 * channels + 2048;
        assert!(bytes <= limit, "{name} {width} takes {bytes} bytes, over {limit}");
    }
}

#[test]
fn a_file_describes_its_model() {
    let class_names: Vec<String> = "a,,größe,猫,e,f,g,h,i,j".split(',').map(String::from).collect();
    let options = CompileOptions { class_names, resize: Resize::Fit, ..Default::default() };
    let file =
        compiled(&seeded(cifar("mobilenetv1", 0.25), &SPARSITIES, Block::PAIR, 0), &options, 1);
    let model = Model::load(&file).unwrap();
    assert_eq!(model.class_names().collect::<Vec<_>>(), options.class_names);
    assert_eq!((model.resize(), model.task()), (Resize::Fit, Task::Classification));
    assert_eq!(model.levels().map(|level| level.sparsity).collect::<Vec<_>>(), SPARSITIES);
    let layers: Vec<_> = model.layers().map(|layer| (layer.name(), layer.kind().name())).collect();
    assert_eq!(layers[..3], [("stem", "dense"), ("dw1", "depthwise"), ("pw1", "sparse")]);

    let (mut arena, mut seen) = (nestling_runtime::Buffer::zeroed(model.arena_bytes()), Vec::new());
    model.run_with(1, &[7; 3072], &mut arena, &mut |layer| seen.push(layer)).unwrap();
    assert_eq!(seen, (0..29).collect::<Vec<_>>());
}
