use nestling_api::Uuid;
use nestling_api::artifact::Artifact;
use nestling_api::regression::{Baseline, Regression, RegressionState};
use nestling_api::task::{Failure, FailureKind, Outcome, Work};
use serde_json::{Value, json};

use crate::fixtures::*;
use crate::harness::{COUNTS, Harness, eventually, merged, refusal};

struct Bench {
    server: Harness,
    /// The model that the baseline `main` names at first.
    main: Uuid,
}

impl Bench {
    fn new() -> Self {
        let server = Harness::new();
        let main = server.succeeded(json!({}), 0.9, &COUNTS).model.unwrap();
        let bench = Self { server, main };
        bench.set_main(main);
        bench
    }

    fn set_main(&self, model: Uuid) {
        self.server
            .client
            .put::<Baseline>("/baselines/emulated/main", &json!({ "model": model }))
            .unwrap();
    }

    fn current_main(&self) -> Uuid {
        self.server.client.get_all::<Baseline>("/baselines").unwrap()[0].subject.model
    }

    fn submit(&self, fields: Value) -> Uuid {
        let request = merged(json!({ "model": self.main, "baseline": "main" }), fields);
        self.server.client.post::<Regression>("/regressions", &request).unwrap().id
    }

    fn get(&self, id: Uuid) -> Regression {
        self.server.client.get(&format!("/regressions/{id}")).unwrap()
    }

    fn measure(&self, id: Uuid, candidate: &[u64]) -> Regression {
        measure_next(&self.server.client, "emulated", &COUNTS);
        assert_eq!(self.get(id).state, RegressionState::Measuring);
        measure_next(&self.server.client, "emulated", candidate);
        self.get(id)
    }

    fn fail_next(&self, kind: FailureKind) {
        let task = claim(&self.server.client, measuring("emulated"));
        let failure = Failure { kind, message: "outputs differ <here>".to_owned() };
        finish(&self.server.client, &task, Outcome::Failed(failure)).unwrap();
    }
}

fn worse(run: &Regression) -> Vec<String> {
    run.checks.iter().filter(|check| !check.passed).map(|check| check.title()).collect()
}

#[test]
fn the_verdict_names_the_level_and_the_layer_that_got_slower() {
    let bench = Bench::new();
    let slower = [COUNTS[0] + 1, COUNTS[1] * 110 / 100, COUNTS[2] - 500];
    let run = bench.measure(bench.submit(json!({})), &slower);
    assert_eq!(
        (run.state, worse(&run)),
        (RegressionState::Regressed, vec!["level 1 latency".into()])
    );
    let layers = run.checks.iter().flat_map(|check| &check.layers).map(ToString::to_string);
    assert_eq!(layers.collect::<Vec<_>>(), ["rest: 323,900 to 356,300"]);

    let lenient = bench.submit(json!({ "thresholds": { "max_slowdown": 10 } }));
    assert_eq!(bench.measure(lenient, &slower).state, RegressionState::Passed);
    let history = bench.server.get("/regressions?board=emulated&baseline=main");
    assert_eq!(
        [&history["items"][0]["state"], &history["items"][1]["state"]],
        ["passed", "regressed"]
    );
}

#[test]
fn quality_flash_ram_and_a_lost_level_each_fail_a_run() {
    let bench = Bench::new();
    let poorer = bench.server.succeeded(json!({ "sparsities": [0.7] }), 0.88, &COUNTS[..1]).id;
    let id = bench.submit(json!({ "model": poorer }));
    measure_next(&bench.server.client, "emulated", &COUNTS);
    let task = claim(&bench.server.client, measuring("emulated"));
    let mut bigger = Box::new(report(&task, &COUNTS[..1]));
    (bigger.flash_bytes, bigger.peak_ram_bytes) = (51_001, 10_201);
    finish(&bench.server.client, &task, Outcome::Measured(bigger)).unwrap();
    assert_eq!(worse(&bench.get(id)), ["levels", "flash", "level 0 quality", "level 0 ram"]);
}

#[test]
fn only_a_pass_moves_a_baseline_and_only_from_where_the_run_found_it() {
    let bench = Bench::new();
    let [second, third] =
        [(); 2].map(|()| bench.server.succeeded(json!({}), 0.9, &COUNTS).model.unwrap());
    let promote = |model| bench.submit(json!({ "model": model, "promote": true }));
    assert!(!bench.measure(promote(second), &COUNTS.map(|count| 2 * count)).promoted);
    assert!(!bench.measure(bench.submit(json!({ "model": second })), &COUNTS).promoted);
    assert_eq!(bench.current_main(), bench.main);
    assert!(bench.measure(promote(second), &COUNTS).promoted);
    assert_eq!(bench.current_main(), second);

    let overtaken = promote(third);
    bench.set_main(bench.main);
    let run = bench.measure(overtaken, &COUNTS);
    assert_eq!((run.state, run.promoted), (RegressionState::Passed, false));
    assert_eq!(bench.current_main(), bench.main);
}

#[test]
fn a_model_of_other_classes_is_not_compared() {
    let bench = Bench::new();
    let fewer = json!({ "classes": CLASSES[..2] });
    let model = bench.server.succeeded(fewer, 0.99, &COUNTS).model;
    let request = json!({ "model": model, "baseline": "main" });
    let problem = refusal(bench.server.client.post::<Regression>("/regressions", &request));
    assert!(problem.status == 422 && problem.detail.contains("other classes"), "{problem}");
}

#[test]
fn a_run_in_overtime_outlasts_a_restart() {
    let mut bench = Bench::new();
    let id = bench.submit(json!({ "timeout_seconds": 2 }));
    let task = claim(&bench.server.client, measuring("emulated"));
    finish(&bench.server.client, &task, Outcome::HandedBack).unwrap();
    bench.server.stop();
    std::thread::sleep(std::time::Duration::from_millis(2100));
    bench.server.restart();
    bench.server.client = nestling_api::Client::new(bench.server.client.server(), None);
    std::thread::sleep(std::time::Duration::from_millis(300));
    assert_eq!(bench.measure(id, &COUNTS).state, RegressionState::Passed);
}

#[test]
fn an_offline_board_never_passes_even_a_model_against_itself() {
    let bench = Bench::new();
    let id = bench
        .submit(json!({ "baseline": bench.main, "board": "nucleo-f767zi", "timeout_seconds": 1 }));
    let run = eventually(|| Some(bench.get(id)).filter(|run| run.state.is_final()));
    assert_eq!(run.state, RegressionState::Unmeasured);
    assert!(run.error.unwrap().contains("nucleo-f767zi: it is offline"));
    assert_eq!(try_claim(&bench.server.client, measuring("nucleo-f767zi")), None);
    assert!(
        bench
            .server
            .text(&format!("/regressions/{id}/report?format=junit"))
            .contains("errors=\"1\"")
    );
}

#[test]
fn a_fault_counts_as_a_regression_only_when_it_is_the_candidate_s() {
    let bench = Bench::new();
    let id = bench.submit(json!({}));
    bench.fail_next(FailureKind::Candidate);
    assert_eq!(bench.get(id).state, RegressionState::Unmeasured, "the baseline failed");

    let id = bench.submit(json!({}));
    measure_next(&bench.server.client, "emulated", &COUNTS);
    (0..5).for_each(|_| bench.fail_next(FailureKind::Transient));
    assert_eq!(bench.get(id).state, RegressionState::Unmeasured, "the board failed");

    let id = bench.submit(json!({}));
    measure_next(&bench.server.client, "emulated", &COUNTS);
    bench.fail_next(FailureKind::Candidate);
    assert_eq!(worse(&bench.get(id)), ["outputs"]);
}

#[test]
fn a_promoted_firmware_is_part_of_the_baseline_from_then_on() {
    let bench = Bench::new();
    let upload = |bytes: &[u8]| bench.server.client.post_stream::<Artifact>("/firmware", bytes);
    assert_eq!(refusal(upload(b"a .bin")).errors[0].field, "firmware");
    let firmware = upload(b"\x7fELF").unwrap().hash;
    let run = bench.submit(json!({ "model": null, "firmware": firmware, "promote": true }));
    assert!(bench.measure(run, &COUNTS).promoted);
    bench.submit(json!({}));
    for _side in 0..2 {
        let Work::Measure(work) = claim(&bench.server.client, measuring("emulated")).work else {
            panic!()
        };
        assert_eq!(work.firmware.as_ref(), Some(&firmware));
    }
}

#[test]
fn a_baseline_s_job_cannot_be_deleted_and_history_outlives_a_candidate_s() {
    let bench = Bench::new();
    let delete = |job: Uuid| bench.server.client.delete(&format!("/jobs/{job}"));
    let candidate = bench.server.succeeded(json!({}), 0.9, &COUNTS).id;
    let id = bench.submit(json!({ "model": candidate }));
    assert_eq!(refusal(delete(candidate)).status, 409);
    let run = bench.measure(id, &COUNTS);
    assert!(refusal(delete(run.baseline.job)).detail.contains("the baseline main on emulated"));
    delete(candidate).unwrap();
    assert_eq!(bench.get(id), run);
}

#[test]
fn a_name_stays_text_in_the_reports() {
    let bench = Bench::new();
    let name = "<img src=x> | \"a\" & [b](c)";
    let model = bench.server.succeeded(json!({ "name": name }), 0.9, &COUNTS).id;
    let id = bench
        .measure(bench.submit(json!({ "model": model })), &[COUNTS[0] * 2, COUNTS[1], COUNTS[2]])
        .id;

    let junit = bench.server.text(&format!("/regressions/{id}/report?format=junit"));
    let junit = roxmltree::Document::parse(&junit).unwrap();
    let tagged = |tag| junit.descendants().filter(move |node| node.has_tag_name(tag));
    let suite = tagged("testsuite").next().unwrap();
    assert_eq!(suite.attribute("name"), Some(&*format!("{name} on emulated")));
    assert_eq!((suite.attribute("tests"), tagged("testcase").count()), (Some("11"), 11));
    assert_eq!((suite.attribute("failures"), tagged("failure").count()), (Some("1"), 1));

    let markdown = bench.server.text(&format!("/regressions/{id}/report?format=markdown"));
    assert!(markdown.contains(r#"&lt;img src=x&gt; \| "a" &amp; \[b\](c)"#), "{markdown}");
    assert!(markdown.contains("| level 0 latency | **worse** | 432,000 to 864,000 instructions"));
}
