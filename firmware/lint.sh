#!/bin/sh
# Checks the firmware's formatting, and runs clippy on it and on the runtime's Arm kernels.
set -eu
here=$(dirname "$0")
cargo fmt --check --manifest-path "$here/Cargo.toml"
"$here/cargo.sh" cortex-m7 clippy --features nucleo --lib --bins --examples -- -D warnings
FIRMWARE_MANIFEST="$here/../runtime/Cargo.toml" "$here/cargo.sh" cortex-m7 clippy -- -D warnings
