#!/bin/sh
# Runs a cargo command on the firmware, for a core, with whichever toolchain can cross-compile.
#
#     firmware/cargo.sh cortex-m7 build --features nucleo --bin nucleo-f767zi
#
# FIRMWARE_TARGET_DIR is cargo's target directory (default: firmware/target).
# FIRMWARE_TARGET is the target triple (default: thumbv7em-none-eabihf).
# FIRMWARE_MANIFEST is the package to build (default: firmware/Cargo.toml).
set -eu

if [ $# -lt 2 ]; then
    echo "usage: $0 CORE CARGO-COMMAND [ARGUMENTS]" >&2
    exit 2
fi
core=$1 command=$2
shift 2
here=$(cd "$(dirname "$0")" && pwd)
target=${FIRMWARE_TARGET:-thumbv7em-none-eabihf}
rustc=${RUSTC:-rustc}
cargo=${CARGO:-cargo}

# A build script inherits settings that are meant for the host.
unset RUSTFLAGS RUSTC_WORKSPACE_WRAPPER CLIPPY_ARGS
for name in $(env | sed -En 's/^(CARGO_(PROFILE|CFG|FEATURE)_[A-Z0-9_]*)=.*/\1/p'); do
    unset "$name"
done
# An incremental build gives other code, and so other counts.
export CARGO_INCREMENTAL=0

# Cargo splits these flags at this character, so a path may hold spaces.
separator=$(printf '\037')
flags="-Ctarget-cpu=$core$separator--remap-path-prefix=$(dirname "$here")/="
flags="$flags$separator--remap-path-prefix=${CARGO_HOME:-$HOME/.cargo}/="

if [ ! -d "$("$rustc" --print target-libdir --target "$target")" ]; then
    # Debian's toolchain has no such target either, but it ships the source of `core`.
    if [ ! -x /usr/bin/cargo ] || [ ! -d /usr/lib/rustlib/src/rust/library/core ]; then
        echo "error: no Rust toolchain here can build the firmware for $target" >&2
        echo "help: run \`rustup target add $target\`;" \
            "or, on Debian, \`apt install rustc-web cargo-web rust-web-src\`" >&2
        exit 1
    fi
    linker=$(dirname "$("$rustc" --print target-libdir)")/bin/rust-lld
    if [ ! -x "$linker" ] && ! linker=$(command -v ld.lld); then
        echo "error: there is no linker for the firmware: neither rust-lld nor ld.lld" >&2
        echo "help: install Rust with rustup, or run \`apt install lld\`" >&2
        exit 1
    fi
    flags="$flags$separator-Clinker=$linker$separator-Clinker-flavor=ld.lld"
    cargo=/usr/bin/cargo
    export CARGO="$cargo" RUSTC=/usr/bin/rustc RUSTC_BOOTSTRAP=1
    # The libraries of the toolchain that runs a build script would shadow Debian's.
    unset LD_LIBRARY_PATH
    set -- -Zbuild-std=core "$@"
    if [ "$command" = clippy ]; then
        # Cargo would prefer rustup's clippy, which cannot read what Debian's rustc writes.
        cargo=/usr/bin/cargo-clippy
        if [ ! -x "$cargo" ]; then
            echo "error: Debian's clippy is missing" >&2
            echo "help: run \`apt install rust-web-clippy\`" >&2
            exit 1
        fi
    fi
fi

export CARGO_ENCODED_RUSTFLAGS="$flags" CARGO_TARGET_DIR="${FIRMWARE_TARGET_DIR:-$here/target}"
# With remapped paths, cargo would let one core's build overwrite another's.
export CARGO_BUILD_BUILD_DIR="$CARGO_TARGET_DIR/$core"
exec "$cargo" "$command" --manifest-path "${FIRMWARE_MANIFEST:-$here/Cargo.toml}" \
    --locked --release --target "$target" "$@"
