use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;

use nestling_api::catalog::Dataset;
use nestling_api::client::encode;
use serde_json::{Value, json};

use crate::fixtures::{add_dataset, archive, image};
use crate::harness::{COUNTS, Harness, eventually, refusal};

#[test]
fn an_upload_is_described_and_its_samples_come_back_as_they_went_in() {
    let server = Harness::new();
    let dataset = server.get("/datasets/bugs");
    assert_eq!(dataset["task"], "classification");
    assert_eq!(dataset["classes"], json!(["ant", "bee", "cat"]));
    assert_eq!(dataset["samples"], json!({ "train": 18, "val": 6, "test": 6 }));
    assert_eq!(dataset["warnings"], json!([]));

    let id = dataset["id"].as_str().unwrap();
    let bees = server.get(&format!("/datasets/{id}/samples/test?class=1&limit=1"));
    assert_eq!((&bees["total"], &bees["next_offset"]), (&json!(2), &json!(1)));
    assert_eq!(bees["items"][0]["name"], "test/bee/8.png");
    let path = format!("/datasets/{id}/samples/test/{}/image", bees["items"][0]["index"]);
    let png = server.client.get_bytes(&path).unwrap();
    assert_eq!(nestling_datasets::decode(&png, 3).unwrap(), image(1, 8));
    let beyond = server.client.get_bytes(&format!("/datasets/{id}/samples/test/6/image"));
    assert_eq!(refusal(beyond).status, 404);
}

#[test]
fn a_name_may_hold_anything_printable_and_is_taken_only_once() {
    let server = Harness::empty(|_| {});
    let name = "../Käfer & <b>bugs</b>?'; --";
    let added = add_dataset(&server.client, name);
    let found: Dataset = server.client.get(&format!("/datasets/{}", encode(name))).unwrap();
    assert_eq!((found.name.as_str(), found.id), (name, added.id));

    let upload = |name: &str| {
        let path = format!("/datasets?name={}", encode(name));
        refusal(server.client.post_stream::<Value>(&path, &archive()[..]))
    };
    assert_eq!(upload(name).status, 409);
    for bad in ["", "..", "two\nlines", &added.id.to_string()] {
        assert_eq!(upload(bad).errors[0].field, "name", "{bad:?}");
    }
}

#[test]
fn a_failed_upload_says_why_and_leaves_nothing_behind() {
    let server = Harness::empty(|config| config.limits.upload_bytes = 10_000);
    let upload =
        |bytes: &[u8]| refusal(server.client.post_stream::<Value>("/datasets?name=x", bytes));
    assert_eq!(upload(b"this is no archive").status, 422);
    assert_eq!(upload(&archive()[..700]).status, 422);
    let too_large = upload(&archive());
    assert_eq!((too_large.status, too_large.detail.contains("10,000 bytes")), (413, true));
    let form = [("content-type", "multipart/form-data; boundary=x")];
    assert!(
        server.raw("POST", "/api/v1/datasets?name=x", &form, "").body().contains("--data-binary")
    );
    assert_eq!(server.get("/datasets")["total"], 0);
    assert!(server.files().is_empty(), "{:?}", server.files());
}

#[test]
fn a_client_that_sends_all_before_it_reads_still_hears_an_early_refusal() {
    let server = Harness::with(|config| config.limits.upload_bytes = 1 << 20);
    // More than the sockets hold.
    let body = "x".repeat(32 << 20);
    let status = |name| server.raw("POST", &format!("/api/v1/datasets?name={name}"), &[], &body);
    assert_eq!([status("bugs").status(), status("new").status()], [409, 413]);
    let streamed = server.client.post_stream::<Value>("/datasets?name=new", body.as_bytes());
    assert_eq!(refusal(streamed).status, 413);
}

#[test]
fn an_upload_that_breaks_off_leaves_nothing_behind() {
    let server = Harness::empty(|_| {});
    let mut socket = TcpStream::connect(server.config.listen).unwrap();
    let head = "POST /api/v1/datasets?name=x HTTP/1.1\r\nHost: localhost\r\nContent-Length: 9999";
    write!(socket, "{head}\r\n\r\nthe start").unwrap();
    eventually(|| (server.files().len() == 1).then_some(()));
    assert_eq!(server.get("/datasets")["total"], 0);
    drop(socket);
    eventually(|| server.files().is_empty().then_some(()));
}

#[test]
fn a_preset_with_the_wrong_checksum_is_refused_and_not_kept() {
    let mirror = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", mirror.local_addr().unwrap());
    thread::spawn(move || {
        let (mut socket, _) = mirror.accept().unwrap();
        assert!(socket.read(&mut [0; 4096]).unwrap() > 0);
        socket.write_all(b"HTTP/1.1 200 OK\r\nContent-Length: 5\r\n\r\nwrong").unwrap();
    });
    let server = Harness::empty(|config| config.preset_mirror = Some(url));
    let fetch =
        |preset| refusal(server.client.post::<Value>("/presets", &json!({ "preset": preset })));
    assert!(fetch("cifar10").detail.contains("checksum"));
    assert!(fetch("imagenet").help.unwrap().contains("cifar100"));
    assert!(server.files().is_empty(), "{:?}", server.files());
}

#[test]
fn deleting_a_dataset_frees_its_files_and_spares_those_that_another_shares() {
    let server = Harness::new();
    add_dataset(&server.client, "twin");
    server.succeeded(json!({}), 0.9, &COUNTS);
    assert_eq!(refusal(server.client.delete("/datasets/bugs")).status, 409);

    server.client.delete("/datasets/bugs?with_jobs=true").unwrap();
    assert_eq!(server.get("/jobs")["total"], 0);
    assert_eq!(server.files().len(), 1);
    server.client.get_bytes("/datasets/twin/samples/train/0/image").unwrap();
    server.client.delete("/datasets/twin").unwrap();
    assert!(server.files().is_empty());
}
