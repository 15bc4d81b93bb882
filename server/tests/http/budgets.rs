use nestling_api::ClientError;
use nestling_api::estimate::Estimate;
use nestling_api::job::JobState;
use nestling_api::spec::Allocation;
use serde_json::{Value, json};

use crate::fixtures::{measure_next, train_next};
use crate::harness::{Harness, merged, refusal};

fn estimate(server: &Harness, fields: Value) -> Result<Estimate, ClientError> {
    let request = merged(json!({ "dataset": "bugs", "input_size": [32, 32] }), fields);
    server.client.post("/jobs/estimate", &request)
}

#[test]
fn a_budget_is_met_with_little_to_spare() {
    let server = Harness::new();
    let known = estimate(&server, json!({ "width": 0.5, "sparsities": [0.7, 0.85] })).unwrap();
    let targets: Vec<f64> = known.boards[0].predicted_ms.iter().map(|ms| ms * 1.08).collect();
    let budget = json!({ "latency_ms": [targets[1], targets[0]] });
    let chosen = estimate(&server, json!({ "budget": budget })).unwrap();
    assert!(chosen.spec.width >= 0.5, "{:?}", chosen.spec);
    for (predicted, target) in chosen.boards[0].predicted_ms.iter().zip(&targets) {
        assert!((0.85 * target..0.95 * target).contains(predicted), "{predicted} for {target}");
    }
}

#[test]
fn limits_on_flash_and_ram_hold_when_time_is_plentiful() {
    let server = Harness::new();
    let within = |limit: Value| {
        let budget = merged(json!({ "latency_ms": [900, 800] }), limit);
        estimate(&server, json!({ "budget": budget })).unwrap()
    };
    assert!((85_000..=100_000).contains(&within(json!({ "flash_bytes": 100_000 })).model_bytes));
    assert!((15_000..=30_000).contains(&within(json!({ "ram_bytes": 30_000 })).ram_bytes));
    assert!(within(json!({ "board": "emulated-m4" })).boards[0].fits);
}

#[test]
fn an_impossible_budget_is_refused_with_the_nearest_that_is_possible() {
    let server = Harness::new();
    let budget =
        json!({ "latency_ms": [500, 0.002, 0.001], "flash_bytes": 10, "ram_bytes": 400_000 });
    let problem = refusal(estimate(&server, json!({ "budget": budget })));
    let nearest = problem.nearest_budget.unwrap();
    assert_eq!((nearest.latency_ms[0], nearest.ram_bytes), (500.0, Some(400_000)));
    assert!(problem.help.unwrap().contains(&nearest.latency_ms[2].to_string()));
    estimate(&server, json!({ "budget": nearest })).unwrap();

    let mut tighter = nearest;
    tighter.latency_ms[2] *= 0.95;
    refusal(estimate(&server, json!({ "budget": tighter })));
}

#[test]
fn a_budget_keeps_the_allocation_that_it_is_given() {
    let server = Harness::new();
    for allocation in Allocation::ALL {
        let fields = json!({ "allocation": allocation, "budget": { "latency_ms": [20] } });
        assert_eq!(estimate(&server, fields).unwrap().spec.allocation, *allocation);
    }
}

#[test]
fn a_study_with_an_impossible_budget_learns_the_nearest_too() {
    let study = json!({ "job": { "dataset": "bugs", "budget": { "latency_ms": [0.001] } } });
    let problem = refusal(Harness::new().client.post::<Value>("/studies", &study));
    assert_eq!(problem.errors[0].field, "job.budget");
    assert!(problem.nearest_budget.unwrap().latency_ms[0] > 0.001);
}

#[test]
fn a_budget_does_not_silently_override_a_width() {
    let fields = json!({ "width": 0.5, "budget": { "latency_ms": [20] } });
    assert_eq!(refusal(estimate(&Harness::new(), fields)).errors[0].field, "width");
}

#[test]
fn a_miss_on_hardware_fails_the_job_keeps_its_model_and_corrects_the_next_search() {
    const BOARD: &str = "nucleo-f767zi";
    let server = Harness::new();
    let small = estimate(&server, json!({ "width": 0.25, "sparsities": [0.7] })).unwrap();
    let target = small.boards[0].predicted_ms[0];
    let fields =
        json!({ "input_size": [32, 32], "budget": { "board": BOARD, "latency_ms": [target] } });
    // The board takes 1.5 cycles for each instruction.
    let run = || {
        let predicted = estimate(&server, fields.clone()).unwrap().levels[0].predicted_instructions;
        let id = server.submit(merged(fields.clone(), json!({ "width": null }))).id;
        train_next(&server.client, 0.9);
        measure_next(&server.client, BOARD, &[predicted * 3 / 2]);
        let results = server.get(&format!("/jobs/{id}/results"));
        (server.job(id), results["levels"][0]["measurements"][0]["meets_target"].as_bool())
    };
    let (first, met) = run();
    assert_eq!((first.state, met), (JobState::Failed, Some(false)));
    assert!(first.error.unwrap().starts_with("on nucleo-f767zi: over budget: level 0 takes"));
    let (second, met) = run();
    assert_eq!((second.state, met), (JobState::Succeeded, Some(true)));
}
