//! Showing a job's progress: as a bar on a terminal, and otherwise as a line now and then.

use std::io::{self, IsTerminal};
use std::time::Duration;

use anyhow::{Result, bail};
use indicatif::{HumanDuration, ProgressBar, ProgressFinish, ProgressStyle};
use nestling_api::job::{Job, JobState, Phase};
use nestling_api::lease::Stop;
use nestling_api::{Client, Uuid};

use crate::output::printable;

pub const POLL: Duration = Duration::from_millis(250);

/// One line of status on standard error, which goes when this is dropped.
pub struct Status {
    bar: ProgressBar,
    counted: Option<bool>,
    last_stage: String,
}

impl Status {
    pub fn new() -> Self {
        let bar = ProgressBar::no_length().with_finish(ProgressFinish::AndClear);
        Self { bar, counted: None, last_stage: String::new() }
    }

    /// Shows `done` out of `total`, or a spinner if `total` is 0. A log gets a line for each `stage`.
    pub fn show(&mut self, stage: &str, detail: &str, done: u64, total: u64) {
        let text = printable(&format!("{stage}{detail}"));
        if !io::stderr().is_terminal() {
            if self.last_stage != stage {
                eprintln!("{text}");
                stage.clone_into(&mut self.last_stage);
            }
            return;
        }
        if self.counted.replace(total > 0) != Some(total > 0) {
            let template = if total > 0 {
                "{bar:24.cyan/dim} {percent:>3} % {wide_msg}"
            } else {
                "{spinner} {wide_msg}"
            };
            let style = ProgressStyle::with_template(template).expect("the template is valid");
            self.bar.set_style(style.progress_chars("━╸─"));
        }
        self.bar.set_length(total);
        self.bar.set_position(done);
        self.bar.set_message(text);
        self.bar.tick();
    }

    pub fn show_job(&mut self, prefix: &str, job: &Job) {
        let Some(progress) = job.progress else {
            let stage = job.waiting_for.as_ref().map(|what| format!("waiting for {what}"));
            return self.show(
                &format!("{prefix}{}", stage.unwrap_or(job.state.to_string())),
                "",
                0,
                0,
            );
        };
        let stage = match progress.phase {
            Phase::Training => format!("{prefix}epoch {} of {}", progress.epoch, progress.epochs),
            phase => format!("{prefix}{phase}"),
        };
        let speed = progress.images_per_second.map(|speed| format!(", {speed:.0} images a second"));
        let left = progress.seconds_left.and_then(|left| Duration::try_from_secs_f64(left).ok());
        let left = left.map(|left| format!(", {} left", HumanDuration(left)));
        let detail: String = speed.into_iter().chain(left).collect();
        self.show(&stage, &detail, progress.step, progress.steps);
    }
}

/// Follows a job to its end, through restarts of the server, and fails unless it succeeds.
/// `check` is called between looks.
pub fn follow(
    client: &Client,
    id: Uuid,
    stop: &Stop,
    mut check: impl FnMut() -> Result<()>,
) -> Result<Job> {
    let mut status = Status::new();
    loop {
        let job: Job = stop.retry(|| client.get(&format!("/jobs/{id}")))?;
        match job.state {
            JobState::Succeeded => return Ok(job),
            JobState::Failed => bail!("job {id} failed: {}", job.error.unwrap_or_default()),
            JobState::Cancelled => bail!("job {id} was cancelled"),
            _ => status.show_job("", &job),
        }
        check()?;
        if stop.sleep(POLL) {
            bail!(
                "interrupted; the job is kept\n\
                 help: follow it with `nestling jobs watch {id}`, or end it with `nestling jobs cancel {id}`"
            );
        }
    }
}
