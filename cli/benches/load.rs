//! Stores 10,000 finished jobs through the API, then has 50 clients read as fast as they can.
//!
//! `make bench-load` runs it. `LOAD_SERVER_BINARY` names another `nestling` to test.

#[path = "../../server/tests/http/fixtures.rs"]
mod fixtures;

use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::TcpStream;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use anyhow::{Context, Result, ensure};
use nestling_api::job::Job;
use nestling_api::task::Outcome;
use nestling_api::{Client, Uuid};
use serde_json::{Value, json};

const DATASETS: usize = 10;
const JOBS_EACH: usize = 1000;
const CLIENTS: usize = 50;
const DURATION: Duration = Duration::from_secs(20);
const TARGET_P99_MS: f64 = 100.0;

/// What a client asks for, in turn. The words in braces are filled in afresh each time.
const READS: [&str; 12] = [
    "/jobs",
    "/jobs?limit=20&offset={offset}",
    "/jobs?limit=20&dataset={dataset}&state=succeeded",
    "/jobs/{job}",
    "/jobs/{job}/results",
    "/jobs/{job}/log",
    "/datasets",
    "/queue",
    "/pareto?dataset={dataset}",
    "/pareto/choices",
    "/studies",
    "/workers",
];

struct Serving(Child);

impl Drop for Serving {
    fn drop(&mut self) {
        let _ = self.0.kill().and_then(|()| self.0.wait());
    }
}

fn main() -> Result<()> {
    let data = tempfile::tempdir()?;
    let binary = env::var_os("LOAD_SERVER_BINARY").unwrap_or(env!("CARGO_BIN_EXE_nestling").into());
    let mut command = Command::new(binary);
    command.args(["serve", "--listen", "127.0.0.1:0", "--data"]).arg(data.path());
    let mut server = Serving(command.env("NESTLING_LOG", "warn").stdout(Stdio::piped()).spawn()?);
    let greeting = BufReader::new(server.0.stdout.take().context("no output")?).lines().next();
    let greeting = greeting.context("the server did not start")??;
    let address = greeting.trim_start_matches("listening on http://");

    let start = Instant::now();
    let jobs = store_jobs(&Client::new(address, None))?;
    println!("stored {} jobs in {:.0} s", jobs.len(), start.elapsed().as_secs_f64());

    let jobs = &jobs;
    let by_client = thread::scope(|scope| {
        let clients = (0..CLIENTS).map(|number| scope.spawn(move || read(address, jobs, number)));
        let clients: Vec<_> = clients.collect();
        clients
            .into_iter()
            .map(|client| client.join().expect("no panic"))
            .collect::<Result<Vec<_>>>()
    });
    let samples = by_client.context("a request failed")?.concat();
    println!("{:50} {:>8} {:>7} {:>7} {:>7}", "", "requests", "p50 ms", "p99 ms", "max ms");
    for (kind, name) in READS.iter().enumerate() {
        print_row(name, samples.iter().filter(|(of, _)| *of == kind));
    }
    let p99 = print_row("all, none of which failed", samples.iter());
    ensure!(p99 < TARGET_P99_MS, "p99 is not under {TARGET_P99_MS} ms");
    Ok(())
}

fn store_jobs(client: &Client) -> Result<Vec<Uuid>> {
    let mut jobs = Vec::new();
    for dataset in 0..DATASETS {
        let dataset = fixtures::add_dataset(client, &format!("set{dataset}")).id;
        let job = json!({ "dataset": dataset, "width": fixtures::WIDTH });
        client.post::<Value>(
            "/studies",
            &json!({ "job": job, "seeds": Vec::from_iter(0..JOBS_EACH) }),
        )?;
    }
    let first: Job = serde_json::from_value(client.get::<Value>("/jobs")?["items"][0].take())?;
    let mut outcome = Box::new(fixtures::trained(client, &first.spec, 0.9));
    while let Some(task) = fixtures::try_claim(client, fixtures::training()) {
        let number = jobs.len() as u64;
        outcome.levels[0].quality.int8 = 0.8 + (number * 37 % 1009) as f64 / 1e4;
        fixtures::finish(client, &task, Outcome::Trained(outcome.clone()))?;
        let counts = [3, 2, 1].map(|level| level * (100_000 + number * 91 % 9973));
        fixtures::measure_next(client, "emulated", &counts);
        jobs.extend(task.job);
    }
    Ok(jobs)
}

/// The kind and the time of each request. It speaks bare HTTP, to leave the cores to the server.
fn read(address: &str, jobs: &[Uuid], client: usize) -> Result<Vec<(usize, Duration)>> {
    let mut socket = BufReader::with_capacity(1 << 18, TcpStream::connect(address)?);
    let (start, mut samples) = (Instant::now(), Vec::new());
    for turn in (client..).take_while(|_| start.elapsed() < DURATION) {
        let (kind, pick) = (turn % READS.len(), (turn * 7919 + client * 104_729) % 1_000_003);
        let path = READS[kind]
            .replace("{job}", &jobs[pick % jobs.len()].to_string())
            .replace("{offset}", &(pick % jobs.len()).to_string())
            .replace("{dataset}", &format!("set{}", pick % DATASETS));
        let sent = Instant::now();
        let request = format!("GET /api/v1{path} HTTP/1.1\r\nHost: {address}\r\n\r\n");
        socket.get_mut().write_all(request.as_bytes())?;
        let lines = socket.by_ref().lines().map_while(Result::ok);
        let head: Vec<String> = lines.take_while(|line| !line.is_empty()).collect();
        ensure!(head.first().is_some_and(|line| line.contains(" 200 ")), "{path}: {head:?}");
        let length =
            head.iter().find_map(|line| line.strip_prefix("content-length: ")?.parse().ok());
        let length: u64 = length.context("an answer has no length")?;
        ensure!(
            io::copy(&mut socket.by_ref().take(length), &mut io::sink())? == length,
            "cut short"
        );
        samples.push((kind, sent.elapsed()));
    }
    Ok(samples)
}

/// Returns the p99.
fn print_row<'a>(name: &str, samples: impl Iterator<Item = &'a (usize, Duration)>) -> f64 {
    let mut times: Vec<f64> = samples.map(|(_, time)| time.as_secs_f64() * 1e3).collect();
    times.sort_by(f64::total_cmp);
    let [p50, p99, max] =
        [50, 99, 100].map(|percent| times[(times.len() * percent).div_ceil(100) - 1]);
    println!("{name:50} {:8} {p50:7.1} {p99:7.1} {max:7.1}", times.len());
    p99
}
