//! Runs the scripts in `tests/peers`, whose libraries are independent of ours.

use std::fs;
use std::path::{Path, PathBuf};
use std::process::Command;
use std::sync::LazyLock;

const PEERS: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/peers");

/// Installed under `target/` on first use, and again when the requirements change.
static ENVIRONMENT: LazyLock<PathBuf> = LazyLock::new(|| {
    let environment =
        Path::new(env!("CARGO_TARGET_TMPDIR")).join(concat!(env!("CARGO_PKG_NAME"), "-peers"));
    let (wanted, installed) =
        (Path::new(PEERS).join("requirements.txt"), environment.join("installed"));
    if fs::read(&installed).ok() != fs::read(&wanted).ok() {
        run(Command::new("python3").args(["-m", "venv", "--clear"]).arg(&environment));
        let mut pip = Command::new(environment.join("bin/pip"));
        run(pip
            .args(["install", "--quiet", "--no-deps", "--no-compile", "--requirement"])
            .arg(&wanted));
        fs::copy(wanted, installed).unwrap();
    }
    environment
});

pub fn peer(script: &str, argument: &Path) -> String {
    run(Command::new(ENVIRONMENT.join("bin/python"))
        .arg(Path::new(PEERS).join(script))
        .arg(argument))
}

fn run(command: &mut Command) -> String {
    let output = command.output().unwrap_or_else(|error| panic!("{command:?}: {error}"));
    assert!(output.status.success(), "{command:?}: {}", String::from_utf8_lossy(&output.stderr));
    String::from_utf8(output.stdout).unwrap()
}
