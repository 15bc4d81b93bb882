//! The client commands, as processes, against a server and a real emulated board.
//! A stand-in plays the worker, but for the job with a budget.

#[path = "../../server/tests/http/fixtures.rs"]
mod fixtures;

use std::fs;
use std::io::{BufRead, BufReader};
use std::process::{Command, Output, Stdio};
use std::thread::{self, JoinHandle};

use nestling_api::Client;
use nestling_api::board::Board;
use nestling_api::lease::Stop;
use nestling_device_agent::Options;
use nestling_server::{Config, Server};
use serde_json::{Value, json};
use tempfile::TempDir;

struct Desk {
    agent: Option<JoinHandle<()>>,
    stop: Stop,
    server: Server,
    folder: TempDir,
}

impl Desk {
    fn new(require_tokens: bool) -> Self {
        let folder = TempDir::new().unwrap();
        let mut config = Config::new(folder.path().join("nestling-data"));
        config.require_tokens = require_tokens;
        let (server, stop) = (Server::start(config).unwrap(), Stop::default());
        fixtures::add_dataset(&server.client(), "bugs");
        let (client, stopped) = (server.client(), stop.clone());
        let options = Options::new(Board::named("emulated").unwrap());
        let agent =
            thread::spawn(move || nestling_device_agent::run(client, &options, stopped).unwrap());
        Self { agent: Some(agent), stop, server, folder }
    }

    /// Leading words such as `NAME=value` are variables, as in a shell.
    fn run(&self, line: &str) -> Output {
        let mut command = Command::new(env!("CARGO_BIN_EXE_nestling"));
        command.env_clear().env("NESTLING_SERVER", self.server.url()).current_dir(&self.folder);
        let variables = line.split_whitespace().map_while(|word| word.split_once('='));
        let arguments = line.split_whitespace().skip(variables.clone().count());
        command.env("HOME", self.folder.path()).envs(variables).args(arguments).output().unwrap()
    }

    /// Standard output, and then standard error.
    #[track_caller]
    fn exits(&self, code: i32, line: &str) -> (String, String) {
        let Output { status, stdout, stderr } = self.run(line);
        let [stdout, stderr] = [stdout, stderr].map(|text| String::from_utf8(text).unwrap());
        assert_eq!(status.code(), Some(code), "nestling {line}\n{stdout}{stderr}");
        (stdout, stderr)
    }

    #[track_caller]
    fn json(&self, code: i32, line: &str) -> Value {
        serde_json::from_str(&self.exits(code, &format!("{line} --json")).0).unwrap()
    }

    /// Runs a command that waits for `jobs` jobs to train.
    fn with_worker(&self, jobs: usize, line: &str) -> String {
        let client = self.server.client();
        thread::spawn(move || (0..jobs).for_each(|_| drop(fixtures::train_next(&client, 0.875))));
        self.exits(0, line).0
    }

    fn write(&self, name: &str, bytes: impl AsRef<[u8]>) {
        fs::write(self.folder.path().join(name), bytes).unwrap();
    }

    fn read(&self, name: &str) -> String {
        fs::read_to_string(self.folder.path().join(name)).unwrap()
    }
}

impl Drop for Desk {
    fn drop(&mut self) {
        self.stop.set();
        self.agent.take().map(JoinHandle::join);
    }
}

#[test]
fn a_job_is_trained_found_and_deleted_from_the_command_line() {
    let desk = Desk::new(false);
    let (_, refused) = desk.exits(1, "train bugs --sparsities 0.9,0.7");
    assert_eq!(
        refused,
        "error: sparsities: must be strictly rising\nhelp: write them as [0.7, 0.9]\n"
    );
    assert!(desk.exits(0, "train bugs --dry-run --latency-ms 20,10").0.contains("predicted ms"));

    let table =
        desk.with_worker(1, "train bugs --width 0.0625 --name tiny --input-size 16x20 --no-flip");
    assert!(table.contains("90 % sparse") && table.contains("62.50 %"), "{table}");
    assert!(table.contains("times are estimates"), "{table}");
    let job = desk.json(0, "jobs show tiny");
    assert_eq!(
        (&job["spec"]["input_size"][1], &job["spec"]["augment"]["flip"]),
        (&20.into(), &false.into())
    );
    let short = &job["id"].as_str().unwrap()[..8];
    assert!(desk.exits(0, "jobs").0.contains(short));
    assert!(desk.exits(0, &format!("results {short} --layers")).0.starts_with(&table));

    desk.write("ant.png", fixtures::image(0, 0).png());
    assert_eq!(desk.json(0, "predict ant.png --level 2")["classes"].as_array().unwrap().len(), 3);
    desk.exits(0, "jobs delete tiny");
    assert!(desk.exits(1, "results").1.contains("there are no jobs"));
    desk.exits(0, "train bugs --detach");
    assert!(desk.exits(1, "dataset delete bugs").1.contains("--with-jobs"));
    desk.exits(0, "dataset delete bugs --with-jobs");
}

#[test]
fn any_option_comes_from_a_variable_unless_the_command_line_has_it() {
    let desk = Desk::new(false);
    let variables = "NESTLING_DRY_RUN=1 NESTLING_JSON=yes NESTLING_EPOCHS=7 NESTLING_WIDTH=0.5";
    let printed = desk.exits(0, &format!("{variables} train bugs --width 0.125")).0;
    let spec = serde_json::from_str::<Value>(&printed).unwrap()["spec"].take();
    assert_eq!((&spec["epochs"], &spec["width"]), (&json!(7), &json!(0.125)));
    assert!(desk.exits(0, "NESTLING_JSON=0 jobs").0.starts_with("no jobs"));
    assert!(desk.exits(2, "NESTLING_EPOCHS=many train bugs").1.contains("--epochs"));
}

#[test]
#[cfg(feature = "worker")]
fn a_budget_job_s_measured_levels_meet_their_targets_with_little_to_spare() {
    let desk = Desk::new(false);
    let budget = "--input-size 32 --latency-ms 20,15 --flash-kib 200 --ram-kib 100";
    desk.exits(0, &format!("train bugs {budget} --epochs 2 --detach"));
    desk.exits(0, "worker --once --device cpu");
    let results = desk.json(0, "jobs watch");
    assert!(results["model"]["ram_bytes"].as_u64().unwrap() <= 100 << 10);
    assert!(results["model"]["bytes"].as_u64().unwrap() <= 200 << 10);
    for (level, target) in [20.0, 15.0].into_iter().enumerate() {
        let measurement = &results["levels"][level]["measurements"][0];
        let time = measurement["estimated_ms"].as_f64().unwrap();
        assert!((0.8 * target..=target).contains(&time), "{time} ms for {target}");
        assert_eq!(measurement["meets_target"], true);
    }
    assert!(desk.exits(1, "train bugs --latency-ms 0.01").1.contains("the nearest possible is"));
}

#[test]
fn the_server_s_log_is_json_on_request_and_names_the_job() {
    let data = TempDir::new().unwrap();
    let mut command = Command::new(env!("CARGO_BIN_EXE_nestling"));
    command.env_clear().env("NESTLING_LOG_FORMAT", "json").env("NESTLING_DATA", data.path());
    command
        .args(["serve", "--listen", "127.0.0.1:0"])
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    let mut server = command.spawn().unwrap();
    let greeting = BufReader::new(server.stdout.take().unwrap()).lines().next().unwrap().unwrap();
    let client = Client::new(greeting.trim_start_matches("listening on "), None);
    let job = client
        .post_stream::<Value>("/datasets?name=bugs", &fixtures::archive()[..])
        .and_then(|_| client.post::<Value>("/jobs", &json!({ "dataset": "bugs" })));
    server.kill().unwrap();
    let log = server.wait_with_output().unwrap().stderr;
    let last: Value = serde_json::from_str(&log.lines().last().unwrap().unwrap()).unwrap();
    assert_eq!((&last["message"], &last["job"]), (&json!("accepted a job"), &job.unwrap()["id"]));
}

#[test]
fn a_study_file_gives_a_table_however_an_editor_saved_it() {
    let desk = Desk::new(false);
    let file =
        "\u{feff}name = 'Käfer'\r\nseeds = [1, 2]\r\n[job]\r\ndataset = 'x'\r\nwidth = 0.0625\r\n";
    desk.write("study.toml", Vec::from_iter(file.encode_utf16().flat_map(u16::to_le_bytes)));
    let table = desk.with_worker(2, "study run study.toml --dataset bugs");
    assert!(table.starts_with("## Käfer") && table.contains("87.50 ± 0.00"), "{table}");
    desk.exits(0, "study export Käfer --output table.csv");
    assert_eq!(desk.read("table.csv").lines().count(), 4);
    assert_eq!(
        desk.json(0, "pareto bugs --study Käfer")["front"]["models"].as_array().unwrap().len(),
        2
    );
    assert_eq!(desk.json(0, "pareto bugs --flash-kib 1")["points"], json!([]));

    assert_eq!(desk.json(0, "study delete Käfer")["jobs"]["succeeded"], 2);
    assert_eq!(desk.json(0, "study"), json!([]));

    desk.write("typo.toml", "seed = [1]\n[job]\ndataset = 'bugs'");
    assert!(desk.exits(1, "study run typo.toml").1.contains("unknown field `seed`"));
}

#[test]
fn the_command_line_wins_over_variables_and_an_empty_one_is_unset() {
    let desk = Desk::new(false);
    let train = format!("train bugs --width {}", fixtures::WIDTH);
    desk.json(0, &format!("NESTLING_DETACH=1 NESTLING_EPOCHS= {train} --dry-run"));
    assert_eq!(desk.json(0, "jobs"), serde_json::json!([]));
    desk.exits(0, &format!("NESTLING_DRY_RUN=0 NESTLING_JSON= {train} --detach"));
    assert_eq!(desk.json(0, "jobs --state queued list").as_array().unwrap().len(), 1);
    assert_eq!(desk.json(0, "jobs --state failed list"), serde_json::json!([]));
    assert!(desk.json(0, "NESTLING_FORMAT=csv pareto bugs -o -")["points"].is_array());
    assert!(desk.exits(2, "train bugs --width nan").1.contains("not a number"));
}

#[test]
fn a_token_from_the_command_line_takes_a_backup_that_restores() {
    let desk = Desk::new(true);
    assert!(desk.exits(1, "backup all.tar").1.contains("wants a token"));
    assert!(!desk.folder.path().join("all.tar").exists());
    let create = "token create night --role backup --output secret";
    desk.exits(0, create);
    let secret = desk.read("secret");
    desk.exits(0, create);
    assert_eq!(desk.read("secret"), secret, "the second changed nothing");

    desk.exits(0, "NESTLING_TOKEN=stale backup all.tar --token-file secret");
    let flag = "NESTLING_TOKEN_FILE=secret backup other.tar --token stale";
    assert!(desk.exits(1, flag).1.contains("unknown"), "the command line wins");
    desk.exits(0, "restore all.tar --data copy");
    let copy = Server::start(Config::new(desk.folder.path().join("copy"))).unwrap();
    copy.client().get_bytes("/datasets/bugs/samples/val/0/image").unwrap();
    assert!(desk.run("backup - --token-file secret").stdout.starts_with(b"artifacts/"));
    assert!(desk.exits(1, "token revoke night --data typo").1.contains("not a data directory"));

    let elsewhere = "token create night --role backup --output second";
    assert!(desk.exits(1, elsewhere).1.contains("already a token"));
    desk.exits(0, &format!("{elsewhere} --replace"));
    desk.exits(0, "backup all.tar --token-file second");
    desk.exits(0, "token revoke night");
    assert!(desk.exits(1, "backup all.tar --token-file second").1.contains("revoked"));
    assert!(desk.exits(1, "backup all.tar --token-file secret").1.contains("revoked"));
}
