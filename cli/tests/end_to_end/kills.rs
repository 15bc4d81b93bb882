//! SIGKILL at random moments. `NESTLING_FAULT_SEED` chooses other moments.

use std::collections::{HashMap, HashSet};
use std::path::Path;
use std::time::Duration;
use std::{env, thread};

use nestling_api::job::Job;
use nestling_api::{Client, Uuid};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;
use serde_json::Value;

use crate::service::*;

const KILLS: usize = 100;
/// The kills go on until training was resumed so often, or a slow machine would prove little.
const RESUMED: usize = 3;
/// How many jobs are kept unfinished, so that the workers are busy on a machine of any speed.
const BACKLOG: usize = 4;
const EPOCHS: u32 = 8;

fn serve(data: &Path, address: &str) -> (Process, String) {
    let mut command = nestling(&["serve", "--lease-seconds", "1", "--max-attempts", "1000"]);
    command.args(["--listen", address, "--data"]).arg(data);
    // Another connection may have the port for a moment.
    wait_for("the server to start", || Process::listening(&mut command))
}

fn over_all_jobs(client: &Client, count: impl Fn(&Client, Uuid) -> usize) -> usize {
    client.get_all::<Job>("/jobs").unwrap().iter().map(|job| count(client, job.id)).sum()
}

/// Submits jobs as the kills go by, and notes the first model that each is seen with.
#[derive(Default)]
struct User {
    accepted: Vec<Uuid>,
    models: HashMap<Uuid, Uuid>,
}

impl User {
    /// The next job keeps its key until it is accepted, since its answer may be what was lost.
    fn submit(&mut self, client: &Client) {
        let key = format!("job-{}", self.accepted.len());
        match client.post_once::<Job>("/jobs", &key, &small_job(&key, EPOCHS)) {
            Ok(job) => self.accepted.push(job.id),
            Err(error) => assert!(error.is_transient(), "{error}"),
        }
    }

    fn look(&mut self, client: &Client) {
        let Ok(jobs) = client.get_all::<Job>("/jobs") else { return };
        for job in &jobs {
            let first = job.model.map(|model| *self.models.entry(job.id).or_insert(model));
            assert_eq!(job.model, first.or(self.models.get(&job.id).copied()), "a result changed");
        }
        if jobs.iter().filter(|job| !job.state.is_final()).count() < BACKLOG {
            self.submit(client);
        }
    }
}

#[test]
fn a_hundred_kills_lose_no_job_double_no_result_and_change_no_model() {
    let seed = env::var("NESTLING_FAULT_SEED").map_or(1, |seed| seed.parse().unwrap());
    let mut random = ChaCha8Rng::seed_from_u64(seed);
    let data = tempfile::tempdir().unwrap();
    let (server, url) = serve(data.path(), "127.0.0.1:0");
    let client = Client::new(&url, None);
    add_stripes(&client);
    let start = |which| match which {
        0 => serve(data.path(), url.trim_start_matches("http://")).0,
        1 | 2 => Process::cautious_worker(&url),
        _ => Process::agent(&url),
    };
    let (plain_worker, agent) = (Process::worker(&url), start(3));
    let undisturbed = succeeded(&client, submit(&client, "undisturbed", EPOCHS));
    drop(plain_worker);
    let mut processes = [server, start(1), start(2), agent];

    let (mut user, mut kills) = (User::default(), 0);
    thread::scope(|scope| {
        let killer = scope.spawn(|| {
            while kills < KILLS || over_all_jobs(&client, resumed_midway) < RESUMED {
                assert!(kills < 10 * KILLS, "the kills hit too few tasks");
                thread::sleep(Duration::from_millis(random.random_range(0..500)));
                let which = random.random_range(0..processes.len());
                let victim = &mut processes[which].0;
                assert_eq!(victim.try_wait().unwrap(), None, "process {which} ended by itself");
                victim.kill().unwrap();
                victim.wait().unwrap();
                processes[which] = start(which);
                kills += 1;
            }
        });
        while !killer.is_finished() {
            user.look(&client);
            thread::sleep(Duration::from_millis(100));
        }
    });
    user.submit(&client);

    let jobs: Vec<Job> = user.accepted.iter().map(|&job| succeeded(&client, job)).collect();
    assert_eq!(HashSet::<Uuid>::from_iter(user.accepted).len(), jobs.len());
    assert_eq!(client.get_all::<Job>("/jobs").unwrap().len(), jobs.len() + 1);
    let results = |job: &Job| client.get::<Value>(&format!("/jobs/{}/results", job.id)).unwrap();
    let expected = results(&undisturbed);
    for job in &jobs {
        assert!(user.models.get(&job.id).is_none_or(|&first| job.model == Some(first)));
        // Resumed or not, the same seed gives the same file, and each level one and the same count.
        let found = results(job);
        assert_eq!(found["model"]["sha256"].as_str().unwrap(), expected["model"]["sha256"]);
        assert_eq!(found["levels"], expected["levels"]);
    }
    println!(
        "{kills} kills cut short {} attempts at {} jobs, whose training resumed midway {} times",
        over_all_jobs(&client, |client, job| lines_with(client, job, "stopped answering")),
        jobs.len(),
        over_all_jobs(&client, resumed_midway)
    );
    drop(processes);
    assert_sound(data.path());
}
