//! A small dataset, and stand-ins for a worker and an agent. The models are real but untrained.

#![allow(dead_code, reason = "several test programs share this file, and each uses part of it")]

use std::collections::BTreeMap;
use std::sync::Mutex;

use nestling_api::board::Board;
use nestling_api::catalog::Dataset;
use nestling_api::client::encode;
use nestling_api::measurement::{
    DeviceIdentity, FirmwareIdentity, LayerTiming, LevelTiming, MeasurementReport, Spread,
};
use nestling_api::results::{LevelScore, Metric, Quality, TrainOutcome};
use nestling_api::spec::JobSpec;
use nestling_api::task::{Claim, Finish, Outcome, Skill, Task, TrainTask, Work};
use nestling_api::{Client, ClientError, Uuid};
use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::trained::Level;
use nestling_compiler::{CompileOptions, arch, compile, seeded_images, seeded_levels};
use nestling_datasets::Image;
use nestling_runtime::{Buffer, Model};

pub const CLASSES: [&str; 3] = ["ant", "bee", "cat"];
pub const SIDE: usize = 16;
/// Narrow enough to compile in no time.
pub const WIDTH: f64 = 0.0625;

/// The sample with this number, counted through a class's three splits.
pub fn image(class: usize, number: usize) -> Image {
    Image::from_fn(SIDE, SIDE, 3, |y, x, c| {
        (y * (class + 1) * 5 + x * 3 + c * 40 + number * 7) as u8
    })
}

/// A tar file with 6, 2 and 2 images of each class in its three splits.
pub fn archive() -> Vec<u8> {
    tar_of((0..CLASSES.len()).flat_map(|class| {
        (0..10).map(move |number: usize| {
            let split = ["train", "val", "test"][number.saturating_sub(4) / 2];
            (format!("{split}/{}/{number}.png", CLASSES[class]), image(class, number).png())
        })
    }))
}

/// Pascal VOC in small: a few images with one box of each of `classes`.
pub fn boxes_archive(classes: &[String]) -> Vec<u8> {
    let bounds = "<bndbox><xmin>2</xmin><ymin>2</ymin><xmax>9</xmax><ymax>9</ymax></bndbox>";
    let objects: String = classes
        .iter()
        .map(|class| format!("<object><name>{class}</name>{bounds}</object>"))
        .collect();
    tar_of((0..20).flat_map(|n| {
        let xml = format!("<annotation><filename>{n}.png</filename>{objects}</annotation>");
        [(format!("{n}.png"), image(0, n).png()), (format!("{n}.xml"), xml.into_bytes())]
    }))
}

pub fn tar_of(files: impl Iterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for (name, bytes) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(bytes.len() as u64);
        tar.append_data(&mut header, name, &bytes[..]).unwrap();
    }
    tar.into_inner().unwrap()
}

pub fn add_dataset(client: &Client, name: &str) -> Dataset {
    client.post_stream(&format!("/datasets?name={}", encode(name)), &archive()[..]).unwrap()
}

pub fn training() -> Skill {
    Skill::Train { device: "nothing".to_owned() }
}

pub fn measuring(board: &str) -> Skill {
    Skill::Measure { board: board.to_owned() }
}

pub fn new_claim(skill: Skill) -> Claim {
    let (worker, lease) = (Uuid::new_v4(), Uuid::new_v4());
    Claim { worker, name: "stand-in".to_owned(), skill, lease, wait_seconds: 0 }
}

pub fn try_claim(client: &Client, skill: Skill) -> Option<Task> {
    client.post("/tasks/claim", &new_claim(skill)).unwrap()
}

/// Waits for a task.
pub fn claim(client: &Client, skill: Skill) -> Task {
    let claim = Claim { wait_seconds: 30, ..new_claim(skill) };
    client.post::<Option<Task>>("/tasks/claim", &claim).unwrap().expect("a task is queued")
}

pub fn finish(client: &Client, task: &Task, outcome: Outcome) -> Result<(), ClientError> {
    client.post(&format!("/tasks/{}/finish", task.id), &Finish { lease: task.lease, outcome })
}

pub fn train_task(task: &Task) -> &TrainTask {
    let Work::Train(work) = &task.work else { panic!("{task:?} is not for training") };
    work
}

fn input(spec: &JobSpec) -> Shape {
    Shape::new(spec.input_size[0] as usize, spec.input_size[1] as usize, 3)
}

pub fn model_file(spec: &JobSpec) -> Vec<u8> {
    static FILES: Mutex<BTreeMap<String, Vec<u8>>> = Mutex::new(BTreeMap::new());
    let level = |(at, &sparsity)| Level { sparsity, width: spec.width_fraction(at) };
    let levels: Vec<Level> = spec.sparsities.iter().enumerate().map(level).collect();
    let class_names = spec.classes.clone().unwrap_or(CLASSES.map(str::to_owned).to_vec());
    let key =
        format!("{} {} {:?} {levels:?} {class_names:?}", spec.arch, spec.width, spec.input_size);
    let build = || {
        let graph =
            arch::build(spec.arch.as_str(), spec.width, input(spec), class_names.len()).unwrap();
        let options = CompileOptions { class_names, ..CompileOptions::default() };
        let images = [image(0, 0), image(1, 1), image(2, 2)].map(|image| {
            nestling_datasets::resize(image, input(spec).height, input(spec).width, spec.resize)
                .pixels
        });
        let images: Vec<&[u8]> = images.iter().map(Vec::as_slice).collect();
        compile(&seeded_levels(graph, levels, Block::PAIR, 0), &options, &images).unwrap()
    };
    FILES.lock().unwrap().entry(key).or_insert_with(build).clone()
}

/// Uploads a model whose int8 quality starts at `best` and falls by 0.125 with each level.
pub fn trained(client: &Client, spec: &JobSpec, best: f64) -> TrainOutcome {
    let file = Buffer::from(&model_file(spec)[..]);
    let model = Model::load(&file).unwrap();
    let score = |(level, &sparsity): (usize, &f64)| {
        let int8 = best - 0.125 * level as f64;
        LevelScore {
            sparsity,
            width_fraction: spec.width_fraction(level),
            macs: model.macs(level),
            quality: Quality { metric: Metric::Top1, float: int8 + 0.001, int8 },
            validation: None,
            confusion: Some(vec![vec![2, 0, 0], vec![0, 2, 0], vec![0, 1, 1]]),
            average_precision: None,
        }
    };
    TrainOutcome {
        model: client.upload(&file).unwrap(),
        weights: client.upload(format!("the weights of {}", spec.name).as_bytes()).unwrap(),
        samples: client.upload(&seeded_images(input(spec), 2, 0).concat()).unwrap(),
        model_bytes: file.len() as u64,
        ram_bytes: model.arena_bytes() as u64,
        levels: spec.sparsities.iter().enumerate().map(score).collect(),
        cascade: None,
    }
}

/// Takes the next training task and finishes it. Returns its job's spec.
pub fn train_next(client: &Client, best: f64) -> JobSpec {
    let task = claim(client, training());
    let spec = train_task(&task).spec.clone();
    finish(client, &task, Outcome::Trained(Box::new(trained(client, &spec, best)))).unwrap();
    spec
}

/// A report with these counts for the levels. The layer `first` always takes 100 of them.
pub fn report(task: &Task, counts: &[u64]) -> MeasurementReport {
    let Work::Measure(work) = &task.work else { panic!("{task:?} is not for measuring") };
    let exactly = |count| Spread { median: count, min: count, max: count };
    let layer = |name: &str, count| LayerTiming { name: name.to_owned(), count: exactly(count) };
    let level = |&count: &u64| LevelTiming {
        runs: 2,
        total: exactly(count),
        layers: vec![layer("first", 100), layer("rest", count - 100)],
        stack_bytes: 500,
    };
    MeasurementReport {
        board: work.board.clone(),
        source: Board::named(&work.board).unwrap().source(),
        device: DeviceIdentity {
            description: "a stand-in".to_owned(),
            serial: None,
            clock_hz: None,
            instruction_cache: false,
            data_cache: false,
        },
        firmware: FirmwareIdentity { sha256: "0".repeat(64), flash_bytes: 9000, ram_bytes: 100 },
        model_sha256: work.model.to_string(),
        flash_bytes: 50_000,
        peak_ram_bytes: 10_000,
        levels: counts.iter().map(level).collect(),
    }
}

/// Takes a board's next task and finishes it.
pub fn measure_next(client: &Client, board: &str, counts: &[u64]) {
    let task = claim(client, measuring(board));
    finish(client, &task, Outcome::Measured(Box::new(report(&task, counts)))).unwrap();
}
