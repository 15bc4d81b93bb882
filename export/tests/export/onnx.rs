use std::fs;

use nestling_compiler::Reference;
use nestling_compiler::graph::Shape;
use nestling_compiler::trained::Level;
use nestling_export::{ExportError, onnx};
use nestling_runtime::Buffer;
use serde_json::Value;

use crate::{CLASSES, Network, python};

/// What onnxruntime makes of every level's two files, under names such as `int8-0`.
fn onnxruntime(network: &Network) -> Value {
    let (folder, model) = (tempfile::tempdir().unwrap(), network.model());
    let save = |name: &str, bytes: Vec<u8>| fs::write(folder.path().join(name), bytes).unwrap();
    save("images", network.images.concat());
    for level in 0..model.level_count() {
        save(&format!("float-{level}.onnx"), onnx::float(&model, &network.trained, level).unwrap());
        save(&format!("int8-{level}.onnx"), onnx::int8(&model, &network.trained, level).unwrap());
    }
    serde_json::from_str(&python::peer("run_onnx.py", folder.path())).unwrap()
}

/// The root mean square of the difference, as a share of how much the images' outputs differ.
fn error(found: &[Vec<f32>], expected: &[Vec<f32>]) -> f32 {
    let distance = |(a, b): (&Vec<f32>, &Vec<f32>)| -> f32 {
        assert_eq!(a.len(), b.len());
        a.iter().zip(b).map(|(a, b)| (a - b).powi(2)).sum()
    };
    assert_eq!(found.len(), expected.len());
    let spread: f32 = expected.iter().zip(expected.iter().cycle().skip(1)).map(distance).sum();
    (found.iter().zip(expected).map(distance).sum::<f32>() / spread).sqrt()
}

fn check_every_level(network: &Network) {
    let (model, images) = (network.model(), &network.images);
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let mut results = onnxruntime(network);
    for level in 0..model.level_count() {
        let mut outputs = |precision: &str| -> Vec<Vec<f32>> {
            serde_json::from_value(results[format!("{precision}-{level}")]["outputs"].take())
                .unwrap()
        };
        let reference = Reference::new(&network.trained, level);
        let floats: Vec<_> = images.iter().map(|image| reference.forward(image).concat()).collect();
        let float_error = error(&outputs("float"), &floats);
        assert!(float_error < 1e-3, "float, level {level}: {float_error}");

        let int8 = |image: &Vec<u8>| -> Vec<f32> {
            let tensors = model.run(level, image, &mut arena).unwrap().tensors();
            tensors.flat_map(|it| it.values.iter().map(move |&v| f32::from(v) * it.scale)).collect()
        };
        let integers: Vec<_> = images.iter().map(int8).collect();
        // A tie that rounds the other way changes how later layers round. In a deep network that
        // grows to two separate draws of the rounding noise, which differ by √2 times one.
        let (found, noise) = (error(&outputs("int8"), &integers), error(&floats, &integers));
        assert!(found < 1.5 * noise, "int8, level {level}: {found} against {noise}");
    }
}

#[test]
fn resnet9_runs_in_onnxruntime_as_it_does_here() {
    check_every_level(&Network::nested("resnet9", 0.11, Shape::new(15, 18, 3), 16));
}

#[test]
fn mobilenetv1_runs_in_onnxruntime_as_it_does_here() {
    check_every_level(&Network::nested("mobilenetv1", 0.15, Shape::new(28, 28, 1), 16));
}

#[test]
fn a_slimmable_level_has_only_its_own_channels() {
    let levels = [1.0, 0.5].map(|width| Level { sparsity: 0.0, width });
    check_every_level(&Network::new("resnet9", 0.125, Shape::new(12, 12, 3), &levels, 8));
}

#[test]
fn a_detector_with_fused_blocks_runs_in_onnxruntime_as_it_does_here() {
    let levels = [Level::sparse(0.8)];
    let network = Network::new("ssd-mobilenetv2", 0.5, Shape::new(160, 160, 3), &levels, 2);
    assert!(network.model().layers().any(|layer| layer.record().strip_rows > 0));
    check_every_level(&network);
}

#[test]
fn the_file_names_its_classes_and_a_wrong_level_or_network_is_refused() {
    let network = Network::nested("resnet9", 0.1, Shape::new(12, 12, 1), 1);
    let (model, trained) = (network.model(), &network.trained);
    let results = onnxruntime(&network);
    let metadata = |key: &str| results["int8-1"]["metadata"][key].as_str().unwrap();
    assert_eq!(serde_json::from_str::<Vec<String>>(metadata("classes")).unwrap(), CLASSES);
    assert_eq!((metadata("sparsity"), metadata("resize")), ("0.7", "crop"));

    assert!(matches!(onnx::float(&model, trained, 3), Err(ExportError::Run(_))));
    let wider = Network::nested("resnet9", 0.2, Shape::new(12, 12, 1), 1);
    assert!(matches!(onnx::int8(&model, &wider.trained, 0), Err(ExportError::Mismatch(_))));
}
