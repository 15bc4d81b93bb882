use std::fs;
use std::io::Read;

use nestling_api::job::JobState;
use nestling_api::task::Renewal;
use nestling_server::{Config, Server, backup};
use serde_json::{Value, json};
use tempfile::TempDir;

use crate::fixtures::*;
use crate::harness::{COUNTS, Harness};

#[test]
fn a_backup_restores_whole_although_the_service_changed_under_it() {
    let server = Harness::new();
    let done = server.succeeded(json!({}), 0.9, &COUNTS);
    let results = server.get(&format!("/jobs/{}/results", done.id));
    let running = server.submit(json!({})).id;
    let task = claim(&server.client, training());
    // More than the sockets hold, so that the backup is still under way during the deletion.
    let checkpoint = server.client.upload(&vec![7; 12 << 20]).unwrap();
    let renewal =
        Renewal { lease: task.lease, checkpoint: Some(checkpoint.clone()), ..Renewal::default() };
    server.client.post::<()>(&format!("/tasks/{}/renew", task.id), &renewal).unwrap();

    let (mut stream, mut tar) = (server.client.get_stream("/backup").unwrap(), Vec::new());
    server.client.delete("/datasets/bugs?with_jobs=true").unwrap();
    stream.read_to_end(&mut tar).unwrap();

    let restored = Harness::empty(|config| backup::restore(&tar[..], &config.data).unwrap());
    assert_eq!(restored.get(&format!("/jobs/{}/results", done.id)), results);
    let file = restored.client.get_bytes(&format!("/models/{}/file", done.id)).unwrap();
    assert_eq!(file, model_file(&done.spec));
    assert_eq!(restored.job(running).state, JobState::Training);
    assert_eq!(restored.client.download(&checkpoint).unwrap().len(), 12 << 20);
    restored.client.get_bytes("/datasets/bugs/samples/test/0/image").unwrap();
}

#[test]
fn a_damaged_backup_is_not_restored_and_nor_is_any_over_existing_data() {
    let server = Harness::new();
    let tar = server.client.get_bytes("/backup").unwrap();
    let target = TempDir::new().unwrap();
    let mut flipped = tar.clone();
    flipped[600] ^= 1;
    for damaged in [&tar[..tar.len() / 2], &tar[..2000], &flipped, &archive(), b"words"] {
        assert!(backup::restore(damaged, target.path()).is_err());
        assert_eq!(fs::read_dir(target.path()).unwrap().count(), 0);
    }
    let refused = backup::restore(&tar[..], &server.config.data).unwrap_err();
    assert!(refused.to_string().contains("is not empty"));
}

#[test]
fn the_integrity_check_notices_a_missing_artifact() {
    let mut server = Harness::new();
    server.stop();
    assert_eq!(backup::faults(&server.config.data).unwrap(), [""; 0]);
    fs::remove_file(&server.files()[0]).unwrap();
    assert!(backup::faults(&server.config.data).unwrap()[0].ends_with("is missing"));
}

#[test]
fn a_server_whose_database_is_gone_does_not_start_and_keeps_the_files() {
    let mut server = Harness::new();
    server.stop();
    let files = server.files();
    fs::remove_file(server.config.data.join("nestling.db")).unwrap();
    let error = Server::start(Config::new(&server.config.data)).err().unwrap().to_string();
    assert!(error.contains("nestling.db is missing"), "{error}");
    assert_eq!((server.files().len(), server.files()), (1, files));
}

#[test]
fn a_second_server_cannot_take_the_same_data() {
    let server = Harness::empty(|_| {});
    let error = Server::start(Config::new(&server.config.data)).err().unwrap();
    assert!(error.to_string().contains("another server is using it"), "{error}");
}

#[test]
fn metrics_count_jobs_tasks_and_requests_by_route() {
    let server = Harness::new();
    server.job(server.submit(json!({})).id);
    server.submit(json!({}));
    train_next(&server.client, 0.9);
    let metrics = server.raw("GET", "/metrics", &[], "").into_body();
    for line in [
        r#"nestling_jobs{state="queued"} 1"#,
        r#"nestling_jobs{state="failed"} 0"#,
        r#"nestling_tasks{kind="measure",board="emulated",state="queued"} 1"#,
        r#"nestling_workers_online{kind="train"} 1"#,
        r#"nestling_http_requests_total{method="GET",route="/api/v1/jobs/{id}",status="200"} 1"#,
        r#"nestling_http_request_duration_seconds_bucket{method="POST",route="/api/v1/jobs",le="+Inf"} 2"#,
    ] {
        assert!(metrics.lines().any(|found| found == line), "{line} is not in\n{metrics}");
    }
}

#[test]
fn the_dashboard_is_served_for_any_view_and_nothing_beside_it_is() {
    let web = TempDir::new().unwrap();
    fs::create_dir_all(web.path().join("dist/assets")).unwrap();
    for (name, text) in
        [("dist/index.html", "page"), ("dist/assets/a.js", "code"), ("notes", "private")]
    {
        fs::write(web.path().join(name), text).unwrap();
    }
    let server = Harness::empty(|config| config.dashboard = Some(web.path().join("dist")));
    let get = |path| server.raw("GET", path, &[], "");
    let bodies = ["/", "/jobs/1", "/../notes", "/assets/a.js"].map(|path| get(path).into_body());
    assert_eq!(bodies, ["page", "page", "page", "code"]);
    assert_eq!(get("/assets/gone.js").status(), 404);
    assert!(
        get("/").headers()["content-security-policy"]
            .to_str()
            .unwrap()
            .contains("default-src 'self'")
    );
    fs::remove_file(web.path().join("dist/index.html")).unwrap();
    assert!(get("/").body().contains("without its dashboard"));
}

#[test]
fn the_openapi_document_lets_answers_gain_fields_and_not_requests() {
    let document: serde_json::Value = serde_json::from_str(&nestling_server::openapi()).unwrap();
    let closed = |name: &str| {
        document["components"]["schemas"][name]
            .to_string()
            .contains(r#""additionalProperties":false"#)
    };
    assert_eq!(["Spread", "Skill", "Augment", "Renewal"].map(closed), [false, false, false, true]);
}

#[test]
fn the_committed_openapi_document_is_the_one_that_is_served() {
    let served = Harness::empty(|_| {}).raw("GET", "/openapi.json", &[], "").into_body();
    let document: Value = serde_json::from_str(&served).unwrap();
    assert_eq!(document["components"]["schemas"]["Method"]["enum"][2], "single-sparse");
    let fresh = concat!(env!("CARGO_TARGET_TMPDIR"), "/openapi.json");
    fs::write(fresh, served).unwrap();
    let help = format!("copy {fresh} to server/, then run `npm run types` in web/");
    let committed: Value = serde_json::from_str(include_str!("../../openapi.json")).unwrap();
    assert!(document == committed, "{help}");
}
