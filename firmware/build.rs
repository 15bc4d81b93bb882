//! Gives each binary its board's linker script.

use std::env;

fn main() {
    let manifest = env::var("CARGO_MANIFEST_DIR").expect("cargo sets it");
    println!("cargo::rustc-link-search={manifest}/link");
    println!("cargo::rerun-if-changed=link");
    // Without this the linker may load the ELF headers into flash.
    println!("cargo::rustc-link-arg=--nmagic");
    println!("cargo::rustc-link-arg-examples=-Tmps2.x");
    for (binary, script) in [
        ("mps2-an386", "mps2"),
        ("mps2-an500", "mps2"),
        ("nucleo-f767zi", "nucleo"),
        ("nucleo-simulated", "nucleo-simulated"),
    ] {
        println!("cargo::rustc-link-arg-bin={binary}=-T{script}.x");
    }
}
