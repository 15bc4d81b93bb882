//! Starting the processes, and giving them small work.

use std::io::{BufRead, BufReader};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};
use std::{env, thread};

use nestling_api::job::{Job, JobState, LogLine};
use nestling_api::{Client, ClientError, Uuid};
use nestling_datasets::Image;
use serde_json::{Value, json};

const PATIENCE: Duration = Duration::from_secs(300);

pub fn binary() -> PathBuf {
    env::var_os("NESTLING_BINARY").map_or(env!("CARGO_BIN_EXE_nestling").into(), PathBuf::from)
}

/// `program`, without the settings of whoever runs the tests.
pub fn isolated(program: impl AsRef<Path>) -> Command {
    let mut command = Command::new(program.as_ref());
    for (name, _) in
        env::vars_os().filter(|(name, _)| name.to_string_lossy().starts_with("NESTLING_"))
    {
        command.env_remove(name);
    }
    command.env("NESTLING_LOG", "off").env("RAYON_NUM_THREADS", "1");
    command
}

pub fn nestling(arguments: &[&str]) -> Command {
    let mut command = isolated(binary());
    command.args(arguments);
    command
}

/// Runs a command to its end, and gives its output or, if it fails, its errors.
pub fn outcome(command: &mut Command) -> Result<String, String> {
    let output = command.output().unwrap();
    let text = |bytes: &[u8]| String::from_utf8_lossy(bytes).into_owned();
    if output.status.success() { Ok(text(&output.stdout)) } else { Err(text(&output.stderr)) }
}

/// Dropping it sends SIGKILL.
pub struct Process(pub Child);

impl Process {
    pub fn worker(url: &str) -> Self {
        Self(nestling(&["worker", "--device", "cpu", "--server", url]).spawn().unwrap())
    }

    /// It saves a checkpoint at every step, so that even the shortest job can be caught midway.
    pub fn cautious_worker(url: &str) -> Self {
        let options = ["worker", "--device", "cpu", "--checkpoint-seconds", "0", "--server", url];
        Self(nestling(&options).spawn().unwrap())
    }

    pub fn agent(url: &str) -> Self {
        Self(nestling(&["agent", "--board", "emulated", "--server", url]).spawn().unwrap())
    }

    /// Starts a server and gives its address, or `None` if it ends without listening.
    pub fn listening(command: &mut Command) -> Option<(Self, String)> {
        let mut process = Self(command.stdout(Stdio::piped()).spawn().unwrap());
        let line = BufReader::new(process.0.stdout.as_mut().unwrap()).lines().next()?.unwrap();
        Some((process, line.strip_prefix("listening on ")?.to_owned()))
    }

    /// A server on a free port.
    pub fn server(data: &Path) -> (Self, Client) {
        let mut command = nestling(&["serve", "--listen", "127.0.0.1:0", "--lease-seconds", "2"]);
        let (process, url) = Self::listening(command.arg("--data").arg(data)).unwrap();
        (process, Client::new(&url, None))
    }

    /// Sends SIGTERM, and waits for a clean end.
    pub fn terminate(mut self) {
        // SAFETY: it takes no pointer, and the id is still our child's, which has not been waited for.
        assert_eq!(unsafe { libc::kill(self.0.id() as libc::pid_t, libc::SIGTERM) }, 0);
        assert!(self.0.wait().unwrap().success());
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub fn tar(files: impl Iterator<Item = (String, Vec<u8>)>) -> Vec<u8> {
    let mut tar = tar::Builder::new(Vec::new());
    for (name, content) in files {
        let mut header = tar::Header::new_gnu();
        header.set_size(content.len() as u64);
        tar.append_data(&mut header, name, &content[..]).unwrap();
    }
    tar.into_inner().unwrap()
}

/// A square of stripes, which run across if `number` is even and down if it is odd.
pub fn striped(number: usize, side: usize) -> Image {
    Image::from_fn(side, side, 1, |row, column, _| {
        ([row, column][number % 2] / 2 % 2 * 150 + (row * column + number / 2) % 100) as u8
    })
}

/// A tar of `count` of them, in two class folders.
pub fn stripes(count: usize, side: usize) -> Vec<u8> {
    let name = |number: usize| format!("{}/{number}.png", ["across", "down"][number % 2]);
    tar((0..count).map(|number| (name(number), striped(number, side).png())))
}

pub fn upload(client: &Client, name: &str, archive: &[u8]) -> Result<Value, ClientError> {
    client.post_stream(&format!("/datasets?name={name}"), archive)
}

pub fn add_stripes(client: &Client) {
    upload(client, "stripes", &stripes(80, 16)).unwrap();
}

/// A job on the stripes that takes a few milliseconds an epoch.
pub fn small_job(name: &str, epochs: u32) -> Value {
    json!({ "dataset": "stripes", "name": name, "width": 0.05, "batch_size": 16, "epochs": epochs })
}

pub fn submit(client: &Client, name: &str, epochs: u32) -> Uuid {
    client.post::<Job>("/jobs", &small_job(name, epochs)).unwrap().id
}

#[track_caller]
pub fn wait_for<T>(what: &str, mut look: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(found) = look() {
            return found;
        }
        assert!(start.elapsed() < PATIENCE, "gave up waiting for {what}");
        thread::sleep(Duration::from_millis(50));
    }
}

pub fn job(client: &Client, id: Uuid) -> Job {
    client.get(&format!("/jobs/{id}")).unwrap()
}

/// How many lines of a job's log have `words`.
pub fn lines_with(client: &Client, id: Uuid, words: &str) -> usize {
    let log: Vec<LogLine> = client.get_all(&format!("/jobs/{id}/log")).unwrap();
    log.iter().filter(|line| line.message.contains(words)).count()
}

/// How often a job went on from a checkpoint that was saved before its last step.
pub fn resumed_midway(client: &Client, id: Uuid) -> usize {
    let log: Vec<LogLine> = client.get_all(&format!("/jobs/{id}/log")).unwrap();
    let is_midway = |line: &LogLine| {
        let (step, rest) = line.message.strip_prefix("resuming at step ")?.split_once(" of ")?;
        (rest.split(' ').next()? != step).then_some(())
    };
    log.iter().filter_map(is_midway).count()
}

/// Waits until a job has made its first steps.
#[track_caller]
pub fn await_training(client: &Client, id: Uuid) {
    wait_for("training", || {
        let job = job(client, id);
        assert!(job.model.is_none() && !job.state.is_final(), "it ended too soon: {:?}", job.error);
        job.progress.filter(|progress| progress.step > 0)
    });
}

#[track_caller]
pub fn succeeded(client: &Client, id: Uuid) -> Job {
    let job = wait_for("a job to end", || Some(job(client, id)).filter(|job| job.state.is_final()));
    assert_eq!(job.state, JobState::Succeeded, "{:?}", job.error);
    job
}

/// All that a user can read of a finished job and of the stripes.
pub fn record(client: &Client, job: &Job) -> Vec<Vec<u8>> {
    let paths = [
        format!("/jobs/{}", job.id),
        format!("/jobs/{}/results", job.id),
        format!("/jobs/{}/log", job.id),
        format!("/models/{}/file", job.model.unwrap()),
        "/datasets/stripes".to_owned(),
        "/datasets/stripes/samples/test/7/image".to_owned(),
    ];
    paths.iter().map(|path| client.get_bytes(path).unwrap()).collect()
}

/// Checks SQLite's integrity and foreign keys, and that every artifact is there and has its hash.
#[track_caller]
pub fn assert_sound(data: &Path) {
    assert_eq!(nestling_server::backup::faults(data).unwrap(), [""; 0]);
    for entry in std::fs::read_dir(data.join("artifacts")).unwrap() {
        let path = entry.unwrap().path();
        let hash = nestling_api::Hash::of(&std::fs::read(&path).unwrap());
        assert!(path.ends_with(hash.as_str()), "{} is damaged", path.display());
    }
}
