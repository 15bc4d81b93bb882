//! What earlier releases wrote, in `tests/releases/VERSION`, which this one must open whole.
//!
//! A release's files never change once it is out. `make keep-release` writes those of this one.

use std::collections::BTreeMap;
use std::fs;
use std::path::{Path, PathBuf};

use nestling_api::job::{Job, JobState};
use nestling_api::regression::{Regression, RegressionState};
use nestling_api::{Client, Hash, Uuid};
use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::trained::Level;
use nestling_compiler::{CompileOptions, arch, compile, seeded_images, seeded_levels};
use nestling_datasets::Image;
use nestling_runtime::{Buffer, Model};
use serde::{Deserialize, Serialize};
use serde_json::{Value, json};

use crate::service::*;

const RELEASES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/releases");
/// These are worked out when asked for, and a later release may know better.
const UNSTORED: [&str; 3] = ["assumption", "estimated_ms", "waiting_for"];

/// What a release said of its own files.
#[derive(Serialize, Deserialize)]
struct Expected {
    finished: Uuid,
    /// It has a checkpoint.
    interrupted: Uuid,
    /// By the path that was asked for.
    answers: BTreeMap<String, Value>,
    /// By the file's name.
    models: BTreeMap<String, Value>,
}

fn releases() -> Vec<(PathBuf, Expected)> {
    let read = |folder: PathBuf| {
        let expected = fs::read(folder.join("expected.json")).unwrap();
        (folder, serde_json::from_slice(&expected).unwrap())
    };
    let all = Vec::from_iter(fs::read_dir(RELEASES).unwrap().map(|e| read(e.unwrap().path())));
    assert!(!all.is_empty());
    all
}

fn answer(client: &Client, path: &str) -> Value {
    match path.rsplit('/').next() {
        Some("image") => {
            let image = nestling_datasets::decode(&client.get_bytes(path).unwrap(), 3).unwrap();
            json!(Hash::of(&image.pixels))
        }
        Some("file") => json!(Hash::of(&client.get_bytes(path).unwrap())),
        _ => client.get(path).unwrap(),
    }
}

/// A model's description of itself, and its outputs at each level for a fixed input.
fn behaviour(file: &Path) -> Value {
    let bytes = Buffer::from(&fs::read(file).unwrap()[..]);
    let model = Model::load(&bytes).unwrap();
    let pixels = Vec::from_iter((0..model.input().elements()).map(|at| (at * 37 % 251) as u8));
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let run = |level| Hash::of(model.run(level, &pixels, &mut arena).unwrap().bytes());
    json!({
        "classes": Vec::from_iter(model.class_names()),
        "outputs": Vec::from_iter((0..model.level_count()).map(run)),
    })
}

/// A later release may add fields, and may not drop or change any.
fn assert_holds(now: &Value, then: &Value, place: &str) {
    match (now, then) {
        (Value::Object(_), Value::Object(fields)) => {
            for (name, then) in fields.iter().filter(|(name, _)| !UNSTORED.contains(&&***name)) {
                assert_holds(&now[name], then, &format!("{place}.{name}"));
            }
        }
        (Value::Array(now), Value::Array(then)) if now.len() == then.len() => {
            for (at, (now, then)) in now.iter().zip(then).enumerate() {
                assert_holds(now, then, &format!("{place}[{at}]"));
            }
        }
        _ => assert_eq!(now, then, "{place}"),
    }
}

/// The database and the artifacts, which are all that a stopped server needs.
fn copy_data(from: &Path, to: &Path) {
    fs::create_dir_all(to.join("artifacts")).unwrap();
    let artifacts = fs::read_dir(from.join("artifacts")).unwrap();
    let artifacts = artifacts.map(|entry| Path::new("artifacts").join(entry.unwrap().file_name()));
    for name in artifacts.chain(["nestling.db".into()]) {
        fs::write(to.join(&name), fs::read(from.join(&name)).unwrap()).unwrap();
    }
}

#[test]
fn every_release_s_model_files_give_the_outputs_that_they_gave() {
    for (folder, expected) in releases() {
        assert!(expected.models.len() >= 4);
        for (name, then) in &expected.models {
            assert_holds(&behaviour(&folder.join(name)), then, name);
        }
    }
}

#[test]
fn every_release_s_data_directory_reads_as_it_did_and_its_work_goes_on() {
    for (folder, expected) in releases() {
        let data = tempfile::tempdir().unwrap();
        copy_data(&folder.join("data"), data.path());
        let (server, client) = Process::server(data.path());
        for (path, then) in &expected.answers {
            assert_holds(&answer(&client, path), then, path);
        }
        // Only these read the description in a stored file of float weights.
        let trained = client.get_all::<Job>("/jobs").unwrap().into_iter().flat_map(|job| job.model);
        let exports = trained.flat_map(|id| ["int8", "float"].map(|precision| (id, precision)));
        let export = |(id, to)| client.get_bytes(&format!("/models/{id}/onnx?precision={to}"));
        assert_eq!(exports.map(export).collect::<Result<Vec<_>, _>>().unwrap().len(), 4);
        let tokens = outcome(nestling(&["token", "list", "--data"]).arg(data.path())).unwrap();
        assert!(tokens.contains("reader"), "{tokens}");

        let crew = [Process::worker(client.server()), Process::agent(client.server())];
        succeeded(&client, expected.interrupted);
        assert!(resumed_midway(&client, expected.interrupted) > 0);
        let mut heir = small_job("heir", 1);
        heir["init_from"] = json!(expected.finished);
        succeeded(&client, client.post::<Job>("/jobs", &heir).unwrap().id);
        assert_eq!(check(&client, expected.finished).state, RegressionState::Passed);
        drop((crew, server));
        assert_sound(data.path());
    }
}

/// Measures a job's model against the baseline `main`.
fn check(client: &Client, job: Uuid) -> Regression {
    let request = json!({ "model": job, "baseline": "main" });
    let path =
        format!("/regressions/{}", client.post::<Regression>("/regressions", &request).unwrap().id);
    let look = || client.get::<Regression>(&path).unwrap();
    wait_for("a verdict", || Some(look()).filter(|run| run.finished_at.is_some()))
}

/// A tar of red and green squares on grey, with their boxes as YOLO has them.
fn squares() -> Vec<u8> {
    let sample = |number: usize| {
        let (corner, class) = (number % 16, number / 16);
        let inside = |at: usize| (corner..corner + 16).contains(&at);
        let image = Image::from_fn(32, 32, 3, |row, column, channel| {
            if inside(row) && inside(column) { u8::from(channel == class) * 255 } else { 100 }
        });
        let middle = (corner + 8) as f32 / 32.0;
        let label = format!("{class} {middle} {middle} 0.5 0.5");
        [(format!("{number}.png"), image.png()), (format!("{number}.txt"), label.into())]
    };
    tar((0..32).flat_map(sample).chain([("classes.txt".into(), "red\ngreen".into())]))
}

/// Untrained models with what the trained two lack: pooling by maximum, sparse windows, a slimmed
/// level and a fused block.
fn seeded_files() -> [(&'static str, Vec<u8>); 2] {
    let file = |name, width, input, levels: &[Level]| {
        let graph = arch::build(name, width, input, 2).unwrap();
        let trained = seeded_levels(graph, levels.to_vec(), Block::PAIR, 0);
        let images = seeded_images(input, 1, 0);
        compile(&trained, &CompileOptions::default(), &[&images[0]]).unwrap()
    };
    let windows = file("resnet9", 0.06, Shape::new(15, 18, 1), &[0.5, 0.9].map(Level::sparse));
    let slimmed = [1.0, 0.5].map(|width| Level { sparsity: 0.0, width });
    let fused = file("ssd-mobilenetv2", 0.1, Shape::new(160, 160, 3), &slimmed);
    let aligned = Buffer::from(&fused[..]);
    assert!(Model::load(&aligned).unwrap().layers().any(|layer| layer.record().strip_rows > 0));
    [("windows.nestling", windows), ("fused.nestling", fused)]
}

#[test]
#[ignore = "writes this release's files; `make keep-release` runs it"]
fn keep_this_release() {
    let host = fs::read_to_string("/proc/sys/kernel/hostname").unwrap();
    assert_eq!(host.trim(), "example", "jobs' logs name the host; use `make keep-release`");
    let data = tempfile::tempdir().unwrap();
    outcome(nestling(&["token", "create", "reader", "--role", "read", "--data"]).arg(data.path()))
        .unwrap();
    let (server, client) = Process::server(data.path());
    let worker = Process::cautious_worker(client.server());
    let agent = Process::agent(client.server());
    add_stripes(&client);
    upload(&client, "squares", &squares()).unwrap();

    let study = json!({ "name": "seeds", "job": small_job("classifier", 10), "seeds": [0] });
    let study: Value = client.post("/studies", &study).unwrap();
    let classifier = succeeded(&client, client.get_all::<Job>("/jobs").unwrap()[0].id);
    let detector = json!({
        "dataset": "squares", "name": "detector", "width": 0.05, "input_size": [64, 64],
        "batch_size": 16, "epochs": 3,
    });
    let detector = succeeded(&client, client.post::<Job>("/jobs", &detector).unwrap().id);
    client.put::<Value>("/baselines/emulated/main", &json!({ "model": classifier.id })).unwrap();
    let regression = check(&client, classifier.id).id;
    let interrupted = submit(&client, "interrupted", 10);
    await_training(&client, interrupted);
    worker.terminate();
    assert_eq!(job(&client, interrupted).state, JobState::Queued);

    let mut paths = vec![
        format!("/studies/{}", study["id"].as_str().unwrap()),
        format!("/regressions/{regression}"),
        "/baselines".to_owned(),
        format!("/jobs/{interrupted}"),
    ];
    for dataset in ["stripes", "squares"] {
        let ends = ["", "/samples/test", "/samples/train/1/image", "/samples/test/0/image"];
        paths.extend(ends.map(|end| format!("/datasets/{dataset}{end}")));
    }
    let folder = Path::new(RELEASES).join(env!("CARGO_PKG_VERSION"));
    let _ = fs::remove_dir_all(&folder);
    fs::create_dir_all(&folder).unwrap();
    let mut models = BTreeMap::new();
    for (name, job) in [("classifier.nestling", &classifier), ("detector.nestling", &detector)] {
        let ends = ["", "/results", "/log", "/metrics"];
        paths.extend(ends.map(|end| format!("/jobs/{}{end}", job.id)));
        let file = format!("/models/{}/file", job.model.unwrap());
        fs::write(folder.join(name), client.get_bytes(&file).unwrap()).unwrap();
        models.insert(name.to_owned(), behaviour(&folder.join(name)));
        paths.push(file);
    }
    for (name, file) in seeded_files() {
        fs::write(folder.join(name), file).unwrap();
        models.insert(name.to_owned(), behaviour(&folder.join(name)));
    }
    let answers = paths.into_iter().map(|path| (path.clone(), answer(&client, &path))).collect();
    let expected = Expected { finished: classifier.id, interrupted, answers, models };
    fs::write(folder.join("expected.json"), json!(expected).to_string() + "\n").unwrap();

    agent.terminate();
    server.terminate();
    assert!(!data.path().join("nestling.db-wal").exists(), "the database is not all in its file");
    copy_data(data.path(), &folder.join("data"));
}
