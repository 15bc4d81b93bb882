//! The commands that reach a board or export a model, against a real server and QEMU.
//!
//! Seeded weights stand in for training, so these need no worker.

mod agent;
mod bench;
mod check;
mod export;
#[path = "../../../device-agent/tests/boards/simulated/mod.rs"]
#[expect(dead_code, reason = "the agent's own tests use the rest of it")]
mod simulated;

use std::fs;
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Output, Stdio};
use std::time::{Duration, Instant};

use nestling_api::job::Job;
use nestling_api::lease::{Claimant, Stop};
use nestling_api::results::{LevelScore, Metric, Quality, TrainOutcome};
use nestling_api::task::{Outcome, Skill};
use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::{CompileOptions, arch, compile, seeded, seeded_images, stored};
use nestling_runtime::{Buffer, Model};
use nestling_server::{Config, Server};
use serde_json::{Value, json};
use tempfile::TempDir;

const INPUT: Shape = Shape { height: 12, width: 12, channels: 1 };
const CLASSES: [&str; 2] = ["a|b", "<c>"];
const SPARSITIES: [f64; 2] = [0.5, 0.9];

/// A server with one dataset.
struct Service {
    server: Server,
    folder: TempDir,
}

impl Service {
    fn start() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let mut config = Config::new(folder.path().join("data"));
        config.retry_pause = Duration::from_millis(50);
        let service = Self { server: Server::start(config).unwrap(), folder };
        for (index, pixels) in seeded_images(INPUT, 60, 0).into_iter().enumerate() {
            let class = service.path("images").join(CLASSES[index % 2]);
            fs::create_dir_all(&class).unwrap();
            let image = image::GrayImage::from_raw(12, 12, pixels).unwrap();
            image.save(class.join(format!("{index}.png"))).unwrap();
        }
        succeeds(&mut service.nestling(&["dataset", "add", "images"]));
        service
    }

    fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    fn nestling(&self, arguments: &[&str]) -> Command {
        let mut command = nestling(self.folder.path(), arguments);
        command.env("NESTLING_SERVER", self.server.url());
        command
    }

    /// `nestling agent` for the emulated board.
    fn agent(&self) -> Running {
        Running(self.nestling(&["agent"]).stderr(Stdio::null()).spawn().unwrap())
    }

    /// Submits a job and does its worker's part. Gives the job's id.
    fn train(&self, name: &str, width: f64) -> String {
        let client = self.server.client();
        let request = json!({
            "dataset": "images", "name": name, "arch": "resnet9", "width": width,
            "sparsities": SPARSITIES,
        });
        let job: Job = client.post("/jobs", &request).unwrap();
        let worker = Claimant::new(client, Skill::Train { device: "none".into() }, Stop::default());
        let lease = worker.next().unwrap().unwrap();

        let graph = arch::build("resnet9", width, INPUT, 2).unwrap();
        let (trained, images) =
            (seeded(graph, &SPARSITIES, Block::PAIR, 0), seeded_images(INPUT, 2, 0));
        let class_names = CLASSES.map(String::from).to_vec();
        let options = CompileOptions { class_names, ..Default::default() };
        let file =
            Buffer::from(&compile(&trained, &options, &[&images[0], &images[1]]).unwrap()[..]);
        let model = Model::load(&file).unwrap();
        let score = |level: usize| LevelScore {
            sparsity: SPARSITIES[level],
            width_fraction: 1.0,
            macs: model.macs(level),
            quality: Quality { metric: Metric::Top1, float: 0.75, int8: 0.625 },
            validation: None,
            confusion: None,
            average_precision: None,
        };
        let outcome = TrainOutcome {
            model: lease.upload(&file).unwrap(),
            weights: lease.upload(&stored::write(&trained, None).unwrap()).unwrap(),
            samples: lease.upload(&images.concat()).unwrap(),
            model_bytes: file.len() as u64,
            ram_bytes: model.arena_bytes() as u64,
            levels: (0..2).map(score).collect(),
            cascade: None,
        };
        assert!(lease.finish(Outcome::Trained(Box::new(outcome))).unwrap());
        job.id.to_string()
    }

    fn await_success(&self, job: &str) {
        let state =
            || self.server.client().get::<Value>(&format!("/jobs/{job}")).unwrap()["state"].take();
        wait_until(|| state() != "measuring");
        assert_eq!(state(), "succeeded");
    }
}

/// A process that is killed when the test ends.
struct Running(Child);

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

/// Ends an agent in this process even if the test fails.
#[derive(Default)]
struct StopOnDrop(Stop);

impl Drop for StopOnDrop {
    fn drop(&mut self) {
        self.0.set();
    }
}

fn nestling(folder: &Path, arguments: &[&str]) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_nestling"));
    command.current_dir(folder).args(arguments);
    for (name, _) in std::env::vars().filter(|(name, _)| name.starts_with("NESTLING_")) {
        command.env_remove(name);
    }
    command
}

/// Its standard output and standard error. It must end with `code`.
#[track_caller]
fn exits(code: i32, command: &mut Command) -> (String, String) {
    let Output { status, stdout, stderr } = command.output().unwrap();
    let [stdout, stderr] = [stdout, stderr].map(|text| String::from_utf8_lossy(&text).into_owned());
    assert_eq!(status.code(), Some(code), "{command:?}\n{stdout}{stderr}");
    (stdout, stderr)
}

#[track_caller]
fn succeeds(command: &mut Command) -> String {
    exits(0, command).0
}

#[track_caller]
fn wait_until(done: impl Fn() -> bool) {
    let start = Instant::now();
    while !done() {
        assert!(start.elapsed() < Duration::from_secs(120), "it never happened");
        std::thread::sleep(Duration::from_millis(20));
    }
}
