//! Looking into a model file, and running it with the runtime that the boards run.

use nestling_api::dataset::{Bounds, DatasetTask, ImageSize};
use nestling_api::model::{Layer, Mask, Model, PredictedBox, PredictedClass, Prediction};
use nestling_api::results::TrainOutcome;
use nestling_api::{FieldError, Hash, Uuid};
use nestling_datasets::{View, decode, resize};
use nestling_runtime::format::nested_csr::Reader;
use nestling_runtime::{Buffer, Detection, LayerKind, Outputs, Task, Thresholds};

use crate::app::App;
use crate::error::{Error, Result, blocking};
use crate::store::models::{self, StoredModel};

/// The most candidates that go into non-maximum suppression.
const CANDIDATES: usize = 400;

type Loaded<'a> = nestling_runtime::Model<'a>;

/// Loads a model, by its id or its job's, and runs `work` on it off the serving threads.
pub async fn with_model<T: Send + 'static>(
    app: &App,
    id: Uuid,
    work: impl FnOnce(&Loaded, &StoredModel) -> Result<T> + Send + 'static,
) -> Result<T> {
    let stored = models::get(&mut *app.store.read().await?, id).await?;
    let file = app.artifacts.read(&stored.model.sha256).await?;
    blocking(move || {
        let file = Buffer::from(&file[..]);
        work(&Loaded::load(&file).map_err(Error::internal)?, &stored)
    })
    .await
}

/// Describes a new model, having checked that its file is what the worker says it is.
pub fn describe(file: &[u8], job: Uuid, outcome: &TrainOutcome) -> Result<Model> {
    let refuse =
        |field, message| Error::from(FieldError::new(format!("outcome.trained.{field}"), message));
    let buffer = Buffer::from(file);
    let loaded = Loaded::load(&buffer).map_err(|error| refuse("model", error.to_string()))?;
    let levels = loaded.level_count();
    let is_fraction = |value: &f64| (0.0..=1.0).contains(value);
    let mut qualities = outcome.levels.iter().flat_map(|l| [l.quality.float, l.quality.int8]);
    let mut cascade = outcome.cascade.iter().flat_map(|cascade| &cascade.points);
    let agreements = [
        ("model_bytes", outcome.model_bytes == file.len() as u64),
        ("ram_bytes", outcome.ram_bytes == loaded.arena_bytes() as u64),
        ("levels", outcome.levels.len() == levels && qualities.all(|value| is_fraction(&value))),
        (
            "cascade",
            cascade.all(|point| point.shares.len() == levels && is_fraction(&point.quality)),
        ),
    ];
    if let Some((field, _)) = agreements.iter().find(|(_, agrees)| !agrees) {
        return Err(refuse(field, "cannot be true of the model file".to_owned()));
    }
    let input = loaded.input();
    Ok(Model {
        id: Uuid::new_v4(),
        job,
        sha256: Hash::of(file),
        bytes: outcome.model_bytes,
        ram_bytes: outcome.ram_bytes,
        task: match loaded.task() {
            Task::Detection => DatasetTask::Detection,
            _ => DatasetTask::Classification,
        },
        classes: loaded.class_names().map(str::to_owned).collect(),
        input_size: ImageSize { height: input.height as u32, width: input.width as u32 },
        channels: input.channels as u32,
    })
}

pub fn layers(model: &Loaded) -> Vec<Layer> {
    let layers = model.layers().enumerate().map(|(index, layer)| Layer {
        index: index as u32,
        name: layer.name().to_owned(),
        kind: layer.kind().name().to_owned(),
        macs: (0..model.level_count()).map(|level| layer.macs(level)).collect(),
        has_mask: layer.kind() == LayerKind::Sparse,
    });
    layers.collect()
}

/// A layer's mask as the file stores it, which is in pairs of weights whatever the job's block.
pub fn mask(model: &Loaded, index: u32) -> Result<Mask> {
    let layer =
        model.layers().nth(index as usize).ok_or_else(|| Error::not_found("layer", index))?;
    if layer.kind() != LayerKind::Sparse {
        return Err(Error::not_found("mask on the layer", layer.name()));
    }
    let (record, levels) = (layer.record(), model.level_count());
    let (rows, columns) = (layer.output().channels, record.pairs(layer.input().channels));
    let mut depths = vec![0; rows * columns];
    let unreadable = || Error::internal("a loaded model has a damaged matrix");
    for level in 0..levels {
        let reader = Reader::new(layer.weights(), record.group_bytes as usize, levels);
        let mut reader = reader.ok_or_else(unreadable)?;
        for depths in depths.chunks_mut(columns) {
            // A block of zeros only bridges a long gap.
            let blocks = reader.row(level).ok_or_else(unreadable)?;
            for (column, _) in blocks.filter(|&(_, weights)| weights != [0, 0]) {
                depths[column as usize] = level as u32 + 1;
            }
        }
    }
    Ok(Mask {
        rows: rows as u32,
        columns: columns as u32,
        block: [1, 2],
        levels: levels as u32,
        depths,
    })
}

/// Prepares an image as the training images were, and runs one level on it.
pub fn predict(
    model: &Loaded,
    stored: &StoredModel,
    level: u32,
    min_score: Option<f32>,
    image: &[u8],
) -> Result<Prediction> {
    let sparsity =
        stored.scores.get(level as usize).map(|score| score.sparsity).ok_or_else(|| {
            let help = format!("give a level from 0 to {}", stored.scores.len() - 1);
            Error::field("level", format!("the model has no level {level}"), help)
        })?;
    let usual = Thresholds::default();
    let thresholds = Thresholds { score: min_score.unwrap_or(usual.score), ..usual };
    if !(0.0..=1.0).contains(&thresholds.score) {
        return Err(Error::field("min_score", "is out of range", "give a value from 0 to 1"));
    }
    let input = model.input();
    let image = decode(image, input.channels)?;
    let view = View::new(image.size(), input.height, input.width, stored.spec.resize);
    let pixels = resize(image, input.height, input.width, stored.spec.resize).pixels;
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let outputs = model.run(level as usize, &pixels, &mut arena).map_err(Error::internal)?;
    let names = &stored.model.classes;
    let (classes, boxes) = match stored.model.task {
        DatasetTask::Classification => (classes(&outputs, names), Vec::new()),
        DatasetTask::Detection => {
            let mut room = [Detection::default(); CANDIDATES];
            (Vec::new(), boxes(model.detect(&outputs, thresholds, &mut room), view, names))
        }
    };
    Ok(Prediction { level, sparsity, classes, boxes })
}

/// A box that lies wholly in the padding around the image is left out.
fn boxes(found: &[Detection], view: View, names: &[String]) -> Vec<PredictedBox> {
    let boxes = found.iter().map(|&Detection { class, score, bounds, .. }| {
        let [left, top, right, bottom] = bounds;
        let bounds = view.to_image(Bounds { left, top, right, bottom });
        PredictedBox { class: names[class as usize].clone(), score, bounds }
    });
    boxes.filter(|found| found.bounds.area() > 0.0).collect()
}

fn classes(outputs: &Outputs, names: &[String]) -> Vec<PredictedClass> {
    let scale = outputs.tensors().next().map_or(0.0, |tensor| tensor.scale);
    let best = f32::from(outputs.values()[outputs.top1()]);
    let odds = outputs.values().iter().map(|&logit| ((f32::from(logit) - best) * scale).exp());
    let total: f32 = odds.clone().sum();
    let mut classes: Vec<PredictedClass> = (names.iter().zip(odds))
        .map(|(name, odds)| PredictedClass { class: name.clone(), score: odds / total })
        .collect();
    classes.sort_by(|a, b| b.score.total_cmp(&a.score));
    classes
}
