use std::collections::HashSet;
use std::thread;
use std::time::Duration;

use nestling_api::job::{EpochMetrics, Job, JobState, LogLine, Phase, Progress};
use nestling_api::lease::{Claimant, Interruption, Stop};
use nestling_api::task::{Failure, FailureKind, Outcome, Renewal, Task};
use nestling_api::{Client, ClientError, Hash, Uuid};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{COUNTS, Harness, eventually, refusal};

fn renew(client: &Client, task: &Task, renewal: Renewal) -> Result<(), ClientError> {
    client.post(&format!("/tasks/{}/renew", task.id), &Renewal { lease: task.lease, ..renewal })
}

fn failure(kind: FailureKind) -> Outcome {
    Outcome::Failed(Failure { kind, message: "out of luck".to_owned() })
}

fn log(server: &Harness, job: Uuid) -> Vec<String> {
    let lines: Vec<LogLine> = server.client.get_all(&format!("/jobs/{job}/log")).unwrap();
    lines.into_iter().map(|line| line.message).collect()
}

fn claimant(server: &Harness) -> Claimant {
    Claimant::new(server.client.clone(), training(), Stop::default())
}

#[test]
fn eight_workers_claim_a_thousand_tasks_and_none_is_held_twice() {
    let server = Harness::new();
    let study = json!({ "job": { "dataset": "bugs" }, "seeds": Vec::from_iter(0..1000) });
    server.client.post::<Value>("/studies", &study).unwrap();
    let drain = || Vec::from_iter(std::iter::from_fn(|| try_claim(&server.client, training())));
    let held =
        thread::scope(|scope| [(); 8].map(|()| scope.spawn(drain)).map(|w| w.join().unwrap()));
    assert!(held.iter().all(|tasks| !tasks.is_empty()), "they did compete");
    let tasks = held.concat();
    let jobs: HashSet<_> = tasks.iter().map(|task| task.job).collect();
    assert_eq!((tasks.len(), jobs.len()), (1000, 1000));
    assert_eq!(server.get("/queue")["train"]["running"], 1000);
}

#[test]
fn tasks_go_by_priority_and_then_by_age() {
    let server = Harness::new();
    let ids = [0, -1, 5, 0, 5].map(|priority| server.submit(json!({ "priority": priority })).id);
    let order = [(); 5].map(|()| claim(&server.client, training()).job.unwrap());
    assert_eq!(order, [2, 4, 0, 3, 1].map(|at| ids[at]));
}

#[test]
fn a_claim_that_is_sent_again_gets_the_same_task() {
    let server = Harness::new();
    server.submit(json!({}));
    server.submit(json!({}));
    let claim = new_claim(training());
    let [first, second] =
        [(); 2].map(|()| server.client.post::<Task>("/tasks/claim", &claim).unwrap());
    assert_eq!(first, second);
    assert_eq!(server.get("/queue")["train"]["queued"], 1);
}

#[test]
fn finishing_twice_gives_one_model_and_one_measurement() {
    let server = Harness::new();
    let job = server.submit(json!({}));
    let task = claim(&server.client, training());
    let outcome = Outcome::Trained(Box::new(trained(&server.client, &job.spec, 0.9)));
    finish(&server.client, &task, outcome.clone()).unwrap();
    let model = server.job(job.id).model;
    finish(&server.client, &task, outcome).unwrap();
    measure_next(&server.client, "emulated", &COUNTS);
    assert_eq!(try_claim(&server.client, measuring("emulated")), None);
    let job = server.job(job.id);
    assert_eq!((job.state, job.model), (JobState::Succeeded, model));
}

#[test]
fn a_result_that_cannot_be_true_is_refused_and_the_lease_stands() {
    let server = Harness::new();
    let job = server.submit(json!({}));
    let task = claim(&server.client, training());
    let good = trained(&server.client, &job.spec, 0.9);
    let blamed = |change: &dyn Fn(&mut nestling_api::results::TrainOutcome)| {
        let mut outcome = Box::new(good.clone());
        change(&mut outcome);
        refusal(finish(&server.client, &task, Outcome::Trained(outcome))).errors.remove(0).field
    };
    assert_eq!(
        blamed(&|outcome| outcome.weights = Hash::of(b"never sent")),
        "outcome.trained.weights"
    );
    assert_eq!(blamed(&|outcome| outcome.model = good.weights.clone()), "outcome.trained.model");
    assert_eq!(blamed(&|outcome| outcome.levels.truncate(2)), "outcome.trained.levels");
    finish(&server.client, &task, Outcome::Trained(Box::new(good))).unwrap();

    let task = claim(&server.client, measuring("emulated"));
    let short = Outcome::Measured(Box::new(report(&task, &COUNTS[..2])));
    assert_eq!(
        refusal(finish(&server.client, &task, short)).errors[0].field,
        "outcome.measured.levels"
    );
}

#[test]
fn a_silent_holder_s_task_passes_on_with_its_checkpoint_and_its_late_result_is_refused() {
    let mut server = Harness::new();
    let job = server.submit(json!({}));
    let silent = claim(&server.client, training());
    for state in ["epoch 1", "epoch 2"] {
        let checkpoint = Some(server.client.upload(state.as_bytes()).unwrap());
        renew(&server.client, &silent, Renewal { checkpoint, ..Renewal::default() }).unwrap();
    }
    assert_eq!(server.files().len(), 2, "the dataset and the last checkpoint");
    lapse(&mut server, job.id);

    let heir = claim(&server.client, training());
    let checkpoint = train_task(&heir).checkpoint.as_ref().unwrap();
    assert_eq!((heir.attempt, &*server.client.download(checkpoint).unwrap()), (2, &b"epoch 2"[..]));
    let outcome = Outcome::Trained(Box::new(trained(&server.client, &job.spec, 0.9)));
    assert_eq!(refusal(renew(&server.client, &silent, Renewal::default())).status, 409);
    assert_eq!(refusal(finish(&server.client, &silent, outcome.clone())).status, 409);
    finish(&server.client, &heir, outcome).unwrap();
    assert_eq!(refusal(server.client.download(checkpoint)).status, 404);
}

/// Lets the job's lease run out, and leaves leases long again so that no other does.
fn lapse(server: &mut Harness, job: Uuid) {
    let usual = std::mem::replace(&mut server.config.lease, Duration::from_millis(50));
    server.restart();
    eventually(|| (server.job(job).state != JobState::Training).then_some(()));
    server.config.lease = usual;
    server.restart();
}

#[test]
fn a_holder_that_comes_back_before_another_claims_goes_on() {
    let mut server = Harness::new();
    let id = server.submit(json!({})).id;
    let task = claim(&server.client, training());
    lapse(&mut server, id);
    renew(&server.client, &task, Renewal::default()).unwrap();
    assert_eq!(server.job(id).state, JobState::Training);
    assert_eq!(try_claim(&server.client, training()), None);
}

#[test]
fn a_task_that_keeps_killing_its_holders_is_given_up() {
    let mut server = Harness::with(|config| config.max_attempts = 2);
    let id = server.submit(json!({})).id;
    finish(&server.client, &claim(&server.client, training()), failure(FailureKind::Transient))
        .unwrap();
    claim(&server.client, training());
    lapse(&mut server, id);
    let job = server.job(id);
    assert_eq!(job.state, JobState::Failed);
    assert!(job.error.unwrap().starts_with("gave up after 2 attempts: stand-in stopped answering"));
}

#[test]
fn neither_handing_back_nor_failing_after_a_new_checkpoint_uses_up_the_attempts() {
    let server = Harness::with(|config| config.max_attempts = 2);
    let id = server.submit(json!({})).id;
    for round in 0..3u8 {
        finish(&server.client, &claim(&server.client, training()), Outcome::HandedBack).unwrap();
        let task = claim(&server.client, training());
        let checkpoint = Some(server.client.upload(&[round]).unwrap());
        renew(&server.client, &task, Renewal { checkpoint, ..Renewal::default() }).unwrap();
        finish(&server.client, &task, failure(FailureKind::Transient)).unwrap();
    }
    assert_eq!(server.job(id).state, JobState::Queued);
    finish(&server.client, &claim(&server.client, training()), failure(FailureKind::Permanent))
        .unwrap();
    assert_eq!(server.job(id).error.as_deref(), Some("out of luck"));
}

#[test]
fn a_renewal_that_is_sent_again_logs_no_line_twice() {
    let server = Harness::new();
    let id = server.submit(json!({})).id;
    let task = claim(&server.client, training());
    for (lines, log_offset) in [("ab", 0), ("abc", 0), ("d", 3)] {
        let log = lines.chars().map(String::from).collect();
        renew(&server.client, &task, Renewal { log, log_offset, ..Renewal::default() }).unwrap();
    }
    assert_eq!(log(&server, id)[1..], ["a", "b", "c", "d"]);
}

#[test]
fn a_lease_reports_and_finishes_through_a_restart_of_the_server() {
    let mut server = Harness::new();
    let job = server.submit(json!({}));
    let lease = claimant(&server).next().unwrap().unwrap();
    lease.progress(Progress { step: 7, ..Progress::phase(Phase::Training) });
    eventually(|| server.job(job.id).progress.filter(|progress| progress.step == 7));
    let outcome = Outcome::Trained(Box::new(trained(&server.client, &job.spec, 0.9)));

    server.stop();
    lease.log("said while the server was down");
    lease.metrics(EpochMetrics { epoch: 1, dense: None, levels: Vec::new() });
    let finishing = thread::spawn(move || lease.finish(outcome));
    thread::sleep(Duration::from_millis(200));
    server.restart();
    assert!(finishing.join().unwrap().unwrap());
    assert_eq!(server.job(job.id).state, JobState::Measuring);
    assert_eq!(log(&server, job.id)[1..], ["said while the server was down"]);
    assert_eq!(server.get(&format!("/jobs/{}/metrics", job.id))["items"][0]["epoch"], 1);
}

#[test]
fn a_holder_learns_of_a_cancellation_and_its_result_is_not_taken() {
    let server = Harness::new();
    let job = server.submit(json!({}));
    let lease = claimant(&server).next().unwrap().unwrap();
    let cancel = || server.client.post_empty::<Job>(&format!("/jobs/{}/cancel", job.id));
    assert_eq!([cancel().unwrap().state, cancel().unwrap().state], [JobState::Cancelled; 2]);
    lease.log("still here");
    assert_eq!(eventually(|| lease.interruption()), Interruption::Cancelled);
    let outcome = Outcome::Trained(Box::new(trained(&server.client, &job.spec, 0.9)));
    assert_eq!(refusal(finish(&server.client, lease.task(), outcome.clone())).status, 410);
    assert!(!lease.finish(outcome).unwrap());
    assert_eq!(server.job(job.id).model, None);
}

#[test]
fn a_dropped_lease_hands_its_task_back_and_a_dropped_claimant_goes_offline() {
    let server = Harness::new();
    let id = server.submit(json!({})).id;
    let claimant = claimant(&server);
    let lease = claimant.next().unwrap().unwrap();
    assert_eq!(server.get("/workers")["items"][0]["job"], json!(id));
    drop(lease);
    assert_eq!(server.job(id).waiting_for.as_deref(), Some("a free worker"));
    drop(claimant);
    assert_eq!(server.get("/workers")["total"], 0);
}

#[test]
fn an_artifact_whose_bytes_have_another_hash_is_not_stored() {
    let server = Harness::empty(|_| {});
    let answer = server.raw("PUT", &format!("/api/v1/artifacts/{}", Hash::of(b"a")), &[], "b");
    assert_eq!((answer.status().as_u16(), server.files().len()), (422, 0));
}
