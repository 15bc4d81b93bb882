//! Firmware for tests, built from the checkout when a test first asks for it.

use std::path::Path;
use std::process::Command;
use std::sync::LazyLock;

/// Firmware for the `emulated` board with one of the flaws in `firmware/examples/flawed.rs`:
/// `none`, `slow` (a million more instructions), `wrong-outputs`, `overrun`, `hard-fault`,
/// `panic`, `hang` or `lockup`.
pub fn flawed(flaw: &str) -> Vec<u8> {
    const MARKER: &[u8] = b"nestling-flaw:none ";
    static ELF: LazyLock<Vec<u8>> =
        LazyLock::new(|| build(&["--example", "flawed"], "examples/flawed"));
    let mut elf = ELF.clone();
    let at = elf.windows(MARKER.len()).position(|bytes| bytes == MARKER).expect("it has a marker");
    let name = format!("nestling-flaw:{flaw:18}");
    elf[at..at + name.len()].copy_from_slice(name.as_bytes());
    elf
}

/// The Nucleo's firmware, linked for addresses at which QEMU has memory.
pub fn simulated_nucleo() -> &'static [u8] {
    const NAME: &str = "nucleo-simulated";
    static ELF: LazyLock<Vec<u8>> =
        LazyLock::new(|| build(&["--bin", NAME, "--features", "nucleo"], NAME));
    &ELF
}

fn build(arguments: &[&str], product: &str) -> Vec<u8> {
    let target = Path::new(env!("NESTLING_FIRMWARE_TARGET_DIR"));
    let status = Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../firmware/cargo.sh"))
        .args(["cortex-m7", "build", "--quiet"])
        .args(arguments)
        .env("FIRMWARE_TARGET_DIR", target)
        .status()
        .expect("the checkout has firmware/cargo.sh");
    assert!(status.success(), "the test firmware did not build");
    std::fs::read(target.join("thumbv7em-none-eabihf/release").join(product))
        .expect("cargo built the test firmware")
}
