//! What cannot be compiled or run is refused with its cause.

use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::{CompileError, CompileOptions, arch, compile, footprint, seeded};
use nestling_runtime::{Buffer, Model, RunError};

use crate::networks::{cifar, random_file};

#[test]
fn compiling_names_the_faulty_argument() {
    let mut model = seeded(cifar("mobilenetv1", 0.1), &[0.5], Block::PAIR, 0);
    let (options, image) = (CompileOptions::default(), &[9; 3072][..]);
    assert_eq!(compile(&model, &options, &[]), Err(CompileError::NoImages));
    let short = CompileError::ImageSize { index: 1, expected: 3072, found: 5 };
    assert_eq!(compile(&model, &options, &[image, &image[..5]]), Err(short));

    let named = |name: &str, count| CompileOptions {
        class_names: vec![name.into(); count],
        ..options.clone()
    };
    let few = CompileError::ClassCount { expected: 10, found: 2 };
    assert_eq!(compile(&model, &named("a", 2), &[image]), Err(few));
    assert_eq!(compile(&model, &named("a\0", 10), &[image]), Err(CompileError::Name("a\0".into())));

    model.layers[2].as_mut().unwrap().weights[0] = f32::NAN;
    let message = compile(&model, &options, &[image]).unwrap_err().to_string();
    assert_eq!(message, "layer pw1 cannot be compiled: some of its weights are not finite numbers");
}

#[test]
fn a_footprint_refuses_what_the_format_cannot_hold() {
    let huge = arch::build("mobilenetv1", 1.0, Shape::new(4096, 4096, 1), 10).unwrap();
    let message = footprint(&huge, &[0.7], Block::PAIR).unwrap_err().to_string();
    assert!(
        message.starts_with("layer stem cannot be compiled: its output is 4096x4096"),
        "{message}"
    );
    for sparsities in [&[][..], &[1.0], &[f64::NAN]] {
        assert!(footprint(&cifar("resnet9", 0.25), sparsities, Block::PAIR).is_err());
    }
}

#[test]
fn running_names_the_faulty_argument() {
    let file = random_file(0);
    let model = Model::load(&file).unwrap();
    let (levels, expected) = (model.level_count(), model.input().elements());
    let (pixels, mut arena) = (vec![0; expected], Buffer::zeroed(model.arena_bytes() + 1));
    let error = model.run(levels, &pixels, &mut arena).unwrap_err();
    assert_eq!(error, RunError::NoSuchLevel { level: levels, levels });
    let error = model.run(0, &[], &mut arena).unwrap_err();
    assert_eq!(error, RunError::WrongInputSize { expected, found: 0 });
    assert_eq!(model.run(0, &pixels, &mut arena[1..]).unwrap_err(), RunError::ArenaMisaligned);
}
