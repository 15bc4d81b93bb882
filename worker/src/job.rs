//! One job from its dataset to a scored int8 model.

use std::time::Duration;

use nestling_api::dataset::{Resize, Split};
use nestling_api::job::{EpochMetrics, Phase, Progress};
use nestling_api::lease::Interruption;
use nestling_api::results::{Cascade, LevelScore, Quality};
use nestling_api::spec::{self, Allocation, JobSpec, Method};
use nestling_compiler::graph::Graph;
use nestling_compiler::mask::Block;
use nestling_compiler::trained::Level;
use nestling_compiler::{
    CompileOptions, Quantisation, arch, compile, sees_image, stored, with_margins,
};
use nestling_datasets::Dataset;
use nestling_runtime::{Buffer, Model};
use rayon::prelude::*;

use crate::batches::{Batches, steps_per_epoch};
use crate::device::Compute;
use crate::error::{Result, WorkerError};
use crate::evaluation::Snapshot;
use crate::network::{Network, Passes};
use crate::recipe::Recipe;
use crate::samples::Samples;
use crate::scoring::{Answer, Answers};
use crate::trainer::{Pruning, Trainer};
use crate::{allocation, cascade, checkpoint, detection, training};

const STATISTICS_IMAGES: usize = 8192;
const CALIBRATION_IMAGES: usize = 256;
/// Inputs that go with the model, for the device to be timed on.
const DEVICE_IMAGES: usize = 4;

/// Whoever runs a job: told how it goes, and asked whether to go on.
pub trait Host: Sync {
    fn progress(&self, progress: Progress);
    fn metrics(&self, metrics: EpochMetrics);
    fn log(&self, line: String);
    fn interruption(&self) -> Option<Interruption>;
    fn checkpoint_interval(&self) -> Duration;
    fn save_checkpoint(&self, bytes: &[u8]) -> Result<()>;
}

pub struct Job<'a> {
    pub spec: &'a JobSpec,
    pub dataset: &'a Dataset,
    /// Where an earlier run of this job got to.
    pub checkpoint: Option<&'a [u8]>,
    /// The weights of the job that `spec.init_from` names.
    pub init_weights: Option<&'a [u8]>,
}

pub struct Trained {
    /// The int8 model file.
    pub model: Vec<u8>,
    pub weights: Vec<u8>,
    /// Raw inputs, one after another.
    pub samples: Vec<u8>,
    pub ram_bytes: u64,
    pub levels: Vec<LevelScore>,
    pub cascade: Option<Cascade>,
}

impl Job<'_> {
    pub fn run(&self, compute: &Compute, host: &dyn Host) -> Result<Trained> {
        training::on_pool(|| self.run_here(compute, host))
    }

    fn run_here(&self, compute: &Compute, host: &dyn Host) -> Result<Trained> {
        let spec = self.spec;
        let samples = Samples::new(self.dataset, spec)?;
        let graph =
            arch::build(&spec.arch.to_string(), spec.width, samples.input, samples.classes.len())?;
        let anchors = detection::fit_anchors(&graph, &samples.box_sizes()?);
        let batches = Batches {
            samples: &samples,
            normalisation: samples.normalisation()?,
            anchors: anchors.as_ref().map(|anchors| anchors.boxes(&graph)).unwrap_or_default(),
            size: spec.batch_size as usize,
            lanes: compute.operators.lanes(),
            seed: spec.seed,
        };
        let steps = spec.epochs as usize * steps_per_epoch(samples.len(Split::Train), batches.size);
        let (recipe, pruning) = (Recipe::of(spec, steps), pruning(spec, &graph)?);
        let network =
            Network::new(graph, passes(spec), recipe.affine_per_level, spec.seed, &compute.device);
        let mut trainer = Trainer::new(network, recipe, pruning, compute.clone());
        match (self.checkpoint, self.init_weights) {
            (Some(bytes), _) => checkpoint::restore(&mut trainer, bytes)?,
            (None, Some(bytes)) => {
                checkpoint::start_from(&mut trainer.network, &samples.classes, bytes)?
            }
            (None, None) if spec.recipe == spec::Recipe::Default => {
                trainer.network.start_near_identity()
            }
            (None, None) => {}
        }

        let start = if trainer.step == 0 {
            "training".to_owned()
        } else {
            format!("resuming at step {} of", trainer.step)
        };
        host.log(format!("{start} {steps} steps of {} images on {}", batches.size, compute.name));
        training::run(&mut trainer, &batches, host)?;

        host.progress(Progress::phase(Phase::Compiling));
        let snapshot =
            Snapshot::take(&trainer, &batches, STATISTICS_IMAGES.div_ceil(batches.size))?;
        let images = samples
            .survey(CALIBRATION_IMAGES)
            .map(|sample| Ok(sample?.image.pixels))
            .collect::<Result<Vec<_>>>()?;
        let calibration: Vec<&[u8]> = images.iter().map(Vec::as_slice).collect();
        let exported = snapshot.export(anchors);
        for level in (0..exported.levels.len()).filter(|&level| !sees_image(&exported, level)) {
            host.log(format!(
                "warning: pruning has cut every path from the image at level {level}, so it can \
                 only guess\nhelp: raise the width, or lower the sparsity"
            ));
        }
        let file = compile(&exported, &options(spec, &samples), &calibration)?;

        host.progress(Progress::phase(Phase::Scoring));
        let aligned = Buffer::from(file.as_slice());
        let model = Model::load(&aligned)
            .map_err(|error| WorkerError::Unreadable { what: "model", cause: error.to_string() })?;
        let validation = Scored::on(Split::Val, &samples, &snapshot, &model, host)?;
        let test = Scored::on(Split::Test, &samples, &snapshot, &model, host)?;
        let costs: Vec<u32> = model.levels().map(|level| level.cost).collect();
        let cascade = cascade::choose(&validation.trials(), &test.trials(), &costs);
        let score = |(level, &Level { sparsity, width }): (usize, &Level)| LevelScore {
            sparsity,
            width_fraction: width,
            macs: model.macs(level),
            quality: test.quality(level),
            validation: (samples.len(Split::Val) > 0).then(|| validation.quality(level)),
            confusion: test.int8[level].confusion(),
            average_precision: test.float[level].precisions(&test.int8[level], &samples.classes),
        };
        Ok(Trained {
            weights: stored::write(
                &exported,
                Some(&checkpoint::weights(&trainer, &snapshot.masks, &samples.classes)),
            )
            .expect("the checkpoint writer makes safetensors"),
            samples: calibration
                .iter()
                .step_by(calibration.len().div_ceil(DEVICE_IMAGES))
                .flat_map(|image| image.to_vec())
                .collect(),
            ram_bytes: model.arena_bytes() as u64,
            levels: trainer.network.passes.levels.iter().enumerate().map(score).collect(),
            model: match &cascade {
                Some(cascade) => {
                    with_margins(&file, &cascade::margins(cascade, model.level_count()))?
                }
                None => file,
            },
            cascade,
        })
    }
}

fn passes(spec: &JobSpec) -> Passes {
    let level = |(index, &sparsity)| Level { sparsity, width: spec.width_fraction(index) };
    Passes {
        teacher: matches!(spec.method, Method::Nested | Method::Dsnn),
        levels: spec.sparsities.iter().enumerate().map(level).collect(),
    }
}

fn pruning(spec: &JobSpec, graph: &Graph) -> Result<Pruning> {
    let block = Block { rows: spec.block[0] as usize, columns: spec.block[1] as usize };
    let by_layer = spec.allocation == Allocation::ByLayer;
    let block_costs = by_layer.then(|| allocation::block_costs(graph, block)).transpose()?;
    Ok(Pruning { block, by_gradient: spec.method == Method::Dsnn, block_costs })
}

fn options(spec: &JobSpec, samples: &Samples) -> CompileOptions {
    CompileOptions {
        quantisation: match spec.quantisation {
            spec::Quantisation::PerChannel => Quantisation::PerChannel,
            spec::Quantisation::PowerOfTwo => Quantisation::PowerOfTwo,
        },
        class_names: samples.classes.clone(),
        resize: match spec.resize {
            Resize::Crop => nestling_compiler::Resize::Crop,
            Resize::Fit => nestling_compiler::Resize::Fit,
            Resize::Stretch => nestling_compiler::Resize::Stretch,
        },
    }
}

/// Every level's answers on one split, before and after quantisation.
struct Scored {
    float: Vec<Answers>,
    int8: Vec<Answers>,
}

impl Scored {
    fn on(
        split: Split,
        samples: &Samples,
        snapshot: &Snapshot,
        model: &Model,
        host: &dyn Host,
    ) -> Result<Self> {
        let proceed = || Ok(host.interruption().map_or(Ok(()), Err)?);
        let indices: Vec<usize> = (0..samples.len(split)).collect();
        let answer = |level: usize, arena: &mut Buffer, index: usize| {
            proceed()?;
            let sample = samples.get(split, index)?;
            let outputs = model
                .run(level, &sample.image.pixels, arena)
                .expect("the model was made for these images");
            Ok(Answer::int8(&sample, model, &outputs))
        };
        let int8 = (0..model.level_count()).map(|level| {
            let arena = || Buffer::zeroed(model.arena_bytes());
            indices
                .par_iter()
                .map_init(arena, |arena, &index| answer(level, arena, index))
                .collect::<Result<_>>()
                .map(|all| Answers { classes: samples.classes.len(), all })
        });
        Ok(Self {
            int8: int8.collect::<Result<_>>()?,
            float: snapshot.answers(split, &indices, proceed)?,
        })
    }

    fn trials(&self) -> Vec<cascade::Trial> {
        self.int8[self.int8.len() - 1].trials(&self.int8[0])
    }

    fn quality(&self, level: usize) -> Quality {
        let ((metric, float), (_, int8)) =
            (self.float[level].quality(), self.int8[level].quality());
        Quality { metric, float, int8 }
    }
}
