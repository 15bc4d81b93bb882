//! Whole jobs on small made-up datasets.

use std::sync::Mutex;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

use nestling_api::dataset::{DatasetTask, Split};
use nestling_api::job::{EpochMetrics, Progress};
use nestling_api::lease::Interruption;
use nestling_api::spec::JobSpec;
use nestling_datasets::{Dataset, Image, Writer};
use nestling_runtime::{Buffer, Model};
use nestling_worker::WorkerError;
use nestling_worker::device::Compute;
use nestling_worker::job::{Host, Job, Trained};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::{Value, json};

use crate::INSTRUCTION_SET;

/// Writes `counts` samples of each split, as `add` makes them.
pub fn dataset(
    task: DatasetTask,
    classes: &[&str],
    channels: usize,
    counts: [usize; 3],
    add: impl Fn(&mut Writer, Split, usize, &mut ChaCha8Rng),
) -> Dataset {
    let (folder, mut random) = (tempfile::tempdir().unwrap(), ChaCha8Rng::seed_from_u64(0));
    let (path, classes) = (
        folder.path().join("dataset"),
        classes.iter().map(|&name| name.to_owned()).collect::<Vec<_>>(),
    );
    let mut writer = Writer::create(&path, task, &classes, channels).unwrap();
    for (split, count) in Split::ALL.into_iter().zip(counts) {
        (0..count).for_each(|index| add(&mut writer, split, index, &mut random));
    }
    writer.finish().unwrap();
    Dataset::open(&path).unwrap()
}

/// Noisy 18x14 grey images of rows, columns or checks.
fn stripes(training_images: usize) -> Dataset {
    dataset(
        DatasetTask::Classification,
        &["rows", "columns", "checks"],
        1,
        [training_images, 30, 60],
        |writer, split, index, random| {
            let (class, phase) = (index % 3, random.random_range(0..4));
            let mut pixel = |at: usize| {
                let (y, x) = ((at / 14 + phase) / 2, (at % 14 + phase) / 2);
                ([y, x, x + y][class] % 2 * 120) as u8 + random.random_range(0..100)
            };
            let image = Image {
                height: 18,
                width: 14,
                channels: 1,
                pixels: (0..18 * 14).map(&mut pixel).collect(),
            };
            writer.add_labelled(split, &format!("{index}.png"), &image, class).unwrap();
        },
    )
}

pub fn spec(changes: Value) -> JobSpec {
    let mut spec = json!({
        "dataset": "00000000-0000-0000-0000-000000000000", "name": "test", "arch": "resnet9", "width": 0.125,
        "sparsities": [0.5, 0.8], "block": [1, 2], "epochs": 10, "seed": 1, "method": "nested", "boards": [],
        "priority": 0, "input_size": [18, 14], "resize": "crop", "recipe": "default", "batch_size": 32,
        "augment": {}, "quantisation": "per-channel", "allocation": "uniform",
    });
    spec.as_object_mut().unwrap().extend(changes.as_object().unwrap().clone());
    serde_json::from_value(spec).unwrap()
}

#[derive(Default)]
pub struct Recorder {
    /// Asks the job to stop after this many steps.
    stop_after: Option<u64>,
    step: AtomicU64,
    metrics: Mutex<Vec<EpochMetrics>>,
    checkpoint: Mutex<Option<Vec<u8>>>,
}

impl Host for Recorder {
    fn progress(&self, progress: Progress) {
        self.step.store(progress.step, Ordering::Relaxed);
    }

    fn metrics(&self, metrics: EpochMetrics) {
        self.metrics.lock().unwrap().push(metrics);
    }

    fn log(&self, _: String) {}

    fn interruption(&self) -> Option<Interruption> {
        (self.step.load(Ordering::Relaxed) + 1 >= self.stop_after?)
            .then_some(Interruption::Stopping)
    }

    fn checkpoint_interval(&self) -> Duration {
        Duration::MAX
    }

    fn save_checkpoint(&self, bytes: &[u8]) -> Result<(), WorkerError> {
        *self.checkpoint.lock().unwrap() = Some(bytes.to_vec());
        Ok(())
    }
}

fn job<'a>(spec: &'a JobSpec, dataset: &'a Dataset) -> Job<'a> {
    Job { spec, dataset, checkpoint: None, init_weights: None }
}

pub fn train(dataset: &Dataset, changes: Value) -> Result<Trained, WorkerError> {
    job(&spec(changes), dataset).run(&Compute::cpu(), &Recorder::default())
}

#[track_caller]
fn assert_learnt(trained: &Trained, levels: usize) {
    assert_eq!(trained.levels.len(), levels);
    for level in &trained.levels {
        assert!(level.quality.float >= 0.9 && level.quality.int8 >= 0.9, "{level:?}");
        assert_eq!(level.confusion.as_ref().unwrap().concat().iter().sum::<u32>(), 60);
    }
    assert!(trained.levels.is_sorted_by(|denser, sparser| denser.macs > sparser.macs));
}

#[test]
fn both_networks_learn_at_every_level_by_both_recipes() {
    let dataset = stripes(192);
    assert_learnt(&train(&dataset, json!({})).unwrap(), 2);
    assert_learnt(
        &train(&dataset, json!({"recipe": "paper", "quantisation": "power-of-two"})).unwrap(),
        2,
    );
    let five = json!({"arch": "mobilenetv1", "width": 0.3, "epochs": 20, "block": [2, 3], "sparsities": [0.0, 0.2, 0.4, 0.6, 0.7]});
    assert_learnt(&train(&dataset, five).unwrap(), 5);
}

#[test]
fn a_stopped_job_resumes_to_the_same_model_file() {
    let _unchanged = INSTRUCTION_SET.read();
    let dataset = stripes(100);
    for changes in [json!({}), json!({"recipe": "paper"}), json!({"method": "dsnn"})] {
        let spec = spec(changes);
        let whole = job(&spec, &dataset).run(&Compute::cpu(), &Recorder::default()).unwrap();
        // Inside an epoch, at its end, after the masks freeze, and at the last step.
        let mut checkpoint = None;
        for stop_after in [4, 9, 26, 30] {
            let host = Recorder { stop_after: Some(stop_after), ..Recorder::default() };
            let stopped = Job { checkpoint: checkpoint.as_deref(), ..job(&spec, &dataset) }
                .run(&Compute::cpu(), &host);
            assert!(matches!(stopped, Err(WorkerError::Interrupted(Interruption::Stopping))));
            checkpoint = host.checkpoint.into_inner().unwrap();
        }
        let host = Recorder::default();
        let resumed = Job { checkpoint: checkpoint.as_deref(), ..job(&spec, &dataset) }
            .run(&Compute::cpu(), &host)
            .unwrap();
        assert!(host.metrics.into_inner().unwrap().is_empty(), "it trained again");
        assert!(
            resumed.model == whole.model && resumed.weights == whole.weights,
            "{:?}",
            spec.recipe
        );
    }
    assert!(
        train(&dataset, json!({"seed": 2})).unwrap().model
            != train(&dataset, json!({})).unwrap().model
    );
}

#[test]
fn a_diverging_loss_fails_the_job_with_that_reason() {
    for recipe in ["paper", "default"] {
        let error = train(&stripes(96), json!({"recipe": recipe, "learning_rate": 1e6}))
            .err()
            .unwrap()
            .to_string();
        assert!(error.contains("diverged") && error.contains("learning_rate"), "{error}");
    }
}

#[test]
fn the_schedule_decides_which_epochs_run_the_levels() {
    let (spec, host) =
        (spec(json!({"epochs": 4, "prune": {"start": 0.5, "every": 2}})), Recorder::default());
    job(&spec, &stripes(128)).run(&Compute::cpu(), &host).unwrap();
    let metrics = host.metrics.into_inner().unwrap();
    let ran = metrics
        .iter()
        .map(|epoch| (epoch.dense.unwrap().loss.is_some(), epoch.levels[1].loss.is_some()));
    assert_eq!(ran.collect::<Vec<_>>(), [(true, false), (true, false), (true, true), (true, true)]);
}

#[test]
fn chosen_classes_are_kept_in_their_order_with_fewer_images_than_a_batch() {
    let trained =
        train(&stripes(24), json!({"classes": ["checks", "rows"], "epochs": 40})).unwrap();
    let file = Buffer::from(trained.model.as_slice());
    assert_eq!(Model::load(&file).unwrap().class_names().collect::<Vec<_>>(), ["checks", "rows"]);
    assert_eq!(trained.levels[0].confusion.as_ref().unwrap(), &[[20, 0], [0, 20]]);
}

#[test]
fn a_job_starts_from_earlier_weights_only_if_the_backbone_matches() {
    let dataset = stripes(192);
    let earlier = train(&dataset, json!({"sparsities": [0.5]})).unwrap();
    let start = |changes| {
        Job { init_weights: Some(&earlier.weights), ..job(&spec(changes), &dataset) }
            .run(&Compute::cpu(), &Recorder::default())
    };
    let unmoved = json!({"epochs": 1, "learning_rate": 1e-9, "sparsities": [0.1]});
    assert!(train(&dataset, unmoved.clone()).unwrap().levels[0].quality.int8 < 0.8);
    assert_learnt(&start(unmoved).unwrap(), 1);
    assert!(start(json!({"classes": ["rows", "checks"]})).unwrap().levels[0].quality.int8 >= 0.9);
    let error = start(json!({"width": 0.25})).err().unwrap().to_string();
    assert!(error.contains("does not match") && error.contains("stem.weights"), "{error}");
}

#[test]
fn a_damaged_checkpoint_is_told_from_one_of_a_later_release() {
    let (spec, dataset) = (spec(json!({})), stripes(32));
    let damaged = Job { checkpoint: Some(b"not a checkpoint"), ..job(&spec, &dataset) };
    let error = damaged.run(&Compute::cpu(), &Recorder::default()).err().unwrap().to_string();
    assert!(error.contains("checkpoint cannot be read"), "{error}");

    let header = br#"{"__metadata__":{"nestling":"{\"version\":2}"}}"#;
    let later = [&(header.len() as u64).to_le_bytes()[..], header].concat();
    let later = Job { checkpoint: Some(&later), ..job(&spec, &dataset) };
    let error = later.run(&Compute::cpu(), &Recorder::default()).err().unwrap();
    assert!(matches!(error, WorkerError::Outdated { version: 2, .. }), "{error}");
}

#[test]
fn every_baseline_learns_through_the_same_path() {
    let dataset = stripes(192);
    assert_learnt(&train(&dataset, json!({"method": "dense", "sparsities": [0.0]})).unwrap(), 1);
    assert_learnt(
        &train(&dataset, json!({"method": "single-sparse", "sparsities": [0.8]})).unwrap(),
        1,
    );
    assert_learnt(&train(&dataset, json!({"method": "dsnn"})).unwrap(), 2);
    assert_learnt(
        &train(
            &dataset,
            json!({"method": "slimmable", "sparsities": [0.0, 0.0], "width_fractions": [1.0, 0.5]}),
        )
        .unwrap(),
        2,
    );
    assert_learnt(&train(&dataset, json!({"allocation": "by-layer"})).unwrap(), 2);
}

#[test]
fn the_runtimes_cascade_ends_where_the_job_reports() {
    let dataset = stripes(64);
    let trained = train(&dataset, json!({"epochs": 3, "sparsities": [0.3, 0.6, 0.97]})).unwrap();
    let (cascade, file) = (trained.cascade.unwrap(), Buffer::from(trained.model.as_slice()));
    let model = Model::load(&file).unwrap();
    let (mut arena, mut ended) = (Buffer::zeroed(model.arena_bytes()), [0.0; 3]);
    for index in 0..60 {
        ended[model
            .run_cascade(&dataset.image(Split::Test, index).unwrap().pixels, &mut arena)
            .unwrap()
            .level] += 1.0;
    }
    let point = cascade.points.iter().find(|point| point.threshold == cascade.threshold).unwrap();
    assert_eq!(point.shares, ended.map(|count| count / 60.0));
    assert!(ended[0] > 0.0, "the sparsest level was always trusted");
}
