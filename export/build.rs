//! Builds the C library for both float ABIs, and lists the runtime's source, for bundles to carry.

#[path = "../firmware/cross.rs"]
mod cross;

use std::fs;
use std::path::{Path, PathBuf};

use cross::{Cross, HARD_FLOAT};

/// A Cortex-M4's code runs on a Cortex-M7 too. Naming a core would turn its FPU on, so the
/// soft-float build names none.
const ABIS: [(&str, &str, &str); 2] =
    [("hard", HARD_FLOAT, "cortex-m4"), ("soft", "thumbv7em-none-eabi", "generic")];

fn main() {
    let cross = Cross::new(&[
        "export/library/Cargo.lock",
        "export/library/Cargo.toml",
        "export/library/src",
    ]);
    for (abi, target, core) in ABIS {
        // rustc's own archive has `core` and its panic machinery as global symbols. The one object
        // that comes out of link-time optimisation has only ours.
        let object = cross.target_dir.join(format!("nestling-{abi}.o"));
        let emit = format!("--emit=obj={}", object.display());
        cross.cargo("export/library", target, &[core, "rustc", "--quiet", "--", &emit]);
        let mut object = fs::read(&object).expect("rustc wrote the object");
        hide_stack_note(&mut object);
        fs::write(cross.out.join(format!("{abi}.o")), object).expect("OUT_DIR is writable");
    }

    let runtime = cross.root.join("runtime");
    let mut sources = vec![runtime.join("build.rs")];
    list(&runtime.join("src"), &mut sources);
    sources.sort();
    let entry = |path: &PathBuf| {
        let name = path.strip_prefix(&runtime).expect("it was found there");
        format!("({name:?}, include_bytes!({path:?})),")
    };
    let entries: String = sources.iter().map(entry).collect();
    fs::write(cross.out.join("runtime.rs"), format!("&[{entries}]")).expect("OUT_DIR is writable");
}

/// LLVM adds this empty section, which means something only to an operating system. Once one object
/// has it, GNU ld warns about those of a bare-metal C toolchain, which do not. So it is renamed.
fn hide_stack_note(object: &mut [u8]) {
    const NAME: &[u8] = b".note.GNU-stack";
    if let Some(at) = object.windows(NAME.len()).rposition(|bytes| bytes == NAME) {
        object[at..at + NAME.len()].copy_from_slice(b".note.not-stack");
    }
}

fn list(folder: &Path, files: &mut Vec<PathBuf>) {
    for entry in fs::read_dir(folder).expect("the runtime's source can be read") {
        let path = entry.expect("the runtime's source can be read").path();
        if path.is_dir() {
            list(&path, files);
        } else if path.extension().is_some_and(|extension| extension == "rs" || extension == "s") {
            files.push(path);
        }
    }
}
