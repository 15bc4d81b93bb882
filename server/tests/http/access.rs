use std::fs;

use nestling_api::access::Role;
use nestling_api::regression::Regression;
use nestling_api::task::Task;
use nestling_api::{Client, Uuid};
use nestling_server::Tokens;
use serde_json::{Value, json};

use crate::fixtures::{measuring, new_claim, training};
use crate::harness::{COUNTS, Harness, refusal};

fn guarded() -> (Harness, Tokens) {
    let server = Harness::with(|config| config.require_tokens = true);
    let tokens = Tokens::open(&server.config.data).unwrap();
    (server, tokens)
}

/// Who may call a route, stated apart from the server's own table. `None` is anyone.
fn permitted(method: &str, path: &str) -> Option<&'static [Role]> {
    use Role::*;
    let path = path.trim_start_matches("/api/v1");
    Some(match (method, path) {
        (_, "/healthz" | "/openapi.json" | "/session") => return None,
        (_, "/backup") => &[Backup],
        (_, "/firmware") => &[Firmware],
        (_, "/queue") => &[Read, Submit, Worker],
        ("PUT", "/artifacts/{hash}") => &[Worker],
        (_, "/artifacts/{hash}" | "/workers/{id}") => &[Worker, Agent],
        _ if path.starts_with("/tasks/") => &[Worker, Agent],
        ("GET", _) | (_, "/jobs/estimate" | "/models/{id}/predict") => &[Read, Submit],
        _ => &[Submit],
    })
}

#[test]
fn every_route_wants_a_token_with_the_right_role() {
    let (server, tokens) = guarded();
    let bearer =
        |&role: &Role| (role, format!("Bearer {}", tokens.create(role.as_str(), &[role]).unwrap()));
    let bearers: Vec<(Role, String)> = Role::ALL.iter().map(bearer).collect();
    let document: Value = serde_json::from_str(&nestling_server::openapi()).unwrap();
    let mut walked = 0;
    for (template, operations) in document["paths"].as_object().unwrap() {
        let fill = |part: &str| {
            if part.starts_with('{') { Uuid::nil().to_string() } else { part.to_owned() }
        };
        let path = template.split('/').map(fill).collect::<Vec<_>>().join("/");
        for method in operations.as_object().unwrap().keys().map(|method| method.to_uppercase()) {
            let status =
                |headers: &[(&str, &str)]| server.raw(&method, &path, headers, "").status();
            let Some(roles) = permitted(&method, template) else {
                assert_ne!(status(&[]), 401, "{method} {template}");
                continue;
            };
            assert_eq!(status(&[]), 401, "{method} {template}");
            assert_eq!(
                status(&[("authorization", "Bearer nst_made-up")]),
                401,
                "{method} {template}"
            );
            for (role, bearer) in &bearers {
                let status = status(&[("authorization", bearer)]);
                assert_eq!(status == 403, !roles.contains(role), "{role}: {method} {template}");
                assert!(status != 401 && !status.is_server_error(), "{role}: {method} {template}");
            }
            walked += 1;
        }
    }
    assert!(walked >= 50, "{walked}");
}

#[test]
fn a_worker_s_token_is_no_agent_s_and_cannot_pass_a_file_off_as_firmware() {
    let (server, tokens) = guarded();
    let job = server.succeeded(json!({}), 0.9, &COUNTS).id;
    let client = |name, roles| Client::new(server.client.server(), tokens.create(name, roles).ok());
    let worker = client("worker", &[Role::Worker, Role::Submit]);
    let agent = client("agent", &[Role::Agent]);
    let claim =
        |client: &Client, skill| client.post::<Option<Task>>("/tasks/claim", &new_claim(skill));
    assert_eq!(refusal(claim(&worker, measuring("emulated"))).status, 403);
    assert_eq!(refusal(claim(&agent, training())).status, 403);

    let request = json!({ "firmware": worker.upload(b"\x7fELF").unwrap(), "baseline": job });
    assert_eq!(
        refusal(worker.post::<Regression>("/regressions", &request)).errors[0].field,
        "firmware"
    );
}

#[test]
fn a_token_is_stored_only_as_a_hash_and_stops_working_when_revoked() {
    let (server, tokens) = guarded();
    let secret = tokens.create("ci", &[Role::Read]).unwrap();
    let client = Client::new(server.client.server(), Some(secret.clone()));
    client.get::<Value>("/jobs").unwrap();
    let stored = ["nestling.db", "nestling.db-wal"]
        .map(|name| fs::read(server.config.data.join(name)).unwrap());
    let stored = String::from_utf8_lossy(&stored.concat()).into_owned();
    assert!(stored.contains("[\"read\"]") && !stored.contains(&secret[4..]));
    tokens.revoke("ci").unwrap();
    assert_eq!(refusal(client.get::<Value>("/jobs")).status, 401);
}

#[test]
fn a_browser_signs_in_with_a_cookie_that_no_other_origin_can_use() {
    let (server, tokens) = guarded();
    let sign_in = |token: &str| {
        server.raw("POST", "/api/v1/session", &[], &json!({ "token": token }).to_string())
    };
    assert_eq!(sign_in("wrong").status(), 401);
    let answer = sign_in(&tokens.create("me", &[Role::Submit]).unwrap());
    let (cookie, flags) = answer.headers()["set-cookie"].to_str().unwrap().split_once(';').unwrap();
    assert!(flags.contains("HttpOnly") && flags.contains("SameSite=Strict"));
    let submit = |origin| {
        let headers = [("cookie", cookie), ("origin", origin)];
        server.raw("POST", "/api/v1/jobs", &headers, r#"{"dataset": "bugs"}"#).status()
    };
    assert_eq!([submit(server.client.server()), submit("http://127.0.0.1:1")], [202, 403]);
}

#[test]
fn without_tokens_a_foreign_host_or_origin_or_a_proxy_is_refused() {
    let server = Harness::empty(|_| {});
    let status = |header| server.raw("GET", "/api/v1/jobs", &[header], "").status();
    for host in ["localhost:9", "LOCALHOST", "127.0.0.1", "[::1]:8080"] {
        assert_eq!(status(("host", host)), 200, "{host}");
    }
    assert_eq!(status(("origin", server.client.server())), 200);
    for header in [
        ("host", "other.example"),
        ("host", "localhost.other.example"),
        ("host", "127.0.0.1.other.example:8080"),
        ("origin", "http://other.example"),
        ("origin", "http://127.0.0.1:1"),
        ("origin", "null"),
        ("x-forwarded-for", "192.0.2.1"),
    ] {
        assert_eq!(status(header), 403, "{header:?}");
    }
}
