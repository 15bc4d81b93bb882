//! Exports, through the tools that users will give them to.

mod bundle;
mod onnx;
#[path = "../../../datasets/tests/datasets/python.rs"]
mod python;

use std::process::Command;

use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::trained::{ChannelTransform, Level, TrainedModel};
use nestling_compiler::{CompileOptions, arch, compile, seeded_images, seeded_levels};
use nestling_runtime::{Buffer, Model};

/// No name of a user's may be able to break a C file, or JSON.
const CLASSES: [&str; 5] = ["cat", "*/ \"dog\" \\", "%s%n", "Ωmega", "#error"];

struct Network {
    trained: TrainedModel,
    file: Buffer,
    images: Vec<Vec<u8>>,
}

impl Network {
    fn new(name: &str, width: f64, input: Shape, levels: &[Level], images: usize) -> Self {
        let graph = arch::build(name, width, input, CLASSES.len()).unwrap();
        let mut trained = seeded_levels(graph, levels.to_vec(), Block::PAIR, 1);
        // Training leaves some gains negative, and seeding leaves none.
        for transform in trained.layers.iter_mut().flatten().flat_map(|it| &mut it.transforms) {
            if let ChannelTransform::BatchNorm { gamma, .. } = transform {
                gamma[0] = -gamma[0];
            }
        }
        let images = seeded_images(input, images, 2);
        let calibration: Vec<&[u8]> = images.iter().take(8).map(Vec::as_slice).collect();
        let class_names = CLASSES.map(String::from).to_vec();
        let options = CompileOptions { class_names, ..Default::default() };
        let file = Buffer::from(&compile(&trained, &options, &calibration).unwrap()[..]);
        Self { trained, file, images }
    }

    fn nested(name: &str, width: f64, input: Shape, images: usize) -> Self {
        Self::new(name, width, input, &[0.5, 0.7, 0.9].map(Level::sparse), images)
    }

    fn model(&self) -> Model<'_> {
        Model::load(&self.file).unwrap()
    }
}

/// Its standard output. It must succeed.
#[track_caller]
fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    let [out, err] = [&output.stdout, &output.stderr].map(|text| String::from_utf8_lossy(text));
    assert!(output.status.success(), "{command:?}: {}\n{out}{err}", output.status);
    out.into_owned()
}
