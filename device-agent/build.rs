//! Cross-compiles the firmware of every board, for `src/firmware.rs` to embed.

#[path = "../firmware/cross.rs"]
mod cross;

use std::fs;

use cross::{Cross, HARD_FLOAT};

/// Each binary of `firmware/`, its core and its cargo feature.
const EMULATED: &[(&str, &str, &str)] =
    &[("mps2-an500", "cortex-m7", ""), ("mps2-an386", "cortex-m4", "")];
const HARDWARE: &[(&str, &str, &str)] = &[("nucleo-f767zi", "cortex-m7", "nucleo")];

fn main() {
    let cross = Cross::new(&[
        "firmware/Cargo.lock",
        "firmware/Cargo.toml",
        "firmware/build.rs",
        "firmware/link",
        "firmware/src",
    ]);
    let hardware = if cfg!(feature = "probe") { HARDWARE } else { &[] };
    let entry = |&(binary, core, feature): &(&str, &str, &str)| {
        let arguments = [core, "build", "--quiet", "--bin", binary, "--features", feature];
        let built = cross.cargo("firmware", HARD_FLOAT, &arguments).join(binary);
        let elf = cross.out.join(binary);
        fs::copy(built, &elf).expect("cargo built the firmware");
        format!("({binary:?}, include_bytes!({elf:?})),")
    };
    let entries: String = EMULATED.iter().chain(hardware).map(entry).collect();
    fs::write(cross.out.join("firmware.rs"), format!("&[{entries}]")).expect("OUT_DIR is writable");
}
