#!/bin/sh
# Runs rustfmt and clippy on the Arm code: the firmware, the C library and the runtime's kernels.
set -eu
here=$(dirname "$0")
cargo fmt --check --manifest-path "$here/Cargo.toml"
"$here/cargo.sh" cortex-m7 clippy --features nucleo --lib --bins --examples -- -D warnings
cargo fmt --check --manifest-path "$here/../export/library/Cargo.toml"
FIRMWARE_MANIFEST="$here/../export/library/Cargo.toml" "$here/cargo.sh" cortex-m7 clippy -- -D warnings
FIRMWARE_MANIFEST="$here/../runtime/Cargo.toml" "$here/cargo.sh" cortex-m7 clippy -- -D warnings
