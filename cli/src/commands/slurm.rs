//! `nestling slurm`

use std::collections::BTreeSet;
use std::io::Write;
use std::path::{self, PathBuf};
use std::process::{Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, fs};

use anyhow::{Context, Result, bail};
use nestling_api::Hash;
use nestling_api::task::{Backlog, Queue};

use crate::connection::Connection;
use crate::process;

const LONGEST_PAUSE: Duration = Duration::from_secs(600);

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    connection: Connection,
    /// The most Slurm jobs to have pending or running.
    #[arg(long, env = "NESTLING_MAX_WORKERS", value_name = "N", default_value_t = 4)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    max_workers: u64,
    /// The time between looks at the two queues.
    #[arg(long, env = "NESTLING_POLL_SECONDS", value_name = "N", default_value_t = 15)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..=3600))]
    poll_seconds: u64,
    /// Exit once nothing is left to train.
    #[arg(long)]
    until_idle: bool,
    /// What the workers train on.
    #[arg(long, env = "NESTLING_DEVICE", default_value = "auto")]
    #[arg(value_parser = ["auto", "gpu", "cpu"])]
    device: String,
    /// The nestling binary, as the nodes see it. By default, this one.
    #[arg(long, env = "NESTLING_PROGRAM", value_name = "PATH")]
    program: Option<PathBuf>,
    /// The folder for the workers' logs, which the nodes must share.
    #[arg(long, env = "NESTLING_LOGS", value_name = "DIR", default_value = "nestling-logs")]
    logs: PathBuf,
    /// Passed to sbatch, such as `--partition gpu --gpus 1 --time 60`.
    #[arg(last = true, value_name = "SBATCH OPTIONS")]
    sbatch: Vec<String>,
}

pub fn run(args: Args) -> Result<()> {
    let (client, stop) = (args.connection.client(), process::stop_on_signal());
    let period = Duration::from_secs(args.poll_seconds);
    let backlog = || client.get::<Queue>("/queue").map(|queue| queue.train);
    // At the start a fault is most likely a mistake, and ends the command. Later it is waited out.
    backlog()?;
    let mut cluster = Cluster::new(&args, client.server())?;
    let mut is_proven = false;
    loop {
        let backlog = match backlog() {
            Err(error) if !error.is_transient() => return Err(error.into()),
            other => other.map_err(anyhow::Error::from),
        };
        match backlog.and_then(|backlog| cluster.staff(&backlog, &args, period)) {
            Ok(Round::Idle) if args.until_idle => return Ok(()),
            Ok(round) => is_proven |= round == Round::Busy,
            Err(error) if is_proven || error.is::<nestling_api::ClientError>() => {
                tracing::warn!("{error:#}")
            }
            Err(error) => return Err(error),
        }
        if stop.sleep(period) {
            return Ok(());
        }
    }
}

#[derive(PartialEq)]
enum Round {
    Idle,
    Busy,
}

/// How many jobs to have in Slurm: one for each task that is queued or held by one of them.
fn wanted(backlog: &Backlog, running_jobs: u64, most: u64) -> u64 {
    (backlog.queued + backlog.running.min(running_jobs)).min(most)
}

struct Cluster {
    /// That of our jobs. It depends on the server alone, so a restarted command finds them again.
    name: String,
    script: String,
    token: Option<String>,
    logs: PathBuf,
    /// The jobs that we have seen alive and not yet seen end.
    watched: BTreeSet<u64>,
    failures: u32,
    paused_until: Instant,
}

impl Cluster {
    fn new(args: &Args, server: &str) -> Result<Self> {
        if ["://127.", "://localhost", "://[::1]"].iter().any(|host| server.contains(host)) {
            tracing::warn!(
                "other nodes cannot reach {server}; give --server the address that they see"
            );
        }
        let program = args.program.clone().map_or_else(env::current_exe, Ok)?;
        let program = program.to_str().context("the program's path is not UTF-8")?;
        let words = [program, "worker", "--once", "--server", server, "--device", &args.device];
        fs::create_dir_all(&args.logs)
            .with_context(|| format!("cannot make {}", args.logs.display()))?;
        Ok(Self {
            name: format!("nestling-{}", &Hash::of(server.as_bytes()).as_str()[..8]),
            // With `exec`, Slurm's SIGTERM reaches the worker, which then hands its task back.
            script: format!("#!/bin/sh\nexec {}\n", words.map(quoted).join(" ")),
            token: args.connection.token(),
            logs: path::absolute(&args.logs)?,
            watched: BTreeSet::new(),
            failures: 0,
            paused_until: Instant::now(),
        })
    }

    /// Submits or withdraws jobs until they match `backlog`.
    fn staff(&mut self, backlog: &Backlog, args: &Args, period: Duration) -> Result<Round> {
        let (pending, running) = self.survey(period)?;
        let present = pending.len() as u64 + running;
        let wanted = wanted(backlog, running, args.max_workers);
        for id in pending.iter().rev().take(present.saturating_sub(wanted) as usize) {
            call(Command::new("scancel").args(["--state=PENDING", &id.to_string()]), "")?;
            tracing::info!(slurm_job = id, "withdrew a worker that has nothing to do");
        }
        if Instant::now() >= self.paused_until {
            (present..wanted).try_for_each(|_| self.submit(&args.sbatch))?;
        }
        Ok(if backlog.queued + backlog.running + present == 0 { Round::Idle } else { Round::Busy })
    }

    /// Our pending jobs, oldest first, and the count of running ones. A failed one starts a pause,
    /// so that a broken set-up does not flood the scheduler.
    fn survey(&mut self, period: Duration) -> Result<(BTreeSet<u64>, u64)> {
        let options = ["--me", "--all", "--noheader", "--states=all", "--format=%A %T"];
        let listing = call(Command::new("squeue").args(options).args(["--name", &self.name]), "")?;
        let (mut pending, mut running) = (BTreeSet::new(), 0);
        let jobs = listing.lines().filter_map(|line| line.trim().split_once(' '));
        for (id, state) in jobs.filter_map(|(id, state)| Some((id.parse().ok()?, state))) {
            match state {
                "COMPLETED" if self.watched.remove(&id) => self.failures = 0,
                "FAILED" | "OUT_OF_MEMORY" | "BOOT_FAIL" if self.watched.remove(&id) => {
                    self.failures += 1;
                    let pause = (period * (1 << self.failures.min(10))).min(LONGEST_PAUSE);
                    self.paused_until = Instant::now() + pause;
                    let (log, seconds) = (self.logs.join(format!("{id}.log")), pause.as_secs());
                    let log = log.display();
                    tracing::error!(
                        "worker {id} ended as {state}; see {log}; the next is in {seconds} s"
                    );
                }
                "COMPLETED" | "FAILED" | "OUT_OF_MEMORY" | "BOOT_FAIL" | "CANCELLED"
                | "TIMEOUT" | "PREEMPTED" | "NODE_FAIL" | "DEADLINE" => {
                    self.watched.remove(&id);
                }
                "PENDING" => drop(pending.insert(id)),
                _ => running += 1,
            }
        }
        self.watched.extend(&pending);
        Ok((pending, running))
    }

    fn submit(&mut self, options: &[String]) -> Result<()> {
        let log = self.logs.to_string_lossy().replace('%', "%%") + "/%j.log";
        let mut sbatch = Command::new("sbatch");
        // Of two like options the later holds, so the user may change the first four.
        sbatch.args(["--nodes=1", "--ntasks=1", "--export=ALL", &format!("--output={log}")]);
        sbatch.args(options).args(["--parsable", "--no-requeue", "--job-name", &self.name]);
        // Other users can read a job's command line, but not its environment.
        sbatch
            .env_remove("NESTLING_TOKEN_FILE")
            .envs(self.token.iter().map(|t| ("NESTLING_TOKEN", t)));
        let answer = call(&mut sbatch, &self.script)?;
        let id = answer.trim().split(';').next().and_then(|id| id.parse().ok());
        let id: u64 = id.with_context(|| format!("sbatch answered {answer:?}, not a job's id"))?;
        self.watched.insert(id);
        tracing::info!(slurm_job = id, "submitted a worker");
        Ok(())
    }
}

/// One word of a shell script.
fn quoted(word: &str) -> String {
    format!("'{}'", word.replace('\'', r"'\''"))
}

fn call(command: &mut Command, input: &str) -> Result<String> {
    let name = command.get_program().display().to_string();
    command.stdin(Stdio::piped()).stdout(Stdio::piped()).stderr(Stdio::piped());
    let mut child = command.spawn().map_err(|error| {
        anyhow::anyhow!(
            "cannot run {name}: {error}\nhelp: run this on a node that can submit Slurm jobs"
        )
    })?;
    // A command that ends without reading has its own message, which is the better one.
    let _ = child.stdin.take().expect("it is piped").write_all(input.as_bytes());
    let output = child.wait_with_output()?;
    if !output.status.success() {
        bail!("{name} failed: {}", String::from_utf8_lossy(&output.stderr).trim());
    }
    Ok(String::from_utf8_lossy(&output.stdout).into_owned())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_job_that_has_started_and_not_yet_claimed_counts_for_a_queued_task() {
        let backlog = |queued, running| Backlog { queued, running, online: 0 };
        assert_eq!(wanted(&backlog(1, 0), 1, 4), 1);
        assert_eq!(wanted(&backlog(1, 1), 1, 4), 2);
        assert_eq!(wanted(&backlog(0, 3), 0, 4), 0);
        assert_eq!(wanted(&backlog(9, 2), 2, 4), 4);
    }

    #[test]
    fn a_quoted_word_reaches_the_program_as_it_is() {
        let word = "it's a \"$HOME\" `path`; *";
        let printed = call(&mut Command::new("sh"), &format!("printf %s {}", quoted(word)));
        assert_eq!(printed.unwrap(), word);
    }
}
