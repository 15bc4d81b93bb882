//! The zip file with all that a firmware project needs to run a model.

use std::io::{Cursor, Write};

use nestling_runtime::{Buffer, Model};
use zip::result::ZipError;
use zip::write::{SimpleFileOptions, ZipWriter};

use crate::archive::static_library;
use crate::{ExportError, c_source};

/// Everything is within this folder.
const FOLDER: &str = "nestling-model";

macro_rules! as_they_are {
    ($($path:literal),* $(,)?) => {
        &[$(($path, include_bytes!(concat!("../bundle/", $path)))),*]
    };
}

const FIXED: &[(&str, &[u8])] = as_they_are![
    "README.md",
    "c/CMakeLists.txt",
    "c/example/main.c",
    "c/example/qemu/startup.c",
    "c/example/qemu/toolchain.cmake",
    "c/include/nestling.h",
    "rust/build.rs",
    "rust/memory.x",
];
const RUNTIME_SOURCE: &[(&str, &[u8])] = include!(concat!(env!("OUT_DIR"), "/runtime.rs"));
const HARD_FLOAT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/hard.o"));
const SOFT_FLOAT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/soft.o"));

/// Packs `model` with one `input` of raw pixels and its outputs, and a model `card` in Markdown.
/// The same arguments always give the same file.
pub fn bundle(model: &Model, input: &[u8], card: &str) -> Result<Vec<u8>, ExportError> {
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let outputs = (0..model.level_count())
        .map(|level| Ok(model.run(level, input, &mut arena)?.values().to_vec()))
        .collect::<Result<Vec<_>, ExportError>>()?;
    let output_bytes: Vec<u8> = outputs.concat().into_iter().flat_map(i16::to_le_bytes).collect();
    let example = include_str!("../bundle/rust/src/main.rs.in")
        .replace("@ARENA_BYTES@", &model.arena_bytes().to_string());
    let [runtime_manifest, lock] = [
        include_str!("../bundle/rust/runtime.toml.in"),
        include_str!("../bundle/rust/Cargo.lock.in"),
    ]
    .map(|text| text.replace("@VERSION@", env!("CARGO_PKG_VERSION")))
    .map(|text| text.replace("@RUST_VERSION@", env!("CARGO_PKG_RUST_VERSION")));

    let mut zip = ZipWriter::new(Cursor::new(Vec::new()));
    let mut add = |path: &str, content: &[u8]| -> Result<(), ZipError> {
        zip.start_file(format!("{FOLDER}/{path}"), SimpleFileOptions::default())?;
        Ok(zip.write_all(content)?)
    };
    add("MODEL_CARD.md", card.as_bytes())?;
    add("model.nestling", model.bytes())?;
    add("known/input.bin", input)?;
    add("known/outputs.bin", &output_bytes)?;
    add("c/include/nestling_model.h", c_source::model_header(model).as_bytes())?;
    add("c/nestling_model.c", c_source::model_source(model).as_bytes())?;
    add("c/example/known.h", c_source::known_header(input, &outputs).as_bytes())?;
    add("c/lib/hard/libnestling.a", &static_library(HARD_FLOAT))?;
    add("c/lib/soft/libnestling.a", &static_library(SOFT_FLOAT))?;
    add("rust/.cargo/config.toml", include_bytes!("../bundle/rust/config.toml"))?;
    add("rust/Cargo.lock", lock.as_bytes())?;
    add("rust/Cargo.toml", include_bytes!("../bundle/rust/Cargo.toml.in"))?;
    add("rust/src/main.rs", example.as_bytes())?;
    add("rust/nestling-runtime/Cargo.toml", runtime_manifest.as_bytes())?;
    for (path, content) in RUNTIME_SOURCE {
        add(&format!("rust/nestling-runtime/{path}"), content)?;
    }
    for (path, content) in FIXED {
        add(path, content)?;
    }
    Ok(zip.finish()?.into_inner())
}
