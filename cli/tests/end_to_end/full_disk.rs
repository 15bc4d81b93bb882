//! A server whose disk, a small tmpfs, really fills.

use std::fs::{self, File};
use std::io::{self, Read};
use std::path::PathBuf;

use nestling_api::job::Job;
use nestling_api::{Client, ClientError};
use serde_json::Value;

use crate::service::*;

#[track_caller]
fn assert_disk_full(error: ClientError) {
    assert_eq!(error.status(), Some(507), "{error}");
    assert!(error.to_string().contains("disk is full"), "{error}");
}

#[test]
#[ignore = "mounts a file system in a namespace, which not every user may; `make test-disk` runs it"]
fn a_full_disk_is_reported_and_damages_nothing() {
    let mount = tempfile::tempdir().unwrap();
    let script = r#"mount -t tmpfs -o size=32m small "$1" &&
                    exec "$0" serve --listen 127.0.0.1:0 --data "$1/data""#;
    let mut command = isolated("unshare");
    command
        .args(["--map-root-user", "--mount", "sh", "-c", script])
        .arg(binary())
        .arg(mount.path());
    let (server, url) =
        Process::listening(&mut command).expect("`unshare --map-root-user` is allowed");
    // The mount is seen only by the server, and through its entry in /proc.
    let disk = PathBuf::from(format!("/proc/{}/root{}", server.0.id(), mount.path().display()));
    let client = Client::new(&url, None);
    let _crew = [Process::worker(&url), Process::agent(&url)];
    add_stripes(&client);
    let finished = succeeded(&client, submit(&client, "finished", 2));
    let unwanted = succeeded(&client, submit(&client, "unwanted", 3)).id;
    let before = record(&client, &finished);

    // The archive fits, and its 40 MB of pixels do not.
    assert_disk_full(upload(&client, "large", &stripes(100, 640)).unwrap_err());
    assert_eq!(fs::read_dir(disk.join("data/incoming.tmp")).unwrap().count(), 0);

    let running = submit(&client, "running", 80);
    await_training(&client, running);
    let mut ballast = File::create(disk.join("ballast")).unwrap();
    let filled = io::copy(&mut io::repeat(1).take(1 << 30), &mut ballast);
    assert_eq!(filled.unwrap_err().kind(), io::ErrorKind::StorageFull);

    assert_disk_full(upload(&client, "small", &stripes(20, 16)).unwrap_err());
    // SQLite's log may have room for a few more rows.
    let mut accepted = vec![running];
    let refusal = wait_for("the database to fill", || {
        client.post::<Job>("/jobs", &small_job("more", 1)).map(|job| accepted.push(job.id)).err()
    });
    assert_disk_full(refusal);
    assert!(record(&client, &finished) == before, "reading goes on");
    std::thread::sleep(std::time::Duration::from_secs(3));
    assert!(!job(&client, running).state.is_final(), "the job waits for room");

    client.delete(&format!("/jobs/{unwanted}")).expect("a full disk does not stop a deletion");

    ballast.set_len(0).unwrap();
    assert_eq!(client.get_all::<Job>("/jobs").unwrap().len(), 1 + accepted.len());
    assert_eq!(client.get_all::<Value>("/datasets").unwrap().len(), 1);
    succeeded(&client, running);
    upload(&client, "small", &stripes(20, 16)).unwrap();
    assert!(record(&client, &finished) == before);

    // Restoring runs the database's integrity check, and checks every artifact's hash.
    let folder = tempfile::tempdir().unwrap();
    let (file, restored) = (folder.path().join("backup.tar"), folder.path().join("data"));
    outcome(nestling(&["backup", "--server", &url]).arg(&file)).unwrap();
    outcome(nestling(&["restore", "--data"]).arg(&restored).arg(&file)).unwrap();
}
