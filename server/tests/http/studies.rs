use nestling_api::job::Job;
use nestling_api::pareto::Pareto;
use nestling_api::results::{Cascade, CascadePoint};
use nestling_api::study::{Study, StudyRequest, StudyState};
use nestling_api::task::Outcome;
use nestling_api::{ClientError, Uuid};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{COUNTS, Harness, merged, refusal};

fn submit(server: &Harness, fields: Value) -> Result<Study, ClientError> {
    server
        .client
        .post("/studies", &merged(json!({ "job": { "dataset": "bugs", "width": WIDTH } }), fields))
}

fn get(server: &Harness, id: Uuid) -> Study {
    server.client.get(&format!("/studies/{id}")).unwrap()
}

fn pareto(server: &Harness, query: &str) -> Pareto {
    server.client.get(&format!("/pareto?dataset=bugs&{query}")).unwrap()
}

/// The optimal points, each as its job's name and its level.
fn front(pareto: &Pareto) -> String {
    let optimal = pareto.points.iter().filter(|point| point.optimal);
    optimal.map(|point| format!("{}{}", point.name, point.level)).collect::<Vec<_>>().join(" ")
}

#[test]
fn each_method_gets_only_the_jobs_that_differ_for_it() {
    let server = Harness::new();
    let methods = ["dense", "single-sparse", "nested", "slimmable"];
    let grid =
        json!({ "methods": methods, "sparsity_sets": [[0.5, 0.7], [0.7, 0.9]], "seeds": [3, 4] });
    let study = submit(&server, grid).unwrap();
    let jobs: Vec<Job> = server.client.get_all(&format!("/jobs?study={}", study.id)).unwrap();
    let names = jobs.iter().rev().map(|job| job.name.trim_start_matches("mobilenetv1 0.0625 "));
    let first_seed = [
        "dense seed 3",
        "single-sparse 0.5 seed 3",
        "single-sparse 0.7 seed 3",
        "single-sparse 0.9 seed 3",
        "nested 0.5/0.7 seed 3",
        "nested 0.7/0.9 seed 3",
        "slimmable seed 3",
    ];
    assert_eq!((names.take(7).collect::<Vec<_>>(), study.jobs.total), (first_seed.to_vec(), 14));
    assert_eq!(
        (jobs[0].spec.seed, &jobs[0].spec.width_fractions),
        (4, &Some(vec![1.0, 0.75, 0.5]))
    );
}

#[test]
fn one_bad_cell_refuses_the_whole_study() {
    let server = Harness::new();
    let blamed = |fields| refusal(submit(&server, fields)).errors.remove(0).field;
    assert_eq!(blamed(json!({ "sparsity_sets": [[0.7], [0.9, 0.8]] })), "sparsity_sets");
    assert_eq!(blamed(json!({ "job": { "dataset": "bugs", "epochs": 0 } })), "job.epochs");
    let huge = json!({ "widths": [0.25, 0.5], "seeds": Vec::from_iter(0..501) });
    assert!(refusal(submit(&server, huge)).detail.contains("1000 jobs"));
    assert_eq!(server.get("/jobs")["total"], 0);
}

#[test]
fn a_study_survives_a_restart_and_gives_mean_and_spread_over_its_seeds() {
    let mut server = Harness::new();
    let id = submit(&server, json!({ "name": "=1+1, é", "seeds": [0, 1, 2] })).unwrap().id;
    for (best, scale) in [(0.7, 1), (0.8, 2), (0.9, 6)] {
        assert!(!get(&server, id).state.is_final());
        train_next(&server.client, best);
        server.restart();
        measure_next(&server.client, "emulated", &COUNTS.map(|count| count * scale));
    }
    let study = get(&server, id);
    assert_eq!((study.state, study.rows.len()), (StudyState::Succeeded, 3));
    let (int8, cost) = (study.rows[0].int8, study.rows[0].costs[0].cost);
    assert!((int8.mean - 0.8).abs() < 1e-12 && (int8.deviation.unwrap() - 0.1).abs() < 1e-12);
    assert_eq!((int8.min, int8.max, cost.instructions), (0.7, 0.9, Some(3 * COUNTS[0])));

    let export = |format| server.text(&format!("/studies/{id}/export?format={format}"));
    let markdown = export("markdown");
    assert!(markdown.contains("| 70 % sparse | 3 | 80.10 ± 10.00 | 80.00 ± 10.00 |"), "{markdown}");
    assert_eq!(serde_json::from_str::<Study>(&export("json")).unwrap(), study);
    let csv = export("csv");
    let mut reader = csv::Reader::from_reader(csv.strip_prefix('\u{feff}').unwrap().as_bytes());
    let rows: Vec<std::collections::HashMap<String, String>> =
        reader.deserialize().map(Result::unwrap).collect();
    let cells =
        ["study", "sparsity", "seeds", "instructions", "cycles"].map(|name| &*rows[2][name]);
    assert_eq!(cells, ["'=1+1, é", "0.9", "3", "648000", ""]);
}

#[test]
fn cancelling_a_study_keeps_what_has_ended_and_deleting_it_keeps_nothing() {
    let server = Harness::new();
    let id = submit(&server, json!({ "seeds": [0, 1, 2] })).unwrap().id;
    assert!(get(&server, id).rows.is_empty());
    train_next(&server.client, 0.9);
    measure_next(&server.client, "emulated", &COUNTS);
    claim(&server.client, training());
    let study: Study = server.client.post_empty(&format!("/studies/{id}/cancel")).unwrap();
    assert_eq!(
        (study.state, study.jobs.cancelled, study.rows.len()),
        (StudyState::Cancelled, 2, 3)
    );
    assert_eq!(try_claim(&server.client, training()), None);
    server.client.delete(&format!("/studies/{id}")).unwrap();
    assert_eq!((&server.get("/jobs")["total"], server.files().len()), (&json!(0), 1));
}

#[test]
fn the_front_spans_jobs_adds_up_their_storage_and_follows_changes() {
    let server = Harness::new();
    let small = server.succeeded(json!({ "name": "a" }), 0.75, &[3000, 2000, 1000]);
    assert_eq!(front(&pareto(&server, "")), "a0 a1 a2");
    let large =
        server.succeeded(json!({ "name": "b", "width": 0.125 }), 0.875, &[6000, 2500, 2100]);
    server.succeeded(json!({ "name": "c" }), 0.5, &[9000, 8000, 7000]);
    let all = pareto(&server, "board=emulated");
    assert_eq!((front(&all), all.points.len()), ("a1 a2 b0 b1".to_owned(), 9));
    let sizes = [&small, &large].map(|job| model_file(&job.spec).len() as u64);
    assert_eq!(all.front.models, [small.model.unwrap(), large.model.unwrap()]);
    assert_eq!(all.front.bytes, sizes[0] + sizes[1]);

    let tight = pareto(&server, &format!("flash_bytes={}", sizes[0]));
    assert_eq!(front(&tight), "a0 a1 a2");
    assert!(tight.points.iter().all(|point| point.fits == (point.name != "b")));
    assert!(pareto(&server, "board=nucleo-f767zi").points.is_empty(), "sources never mix");
    assert_eq!(server.get("/pareto/choices")["items"][0]["models"], 3);
    server.client.delete(&format!("/jobs/{}", small.id)).unwrap();
    assert_eq!(front(&pareto(&server, "")), "b0 b1 b2");
    assert_eq!(server.get("/pareto/choices")["items"][0]["models"], 2);
}

#[test]
fn a_job_on_fewer_classes_displaces_nothing() {
    let server = Harness::new();
    server.succeeded(json!({ "name": "all" }), 0.5, &COUNTS);
    server.succeeded(json!({ "name": "two", "classes": ["ant", "bee"] }), 0.9, &COUNTS);
    assert_eq!(front(&pareto(&server, "")), "all0 all1 all2 two0 two1 two2");
}

#[test]
fn a_study_s_model_that_is_too_big_trains_and_is_marked_on_the_front() {
    let server = Harness::new();
    let job = json!({ "dataset": "bugs", "width": WIDTH, "input_size": [280, 280], "boards": ["emulated-m4"] });
    let id = submit(&server, json!({ "job": job })).unwrap().id;
    train_next(&server.client, 0.9);
    assert_eq!(get(&server, id).state, StudyState::Succeeded);
    let points = pareto(&server, "board=emulated-m4").points;
    assert_eq!(points.len(), 3);
    assert!(
        points
            .iter()
            .all(|p| !p.fits && !p.optimal && p.cost.count().is_none() && p.predicted_ms.is_some())
    );
}

#[test]
fn a_cascade_adds_points_at_its_mean_cost() {
    let server = Harness::new();
    let job = server.submit(json!({ "name": "a" }));
    let task = claim(&server.client, training());
    let mut outcome = Box::new(trained(&server.client, &job.spec, 0.875));
    let point = |threshold, quality, shares: [f64; 3]| CascadePoint {
        threshold,
        quality,
        shares: shares.into(),
    };
    let points = vec![point(1.0, 0.875, [0.25, 0.0, 0.75]), point(9.0, 0.875, [1.0, 0.0, 0.0])];
    outcome.cascade = Some(Cascade { threshold: 1.0, points });
    finish(&server.client, &task, Outcome::Trained(outcome)).unwrap();
    measure_next(&server.client, "emulated", &[4000, 3000, 1000]);
    let pareto = pareto(&server, "");
    let cascades: Vec<_> =
        pareto.cascade_points.iter().map(|p| (p.cost.instructions, p.optimal)).collect();
    assert_eq!(cascades, [(Some(2000), true), (Some(5000), false)]);
    assert_eq!(front(&pareto), "a0 a1 a2");
}

#[test]
fn the_ready_studies_are_accepted() {
    let server = Harness::new();
    let ssd: StudyRequest =
        toml::from_str(include_str!("../../../studies/paper-ssd-voc.toml")).unwrap();
    let voc = boxes_archive(ssd.job.classes.as_ref().unwrap());
    server.client.post_stream::<Value>("/datasets?name=voc", &voc[..]).unwrap();
    assert_eq!(server.client.post::<Study>("/studies", &ssd).unwrap().jobs.total, 2 * 5 * 3);
    for (file, jobs) in [
        (include_str!("../../../studies/paper-mobilenetv1-cifar10.toml"), 4 * 6 * 3),
        (include_str!("../../../studies/paper-resnet9-cifar100.toml"), 4 * 6 * 3),
        (include_str!("../../../studies/paper-slimmable-mobilenetv1.toml"), 3),
        (include_str!("../../../studies/paper-slimmable-resnet9.toml"), 3),
        (include_str!("../../../studies/five-methods.toml"), 7),
        (include_str!("../../../studies/allocation.toml"), 2),
    ] {
        let mut request: StudyRequest = toml::from_str(file).unwrap();
        request.job.dataset = "bugs".to_owned();
        assert_eq!(server.client.post::<Study>("/studies", &request).unwrap().jobs.total, jobs);
    }
}
