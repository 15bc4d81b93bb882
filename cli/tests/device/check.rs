use std::{fs, thread};

use nestling_api::board::Board;
use nestling_api::regression::{Aspect, Regression, RegressionState};
use nestling_api::{Page, Time};
use nestling_device_agent::{Options, fixtures, open, serve};

use crate::{Service, StopOnDrop, exits, succeeds, wait_until};

/// Runs `nestling check`, which must end with `code`.
#[track_caller]
pub fn check(service: &Service, code: i32, arguments: &[&str]) -> Regression {
    let (json, _) = exits(code, service.nestling(&["check", "--json"]).args(arguments));
    serde_json::from_str(&json).unwrap()
}

fn failed(run: &Regression) -> Vec<(Aspect, Option<u32>)> {
    run.checks.iter().filter(|check| !check.passed).map(|it| (it.aspect, it.level)).collect()
}

#[test]
fn a_model_passes_against_itself_and_a_slower_one_fails_by_level_and_layer() {
    let service = Service::start();
    let _agent = service.agent();
    let (narrow, wide) = (service.train("narrow", 0.125), service.train("wide", 0.1875));

    let same =
        check(&service, 0, &["--model", &narrow, "--baseline", &narrow, "--max-slowdown", "0"]);
    assert!(same.checks.iter().any(|check| check.aspect == Aspect::Latency));
    assert_eq!(failed(&same), []);

    let slower = check(&service, 1, &["--model", &wide, "--baseline", &narrow]);
    for level in [0, 1] {
        let wanted = (Aspect::Latency, Some(level));
        let latency = slower.checks.iter().find(|it| (it.aspect, it.level) == wanted).unwrap();
        assert!(!latency.passed && latency.layers.iter().any(|layer| layer.name == "conv1"));
    }
    // As `nestling jobs` shows an id.
    check(&service, 0, &["--model", &narrow[..8], "--baseline", &wide[..8]]);
}

#[test]
fn firmware_that_is_slower_or_wrong_fails_and_sound_firmware_passes() {
    let service = Service::start();
    let _agent = service.agent();
    let job = service.train("model", 0.125);
    let with = |elf: &[u8], code| {
        fs::write(service.path("candidate.elf"), elf).unwrap();
        // The test firmware carries all its flaws, whichever one is switched on.
        let lenient = ["--max-flash-growth", "10", "--max-ram-growth", "10"];
        let arguments = [&["--firmware", "candidate.elf", "--baseline", &job], &lenient[..]];
        check(&service, code, &arguments.concat())
    };
    with(&fixtures::flawed("none"), 0);

    let slowed = with(&fixtures::flawed("slow"), 1);
    assert_eq!(failed(&slowed), [(Aspect::Latency, Some(0)), (Aspect::Latency, Some(1))]);

    for (elf, cause) in [
        (fixtures::flawed("wrong-outputs"), "outputs differ from the host's"),
        (fixtures::flawed("hard-fault"), "hard fault"),
        (fixtures::simulated_nucleo().to_vec(), "cannot be used on emulated"),
    ] {
        let run = with(&elf, 1);
        assert_eq!(failed(&run), [(Aspect::Outputs, None)]);
        assert!(run.checks[0].message.contains(cause), "{}", run.checks[0].message);
    }
    // The same agent is still there.
    check(&service, 0, &["--model", &job, "--baseline", &job]);
}

#[test]
fn a_board_that_is_offline_gives_2_and_never_a_pass() {
    let service = Service::start();
    let job = service.train("model", 0.125);
    let run = check(&service, 2, &["--model", &job, "--baseline", &job, "--timeout", "1"]);
    assert!(run.error.unwrap().contains("emulated"));
}

#[test]
fn a_board_that_has_begun_may_finish_after_the_timeout() {
    let service = Service::start();
    let job = service.train("model", 0.125);
    let (client, options) =
        (service.server.client(), Options::new(Board::named("emulated").unwrap()));
    let newest = || client.get::<Page<Regression>>("/regressions").unwrap().items.pop();
    // Holds the first task of the run until its deadline is well past.
    let dawdle = || {
        if let Some(run) = newest().filter(|run| run.state == RegressionState::Measuring) {
            wait_until(|| Time::now().millis() > run.deadline.millis() + 2000);
        }
        open(&options)
    };
    thread::scope(|scope| {
        let stop = StopOnDrop::default();
        let (client, options, signal) = (client.clone(), &options, stop.0.clone());
        scope.spawn(move || serve(client, options, signal, &dawdle).unwrap());
        service.await_success(&job);
        check(&service, 0, &["--model", &job, "--baseline", &job, "--timeout", "5"]);
    });
}

#[test]
fn only_a_pass_moves_a_named_baseline_and_every_run_leaves_its_reports_and_history() {
    let service = Service::start();
    let _agent = service.agent();
    let (narrow, wide) = (service.train("narrow", 0.125), service.train("wide", 0.1875));
    succeeds(&mut service.nestling(&["baseline", "set", "main", "--model", &wide]));
    let promote = |model: &str, code| {
        let reports = ["--junit", "run.xml", "--markdown", "run.md"];
        let arguments = [&["--model", model, "--baseline", "main", "--promote"], &reports[..]];
        let run = check(&service, code, &arguments.concat());
        let [junit, markdown] =
            ["run.xml", "run.md"].map(|it| fs::read_to_string(service.path(it)).unwrap());
        (run.promoted, junit, markdown)
    };

    let (promoted, junit, markdown) = promote(&narrow, 0);
    assert!(promoted && junit.contains(r#"failures="0""#) && markdown.contains("has moved"));
    let (promoted, junit, markdown) = promote(&wide, 1);
    assert!(!promoted && junit.contains(r#"name="level 1 latency"><failure"#), "{junit}");
    assert!(markdown.contains("Slower layers at level 1") && markdown.contains("main, narrow"));

    let history = succeeds(&mut service.nestling(&["baseline", "history", "main"]));
    assert!(history.contains("passed") && history.contains("regressed"), "{history}");
}
