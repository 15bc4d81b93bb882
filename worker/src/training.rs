//! The loop over a run's steps, with its reports and checkpoints.

use std::sync::mpsc;
use std::thread;
use std::time::Instant;

use burn::tensor::Tensor;
use nestling_api::dataset::Split;
use nestling_api::job::{EpochMetrics, PassMetrics, Phase, Progress};
use nestling_api::lease::Interruption;

use crate::batches::Batches;
use crate::checkpoint;
use crate::error::{Result, WorkerError};
use crate::evaluation::Snapshot;
use crate::job::Host;
use crate::ops::to_vec;
use crate::trainer::Trainer;

/// Reading the losses waits for a GPU, so they are read a few steps at a time.
const STEPS_PER_READING: usize = 16;
/// No healthy run comes near this: guessing among a million classes gives 14.
const DIVERGED_LOSS: f32 = 1000.0;
/// Validation along the way only draws curves, so it is kept to a few percent of the run.
const STEPS_PER_VALIDATION: usize = 100;
const VALIDATION_IMAGES: usize = 1024;
const VALIDATION_STATISTICS_BATCHES: usize = 8;

/// Runs `work` in a thread pool of its own. Its thread then takes a share of every operator without
/// being woken, other work in the process cannot get in between, and the recycled feature maps go
/// when the pool does.
pub(crate) fn on_pool<T: Send>(work: impl FnOnce() -> T + Send) -> T {
    let pool = rayon::ThreadPoolBuilder::new().num_threads(rayon::current_num_threads());
    // Unoptimised GPU kernels are written by deep recursion.
    pool.stack_size(32 << 20).build().expect("the system can start threads").install(work)
}

/// The losses of an epoch so far.
#[derive(Default)]
struct Losses {
    unread: Vec<Tensor<1>>,
    /// For each pass, their sum and count.
    totals: Vec<(f64, usize)>,
}

impl Losses {
    fn read(&mut self, trainer: &Trainer) -> Result<()> {
        self.totals.resize(trainer.network.passes.count(), (0.0, 0));
        for losses in self.unread.drain(..) {
            for (total, loss) in self.totals.iter_mut().zip(to_vec(losses)) {
                if loss.is_nan() || loss > DIVERGED_LOSS {
                    return Err(WorkerError::Diverged {
                        loss,
                        step: trainer.step,
                        steps: trainer.recipe.steps,
                    });
                }
                *total = (total.0 + f64::from(loss), total.1 + 1);
            }
        }
        Ok(())
    }
}

/// Trains from `trainer`'s step to its recipe's last.
pub(crate) fn run(trainer: &mut Trainer, batches: &Batches, host: &dyn Host) -> Result<()> {
    let (recipe, first, per_epoch) = (trainer.recipe.clone(), trainer.step, batches.per_epoch());
    let epochs_per_validation = STEPS_PER_VALIDATION.div_ceil(per_epoch);
    thread::scope(|scope| {
        let (sender, prepared) = mpsc::sync_channel(2);
        let recipe = &recipe;
        scope.spawn(move || {
            batches.training(recipe, first).try_for_each(|batch| sender.send(batch).ok())
        });

        let (start, mut saved, mut losses) = (Instant::now(), Instant::now(), Losses::default());
        for batch in prepared {
            let batch = batch?;
            losses.unread.push(trainer.train(batch.images, &batch.labels));
            let (step, epoch) = (trainer.step, trainer.step.div_ceil(per_epoch));
            let interruption = host.interruption();
            let saves = match interruption {
                Some(interruption) => interruption == Interruption::Stopping,
                // The last step too, so that a stop during scoring costs no training.
                None => step == recipe.steps || saved.elapsed() >= host.checkpoint_interval(),
            };
            if saves || step.is_multiple_of(STEPS_PER_READING) || step.is_multiple_of(per_epoch) {
                losses.read(trainer)?;
            }
            if step.is_multiple_of(per_epoch) {
                let validates = epoch.is_multiple_of(epochs_per_validation) || step == recipe.steps;
                host.metrics(metrics(
                    trainer,
                    batches,
                    epoch,
                    &std::mem::take(&mut losses),
                    validates,
                )?);
            }
            if saves {
                host.save_checkpoint(&checkpoint::save(trainer, &batches.samples.classes))?;
                saved = Instant::now();
            }
            interruption.map_or(Ok(()), Err)?;

            let steps_per_second = (step - first) as f64 / start.elapsed().as_secs_f64();
            host.progress(Progress {
                phase: Phase::Training,
                step: step as u64,
                steps: recipe.steps as u64,
                epoch: epoch as u32,
                epochs: (recipe.steps / per_epoch) as u32,
                images_per_second: Some(steps_per_second * batches.size as f64),
                seconds_left: Some((recipe.steps - step) as f64 / steps_per_second),
            });
        }
        assert_eq!(trainer.step, recipe.steps, "the batches ended early");
        Ok(())
    })
}

fn metrics(
    trainer: &Trainer,
    batches: &Batches,
    epoch: usize,
    losses: &Losses,
    validates: bool,
) -> Result<EpochMetrics> {
    let mean = |&(sum, count): &(f64, usize)| (count > 0).then(|| sum / count as f64);
    let mut levels: Vec<_> = losses
        .totals
        .iter()
        .map(|total| PassMetrics { loss: mean(total), validation: None })
        .collect();
    let dense = trainer.network.passes.teacher.then(|| levels.remove(0));
    let indices = batches.samples.spread(Split::Val, VALIDATION_IMAGES);
    if validates && !indices.is_empty() {
        let snapshot = Snapshot::take(trainer, batches, VALIDATION_STATISTICS_BATCHES)?;
        for (level, answers) in
            levels.iter_mut().zip(snapshot.answers(Split::Val, &indices, || Ok(()))?)
        {
            level.validation = Some(answers.quality().1);
        }
    }
    Ok(EpochMetrics { epoch: epoch as u32, dense, levels })
}
