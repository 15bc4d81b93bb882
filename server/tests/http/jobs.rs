use std::io::{BufRead, BufReader};

use nestling_api::Page;
use nestling_api::job::{Job, JobState};
use nestling_api::task::{Failure, FailureKind, Outcome};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{COUNTS, Harness, refusal};

#[test]
fn only_the_dataset_is_required() {
    let server = Harness::new();
    let answer = server.raw("POST", "/api/v1/jobs", &[], r#"{"dataset": "bugs"}"#);
    let job: Value = serde_json::from_str(answer.body()).unwrap();
    assert_eq!((answer.status().as_u16(), &job["state"]), (202, &json!("queued")));
    let defaults = json!({
        "arch": "mobilenetv1", "width": 0.25, "sparsities": [0.7, 0.8, 0.9], "block": [1, 2],
        "method": "nested", "boards": ["emulated"], "input_size": [16, 16], "resize": "crop",
        "batch_size": 16, "epochs": 150, "quantisation": "per-channel", "allocation": "uniform",
    });
    for (field, value) in defaults.as_object().unwrap() {
        assert_eq!(&job["spec"][field], value, "{field}");
    }
}

#[test]
fn a_job_s_file_is_read_as_windows_saves_it_and_never_misread() {
    let server = Harness::new();
    let submit = |bytes: &[u8]| server.client.post_stream::<Job>("/jobs", bytes);
    let text = "\u{feff}{\"dataset\": \"bugs\",\r\n\"name\": \"Käfer\"}\r\n";
    let utf16 = Vec::from_iter(text.encode_utf16().flat_map(u16::to_le_bytes));
    assert_eq!([text.as_bytes(), &utf16].map(|bytes| submit(bytes).unwrap().name), ["Käfer"; 2]);
    let legacy = refusal(submit(b"{\"dataset\": \"bugs\", \"name\": \"K\xe4fer\"}"));
    assert!(legacy.detail.ends_with("it is not UTF-8"), "{legacy}");
}

#[test]
fn a_job_that_cannot_work_is_refused_with_its_field_and_a_way_out() {
    let server = Harness::new();
    for (fields, field, way_out) in [
        (json!({ "sparsities": [0.9, 0.7] }), "sparsities", "[0.7, 0.9]"),
        (json!({ "sparsities": [0.7, 0.7] }), "sparsities", "[0.7]"),
        (json!({ "sparsities": [70, 80] }), "sparsities", "70 % is 0.7"),
        (json!({ "sparsities": [0.5, 1.0] }), "sparsities", "70 % is 0.7"),
        (json!({ "sparsities": [] }), "sparsities", "from 1 to"),
        (json!({ "method": "dense", "sparsities": [0.5] }), "sparsities", "leave"),
        (json!({ "method": "single-sparse", "sparsities": [0.5, 0.6] }), "sparsities", "one"),
        (
            json!({ "method": "slimmable", "width_fractions": [0.5, 1] }),
            "width_fractions",
            "[1, 0.75, 0.5]",
        ),
        (json!({ "sparsity": 0.7 }), "sparsity", "`sparsities`"),
        (json!({ "augment": { "rotate": true } }), "augment.rotate", "`flip`"),
        (json!({ "dataset": "birds" }), "dataset", "nestling dataset"),
        (json!({ "arch": "ssd-mobilenetv2" }), "arch", "mobilenetv1"),
        (json!({ "boards": ["uno"] }), "boards", "nucleo-f767zi"),
        (json!({ "batch_size": 100 }), "batch_size", "128"),
        (json!({ "block": [0, 2] }), "block", "from 1"),
        (json!({ "epochs": 0 }), "epochs", "from 1"),
        (json!({ "classes": ["ant", "dog"] }), "classes", "ant, bee, cat"),
        (json!({ "init_from": nestling_api::Uuid::nil() }), "init_from", "trained"),
        (json!({ "input_size": [640, 640] }), "input_size", "input_size"),
    ] {
        let problem = refusal(server.try_submit(fields.clone()));
        assert_eq!((problem.status, &*problem.errors[0].field), (422, field), "{fields}");
        assert!(problem.help.as_ref().unwrap().contains(way_out), "{fields}: {problem}");
    }
    assert_eq!(refusal(server.client.post::<Job>("/jobs", &json!({}))).errors[0].field, "dataset");
    assert_eq!(refusal(server.try_submit(json!({ "width": "wide" }))).errors[0].field, "width");
    assert_eq!(refusal(server.try_submit(json!({ "width": 0, "epochs": 0 }))).errors.len(), 2);
    assert_eq!(server.get("/jobs")["total"], 0);
}

#[test]
fn every_kind_of_error_is_a_problem_document() {
    let server = Harness::empty(|_| {});
    for (method, path, body, status) in [
        ("POST", "/api/v1/jobs", "{", 400),
        ("POST", "/api/v1/jobs", "[\"bugs\"]", 400),
        ("GET", "/api/v1/jobs/nonsense", "", 404),
        ("GET", "/api/v1/nothing", "", 404),
        ("PUT", "/api/v1/jobs", "", 405),
        ("GET", "/api/v1/jobs?limit=0", "", 422),
        ("GET", "/api/v1/jobs?colour=red", "", 422),
        ("GET", "/api/v1/queue?colour=red", "", 422),
        ("GET", "/api/v1/pareto", "", 422),
    ] {
        let answer = server.raw(method, path, &[], body);
        assert_eq!(answer.status(), status, "{method} {path}");
        assert_eq!(answer.headers()["content-type"], "application/problem+json", "{method} {path}");
        assert_eq!(serde_json::from_str::<Value>(answer.body()).unwrap()["status"], status);
    }
}

#[test]
fn the_width_that_a_misfit_suggests_is_the_widest_that_fits() {
    let server = Harness::new();
    let problem = refusal(server.try_submit(json!({ "method": "dense", "width": 1.0 })));
    assert!(problem.detail.ends_with("of flash and emulated has 1,920 KiB free"), "{problem}");
    assert!(problem.help.unwrap().starts_with("lower the width to 0.75,"));
    server.submit(json!({ "method": "dense", "width": 0.75 }));
    refusal(server.try_submit(json!({ "method": "dense", "width": 0.8 })));
}

#[test]
fn an_estimate_matches_the_model_that_comes() {
    let server = Harness::new();
    let request = json!({ "dataset": "bugs", "width": WIDTH });
    let estimate: Value = server.client.post("/jobs/estimate", &request).unwrap();
    assert_eq!(server.get("/jobs")["total"], 0);
    let results =
        server.get(&format!("/jobs/{}/results", server.succeeded(json!({}), 0.9, &COUNTS).id));
    assert_eq!(estimate["ram_bytes"], results["model"]["ram_bytes"]);
    let ratio =
        estimate["model_bytes"].as_f64().unwrap() / results["model"]["bytes"].as_f64().unwrap();
    assert!((ratio - 1.0).abs() < 0.03, "{ratio}");
}

#[test]
fn a_repeated_idempotency_key_makes_one_job() {
    let mut server = Harness::new();
    let submit = |server: &Harness, key, seed: u64| {
        server.client.post_once::<Job>("/jobs", key, &json!({ "dataset": "bugs", "seed": seed }))
    };
    let first = submit(&server, "a", 1).unwrap();
    server.restart();
    assert_eq!(submit(&server, "a", 1).unwrap().id, first.id);
    assert_eq!(refusal(submit(&server, "a", 2)).errors[0].field, "Idempotency-Key");
    assert_ne!(submit(&server, "b", 1).unwrap().id, first.id);
    assert_eq!(server.get("/jobs")["total"], 2);
}

#[test]
fn a_job_says_what_it_waits_for_and_ends_with_figures_that_name_their_source() {
    let server = Harness::new();
    let id = server.submit(json!({ "boards": ["emulated", "nucleo-f767zi"] })).id;
    assert!(server.job(id).waiting_for.unwrap().contains("nestling worker"));
    assert_eq!(refusal(server.client.get::<Value>(&format!("/jobs/{id}/results"))).status, 409);
    train_next(&server.client, 0.875);
    measure_next(&server.client, "emulated", &COUNTS);
    let job = server.job(id);
    assert_eq!((job.state, job.finished_at), (JobState::Measuring, None));
    assert!(job.waiting_for.unwrap().contains("nestling agent --board nucleo-f767zi"));
    measure_next(&server.client, "nucleo-f767zi", &[864_000, 648_000, 540_000]);
    let job = server.job(id);
    assert_eq!(
        (job.state, job.best_quality, job.waiting_for),
        (JobState::Succeeded, Some(0.875), None)
    );

    let level = &server.get(&format!("/jobs/{id}/results"))["levels"][2];
    assert_eq!((&level["sparsity"], &level["quality"]["int8"]), (&json!(0.9), &json!(0.625)));
    let fields = ["board", "source", "instructions", "estimated_ms", "cycles", "latency_ms"];
    let figures = |at: usize| json!(fields.map(|field| &level["measurements"][at][field]));
    assert_eq!(figures(0), json!(["emulated", "emulator", 216_000, 1.0, null, null]));
    assert_eq!(figures(1), json!(["nucleo-f767zi", "hardware", null, null, 540_000, 2.5]));
    assert_eq!(level["measurements"][0]["layers"][1]["count"]["median"], 215_900);
}

#[test]
fn events_follow_a_job_and_end_with_it() {
    let server = Harness::new();
    let id = server.submit(json!({})).id;
    let stream = server.client.get_stream(&format!("/jobs/{id}/events")).unwrap();
    let mut states = BufReader::new(stream).lines().filter_map(|line| {
        Some(serde_json::from_str::<Job>(line.unwrap().strip_prefix("data: ")?).unwrap().state)
    });
    assert_eq!(states.next(), Some(JobState::Queued));
    train_next(&server.client, 0.9);
    assert!(states.any(|state| state == JobState::Measuring));
    measure_next(&server.client, "emulated", &COUNTS);
    assert_eq!(states.last(), Some(JobState::Succeeded));
}

#[test]
fn a_model_outlives_a_failed_measurement_and_can_be_measured_again() {
    let server = Harness::new();
    let id = server.submit(json!({})).id;
    train_next(&server.client, 0.9);
    let failure = Failure { kind: FailureKind::Permanent, message: "smoke".to_owned() };
    let task = claim(&server.client, measuring("emulated"));
    finish(&server.client, &task, Outcome::Failed(failure)).unwrap();
    let job = server.job(id);
    assert_eq!((job.state, job.error.as_deref()), (JobState::Failed, Some("on emulated: smoke")));

    let again = json!({ "board": "emulated" });
    let job: Job = server.client.post(&format!("/jobs/{id}/measure"), &again).unwrap();
    assert_eq!((job.state, job.error), (JobState::Measuring, None));
    measure_next(&server.client, "emulated", &COUNTS);
    assert_eq!(server.job(id).state, JobState::Succeeded);
}

#[test]
fn cancelling_a_further_measurement_leaves_a_finished_job_as_it_was() {
    let server = Harness::new();
    let cancel = |id| server.client.post_empty::<Job>(&format!("/jobs/{id}/cancel")).unwrap().state;
    let id = server.succeeded(json!({}), 0.9, &COUNTS).id;
    for board in ["nucleo-f767zi", "emulated"] {
        let path = format!("/jobs/{id}/measure");
        let job: Job = server.client.post(&path, &json!({ "board": board })).unwrap();
        assert_eq!((job.state, cancel(id)), (JobState::Measuring, JobState::Succeeded));
        assert_eq!(try_claim(&server.client, measuring(board)), None);
    }
    let unmeasured = server.submit(json!({})).id;
    train_next(&server.client, 0.9);
    assert_eq!(cancel(unmeasured), JobState::Cancelled);
}

#[test]
fn a_job_keeps_the_weights_that_it_starts_from_when_their_job_is_deleted() {
    let server = Harness::new();
    let origin = server.succeeded(json!({ "name": "origin" }), 0.9, &COUNTS).id;
    let wider = refusal(server.try_submit(json!({ "init_from": origin, "width": 0.5 })));
    assert_eq!(wider.errors[0].field, "init_from");
    server.submit(json!({ "init_from": origin }));
    server.client.delete(&format!("/jobs/{origin}")).unwrap();
    let task = claim(&server.client, training());
    let weights = server.client.download(train_task(&task).init_weights.as_ref().unwrap());
    assert_eq!(weights.unwrap(), b"the weights of origin");
    assert_eq!(server.files().len(), 2, "the dataset and those weights");
}

#[test]
fn lists_are_paged_from_the_newest_and_filtered() {
    let server = Harness::new();
    let ids = ["100% a", "b", "c", "d", "e"].map(|name| server.submit(json!({ "name": name })).id);
    server.client.post_empty::<Job>(&format!("/jobs/{}/cancel", ids[1])).unwrap();
    let list = |query: &str| {
        let page: Page<Job> = server.client.get(&format!("/jobs?{query}")).unwrap();
        let names: Vec<String> = page.items.into_iter().map(|job| job.name).collect();
        (names.join(","), page.total, page.next_offset)
    };
    assert_eq!(list("limit=2&offset=1"), ("d,c".to_owned(), 5, Some(3)));
    assert_eq!(list("state=queued&dataset=bugs&offset=2"), ("c,100% a".to_owned(), 4, None));
    assert_eq!(list("search=%25"), ("100% a".to_owned(), 1, None));
    assert_eq!(list(&format!("search={}", &ids[3].to_string()[..13])).0, "d");
}

#[test]
fn totals_follow_jobs_as_they_come_move_and_go() {
    let server = Harness::new();
    add_dataset(&server.client, "other");
    let agree = |jobs: u64| {
        let states = JobState::ALL.iter().map(|state| format!("state={state}"));
        for query in states.chain(["dataset=bugs".to_owned(), String::new()]) {
            let page: Page<Job> = server.client.get(&format!("/jobs?{query}")).unwrap();
            assert_eq!(page.total, page.items.len() as u64, "{query}");
        }
        assert_eq!(server.get("/jobs")["total"], jobs);
    };
    let done = server.succeeded(json!({}), 0.5, &[3, 2, 1]);
    let study = json!({ "job": { "dataset": "other", "width": WIDTH }, "seeds": [0, 1, 2] });
    server.client.post::<Value>("/studies", &study).unwrap();
    let queued = server.submit(json!({}));
    claim(&server.client, training());
    agree(5);
    server.client.post_empty::<Job>(&format!("/jobs/{}/cancel", queued.id)).unwrap();
    server.client.delete(&format!("/jobs/{}", done.id)).unwrap();
    agree(4);
    server.client.delete("/datasets/other?with_jobs=true").unwrap();
    agree(1);
}
