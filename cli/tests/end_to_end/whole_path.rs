//! From images to timed levels and predictions, by the commands that a user types.

use std::fs;

use nestling_api::Client;
use nestling_api::board::Source;
use nestling_api::dataset::Sample;
use nestling_api::model::{Prediction, Results};
use nestling_api::pareto::Pareto;
use nestling_runtime::{Buffer, Model};
use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::service::*;

#[track_caller]
fn ask<T: DeserializeOwned>(client: &Client, arguments: &[&str]) -> T {
    let printed = outcome(nestling(arguments).args(["--json", "--server", client.server()]));
    serde_json::from_str(&printed.unwrap()).unwrap()
}

/// Each level's count on the emulated board.
fn instructions(results: &Results) -> Vec<u64> {
    assert_eq!(results.boards.len(), 1);
    assert!(results.boards[0].device.description.contains("QEMU"));
    let counts = results.levels.iter().map(|level| {
        let [measured] = &level.measurements[..] else { panic!("{:?}", level.measurements) };
        assert_eq!((measured.source, measured.cost.cycles), (Source::Emulator, None));
        assert!(measured.runs > 1);
        measured.cost.instructions.unwrap()
    });
    counts.collect()
}

/// The file that a user downloads, run here on the test images, scores what the results say, and
/// `predict` names the same classes.
fn assert_the_file_is_what_was_scored(client: &Client, results: &Results) {
    let id = results.model.id;
    let file = Buffer::from(&client.get_bytes(&format!("/models/{id}/file")).unwrap()[..]);
    let model = Model::load(&file).unwrap();
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let samples: Vec<Sample> = client.get_all("/datasets/stripes/samples/test").unwrap();
    for (level, result) in results.levels.iter().enumerate() {
        let is_right = |sample: &&Sample| {
            let path = format!("/datasets/stripes/samples/test/{}/image", sample.index);
            let png = client.get_bytes(&path).unwrap();
            let pixels = nestling_datasets::decode(&png, 1).unwrap().pixels;
            let class = model.run(level, &pixels, &mut arena).unwrap().top1();
            let path = format!("/models/{id}/predict?level={level}");
            let predicted: Prediction = client.post_stream(&path, &png[..]).unwrap();
            assert_eq!(predicted.classes[0].class, results.model.classes[class]);
            sample.name.starts_with(&results.model.classes[class])
        };
        let right = samples.iter().filter(is_right).count();
        assert_eq!(result.quality.int8, right as f64 / samples.len() as f64);
    }
}

fn assert_the_front_is_the_undominated_levels(pareto: &Pareto, results: &Results) {
    let qualities = results.levels.iter().map(|level| level.quality.int8);
    let levels = Vec::from_iter(qualities.zip(instructions(results)));
    assert_eq!(pareto.points.len(), levels.len());
    for point in &pareto.points {
        let level = point.level as usize;
        assert_eq!((point.quality, point.cost.instructions.unwrap()), levels[level]);
        let beats_the_cheaper = levels[level + 1..].iter().all(|other| point.quality > other.0);
        assert_eq!((point.fits, point.optimal), (true, beats_the_cheaper));
    }
}

#[test]
fn images_become_timed_levels_that_predict_and_outlast_a_restart() {
    let folder = tempfile::tempdir().unwrap();
    let [data, archive, photo] =
        ["data", "stripes.tar", "down.png"].map(|name| folder.path().join(name));
    fs::write(&archive, stripes(200, 16)).unwrap();
    fs::write(&photo, striped(301, 24).png()).unwrap();
    let (server, client) = Process::server(&data);
    let crew = [Process::worker(client.server()), Process::agent(client.server())];

    let dataset: Value = ask(&client, &["dataset", "add", archive.to_str().unwrap()]);
    assert_eq!(dataset["samples"], serde_json::json!({ "train": 160, "val": 20, "test": 20 }));
    let train = ["train", "stripes", "--arch=resnet9", "--width=0.125", "--epochs=4", "--detach"];
    let id = outcome(nestling(&train).args(["--server", client.server()])).unwrap();
    let job = succeeded(&client, id.trim().parse().unwrap());
    // The agent compares every run's outputs, and fails the job at the first that differs.
    assert_eq!(lines_with(&client, job.id, "outputs equal the host's at every level"), 1);

    let read = |client: &Client| -> (Results, Pareto, Prediction) {
        (
            ask(client, &["results", id.trim()]),
            ask(client, &["pareto", "stripes", "--all"]),
            ask(client, &["predict", photo.to_str().unwrap()]),
        )
    };
    let before = (read(&client), record(&client, &job));
    let (results, pareto, prediction) = &before.0;
    let sparsities = Vec::from_iter(results.levels.iter().map(|level| level.sparsity));
    assert_eq!(sparsities, [0.7, 0.8, 0.9]);
    let counts = instructions(results);
    assert!(counts.is_sorted_by(|costlier, cheaper| costlier > cheaper), "{counts:?}");
    assert!(results.levels[0].quality.int8 >= 0.9, "{:?}", results.levels[0].quality);
    assert_the_file_is_what_was_scored(&client, results);
    assert_the_front_is_the_undominated_levels(pareto, results);
    assert_eq!(prediction.classes[0].class, "down");

    crew.into_iter().chain([server]).for_each(Process::terminate);
    assert_sound(&data);
    let (_server, client) = Process::server(&data);
    assert!((read(&client), record(&client, &job)) == before);
}

#[test]
fn a_worker_that_cannot_store_a_dataset_takes_no_task_until_it_can() {
    let folder = tempfile::tempdir().unwrap();
    let (_server, client) = Process::server(&folder.path().join("data"));
    add_stripes(&client);
    let (id, scratch) = (submit(&client, "waits", 1), folder.path().join("absent"));
    let worker = || {
        let mut worker = nestling(&["worker", "--device", "cpu", "--server", client.server()]);
        worker.env("TMPDIR", &scratch);
        worker
    };
    let _crew = [Process(worker().spawn().unwrap()), Process::agent(client.server())];
    assert!(outcome(worker().arg("--once")).unwrap_err().contains("set TMPDIR"));
    assert_eq!(job(&client, id).started_at, None);
    std::fs::create_dir(&scratch).unwrap();
    succeeded(&client, id);
}

#[test]
fn the_training_benchmark_answers_in_json() {
    let options = ["--arch=mobilenetv1", "--width=0.05", "--device=cpu", "--steps=1", "--json"];
    let printed = outcome(nestling(&["bench", "training"]).args(options)).unwrap();
    let speed: Value = serde_json::from_str(&printed).unwrap();
    assert!(speed["images_per_second"].as_f64().unwrap() > 0.0, "{speed}");
    assert_eq!(speed["batch_size"], 128);
}
