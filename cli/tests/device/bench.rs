//! `bench inference` and `doctor`, which need no server.

use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::{exits, succeeds};

fn nestling(arguments: &str) -> Command {
    crate::nestling(Path::new("."), &arguments.split(' ').collect::<Vec<_>>())
}

fn json(arguments: &str) -> Value {
    serde_json::from_str(&succeeds(&mut nestling(arguments))).unwrap()
}

const SMALL: &str = "bench inference --arch resnet9 --width 0.125 --classes 4 --input-size 12x16";

#[test]
fn the_benchmark_counts_each_level_and_layer() {
    let (nested, dense) =
        (json(&format!("{SMALL} --json")), json(&format!("{SMALL} --dense --json")));
    let levels = [&dense, &nested].map(|it| it["levels"].as_array().unwrap().clone()).concat();
    let column =
        |name: &str| levels.iter().map(|it| it[name].as_f64().unwrap()).collect::<Vec<_>>();
    assert_eq!(column("sparsity"), [0.0, 0.7, 0.8, 0.9]);
    assert!(column("instructions").is_sorted_by(|a, b| a > b));
    assert_eq!(levels[0]["macs"], dense["dense_macs"]);
    assert_eq!(levels[1]["layers"][0]["macs"], 12 * 16 * 8 * 27);
    assert!(levels[1]["latency_ms"].is_null() && levels[1]["cycles"].is_null());
    assert!(nested["model_bytes"].as_u64().unwrap() < dense["model_bytes"].as_u64().unwrap());
    assert!(nested["ram_bytes"].as_u64().unwrap() > 12 * 16 * 8);

    let table = succeeds(&mut nestling(&format!("{SMALL} --sparsities 0.5 --block 2x2")));
    assert!(["conv1", "50 %", "emulator's counts"].iter().all(|it| table.contains(it)), "{table}");
}

#[test]
fn the_benchmark_refuses_what_cannot_work_and_says_why() {
    for (code, arguments, cause) in [
        (1, "--sparsities 0.9,0.7", "must rise"),
        (1, "--sparsities 70,80", "below 1"),
        (1, "--width 0", "--width"),
        (1, "--width NaN", "--width"),
        (1, "--channels 2", "1 or 3"),
        (1, "--input-size 4", "too small"),
        (1, "--width 4", "KiB of flash and emulated has 1,920 KiB free"),
        (1, "--probe 1234", "has no probe"),
        (2, "--block 0x2", "two numbers"),
        (2, "--board nucleo", "nucleo-f767zi"),
    ] {
        let (_, error) = exits(code, &mut nestling(&format!("bench inference {arguments}")));
        assert!(error.contains(cause), "{arguments}: {error}");
    }
}

#[test]
fn the_doctor_finds_qemu_or_says_how_to_get_it() {
    let findings = json("doctor --board emulated-m4 --json");
    assert_eq!(findings[0]["state"], "ok");
    assert!(findings[0]["detail"].as_str().unwrap().contains("mps2-an386"));

    let (printed, _) = exits(1, nestling("doctor --board emulated").env("PATH", "/nonexistent"));
    assert!(printed.contains("FAILED") && printed.contains("apt install qemu-system-arm"));
    assert!(succeeds(&mut nestling("doctor --udev-rule")).contains("374b"));
}
