//! Cross-compiles the firmware of every board, for `src/firmware.rs` to embed.

use std::fmt::Write;
use std::path::{Path, PathBuf};
use std::process::{Command, exit};
use std::{env, fs};

/// Each binary of `firmware/`, its core and its cargo feature.
const EMULATED: &[(&str, &str, &str)] =
    &[("mps2-an500", "cortex-m7", ""), ("mps2-an386", "cortex-m4", "")];
const HARDWARE: &[(&str, &str, &str)] = &[("nucleo-f767zi", "cortex-m7", "nucleo")];

const SOURCES: &[&str] = &[
    "firmware/Cargo.lock",
    "firmware/Cargo.toml",
    "firmware/build.rs",
    "firmware/cargo.sh",
    "firmware/link",
    "firmware/src",
    "runtime/Cargo.toml",
    "runtime/src",
];

fn main() {
    let path = |name| PathBuf::from(env::var_os(name).expect("cargo sets it"));
    let (manifest, out) = (path("CARGO_MANIFEST_DIR"), path("OUT_DIR"));
    let root = manifest.parent().expect("the crate is in a workspace");
    for source in SOURCES {
        println!("cargo::rerun-if-changed={}", root.join(source).display());
    }
    // In cargo's own target directory, so that every profile, and clippy, share one build.
    let shared = out.ancestors().find(|folder| folder.join("CACHEDIR.TAG").exists());
    let target = shared.unwrap_or(&out).join("firmware");
    println!("cargo::rustc-env=NESTLING_FIRMWARE_TARGET_DIR={}", target.display());

    let hardware = if cfg!(feature = "probe") { HARDWARE } else { &[] };
    let mut table = String::from("&[\n");
    for &(binary, core, feature) in EMULATED.iter().chain(hardware) {
        let elf = out.join(binary);
        build(root, &target, core, &["--bin", binary, "--features", feature]);
        fs::copy(target.join("thumbv7em-none-eabihf/release").join(binary), &elf)
            .expect("cargo built the firmware");
        writeln!(table, "({binary:?}, include_bytes!({elf:?})),").expect("a string takes any text");
    }
    fs::write(out.join("firmware.rs"), table + "]").expect("OUT_DIR can be written");
}

fn build(root: &Path, target: &Path, core: &str, arguments: &[&str]) {
    let output = Command::new("sh")
        .arg(root.join("firmware/cargo.sh"))
        .args([core, "build", "--quiet"])
        .args(arguments)
        .env("FIRMWARE_TARGET_DIR", target)
        .env_remove("FIRMWARE_TARGET")
        .env_remove("FIRMWARE_MANIFEST")
        .output()
        .expect("sh can be run");
    if !output.status.success() {
        eprint!("the firmware did not build:\n{}", String::from_utf8_lossy(&output.stderr));
        exit(1);
    }
}
