//! Cross-compiling from a host crate's build script, which includes this file as a module.

use std::env;
use std::path::PathBuf;
use std::process::{Command, exit};

pub const HARD_FLOAT: &str = "thumbv7em-none-eabihf";

pub struct Cross {
    /// Of the repository.
    pub root: PathBuf,
    pub out: PathBuf,
    /// Cargo's target directory for the Arm code.
    pub target_dir: PathBuf,
}

impl Cross {
    /// The script runs again when the runtime or one of `sources`, paths from the root, changes.
    pub fn new(sources: &[&str]) -> Self {
        let path = |name| PathBuf::from(env::var_os(name).expect("cargo sets it"));
        let (manifest, out) = (path("CARGO_MANIFEST_DIR"), path("OUT_DIR"));
        let root = manifest.parent().expect("the crate is in a workspace").to_owned();
        let shared = ["firmware/cargo.sh", "runtime/Cargo.toml", "runtime/build.rs", "runtime/src"];
        for source in shared.iter().chain(sources) {
            println!("cargo::rerun-if-changed={}", root.join(source).display());
        }
        // Within the host's target directory, so that every profile, and clippy, share one build.
        // Cargo writes its tag only into a directory that it made itself.
        let marks = ["CACHEDIR.TAG", ".rustc_info.json"];
        let host = out.ancestors().find(|it| marks.iter().any(|mark| it.join(mark).exists()));
        let target_dir = host.unwrap_or(&out).join("firmware");
        println!("cargo::rustc-env=NESTLING_FIRMWARE_TARGET_DIR={}", target_dir.display());
        Self { root, out, target_dir }
    }

    /// Runs `firmware/cargo.sh` on the package in the folder `package`, and says where its products
    /// are. A failure ends the build script with the compiler's message.
    pub fn cargo(&self, package: &str, target: &str, arguments: &[&str]) -> PathBuf {
        let output = Command::new("sh")
            .arg(self.root.join("firmware/cargo.sh"))
            .args(arguments)
            .env("FIRMWARE_MANIFEST", self.root.join(package).join("Cargo.toml"))
            .env("FIRMWARE_TARGET", target)
            .env("FIRMWARE_TARGET_DIR", &self.target_dir)
            .output()
            .expect("sh can be run");
        if !output.status.success() {
            eprint!("{package} did not build:\n{}", String::from_utf8_lossy(&output.stderr));
            exit(1);
        }
        self.target_dir.join(target).join("release")
    }
}
