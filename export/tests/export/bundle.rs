use std::fs;
use std::io::Cursor;
use std::path::{Path, PathBuf};
use std::process::Command;

use nestling_compiler::graph::Shape;
use nestling_runtime::{Buffer, Detection, Task, Thresholds};
use tempfile::TempDir;

use crate::{CLASSES, Network, run};

const M7_HARD: &str = "-mcpu=cortex-m7 -mthumb -mfloat-abi=hard -mfpu=fpv5-d16";
const M4_HARD: &str = "-mcpu=cortex-m4 -mthumb -mfloat-abi=hard -mfpu=fpv4-sp-d16";
/// The example then leaves the FPU off, so any floating-point instruction would fault.
const M4_SOFT: &str = "-mcpu=cortex-m4 -mthumb -mfloat-abi=soft";
const M7_SOFTFP: &str = "-mcpu=cortex-m7 -mthumb -mfloat-abi=softfp -mfpu=fpv5-sp-d16";
const STRICT: &str = "-std=c99 -Wall -Wextra -pedantic -Werror";
/// Of the detector's input.
const SIDE: usize = 48;

/// An unpacked bundle, and what its examples should print.
struct Bundle {
    folder: TempDir,
    printed: String,
}

impl Bundle {
    fn of(network: &Network) -> Self {
        let (model, input) = (network.model(), &network.images[0]);
        let zip = nestling_export::bundle(&model, input, "# A card").unwrap();
        let folder = tempfile::Builder::new().prefix("with space").tempdir().unwrap();
        zip::ZipArchive::new(Cursor::new(zip)).unwrap().extract(&folder).unwrap();

        let mut arena = Buffer::zeroed(model.arena_bytes());
        let line = |level| {
            let outputs = model.run(level, input, &mut arena).unwrap();
            let mut room = [Detection::default(); 200];
            let objects = model.detect(&outputs, Thresholds::default(), &mut room);
            let answer = match model.task() {
                Task::Classification => CLASSES[outputs.top1()].to_owned(),
                _ => describe(objects),
            };
            format!("level {level}: {answer} (as expected)\n")
        };
        Self { folder, printed: (0..model.level_count()).map(line).collect() }
    }

    fn classifier() -> Self {
        Self::of(&Network::nested("resnet9", 0.11, Shape::new(15, 18, 3), 2))
    }

    fn detector() -> Self {
        Self::of(&Network::nested("ssd-mobilenetv2", 0.1, Shape::new(SIDE, SIDE, 3), 2))
    }

    fn path(&self, path: &str) -> PathBuf {
        self.folder.path().join("nestling-model").join(path)
    }

    /// Builds the C example as the bundle's README says.
    fn cmake(&self, flags: &str) -> PathBuf {
        let cmake = |arguments: &[&str]| {
            run(Command::new("cmake").current_dir(self.path("c")).args(arguments))
        };
        let _ = fs::remove_dir_all(self.path("c/build"));
        let flags = format!("-DCMAKE_C_FLAGS={flags} {STRICT}");
        cmake(&["-B", "build", "--toolchain", "example/qemu/toolchain.cmake", &flags]);
        cmake(&["--build", "build"]);
        self.path("c/build/example")
    }
}

fn describe(objects: &[Detection]) -> String {
    let (count, first) = (objects.len(), objects.first().expect("there is something to compare"));
    let (name, percent) = (CLASSES[first.class as usize], (100.0 * first.score) as u32);
    let [left, top, right, bottom] = first.bounds.map(|edge| (edge * SIDE as f32) as u32);
    format!("{count} objects, first {name}, {percent} %, from {left},{top} to {right},{bottom}")
}

fn qemu(machine: &str, program: &Path) -> Command {
    let mut qemu = Command::new("qemu-system-arm");
    qemu.args(["-machine", machine, "-nodefaults", "-display", "none", "-semihosting", "-kernel"]);
    qemu.arg(program);
    qemu
}

#[test]
fn the_c_example_gives_the_expected_outputs_in_every_float_abi() {
    let (classifier, detector) = (Bundle::classifier(), Bundle::detector());
    for (bundle, flags, machine) in [
        (&classifier, M7_HARD, "mps2-an500"),
        (&classifier, M7_SOFTFP, "mps2-an500"),
        (&detector, M4_HARD, "mps2-an386"),
        (&detector, M4_SOFT, "mps2-an386"),
    ] {
        assert_eq!(run(&mut qemu(machine, &bundle.cmake(flags))), bundle.printed, "{flags}");
    }
}

#[test]
fn the_c_example_fails_when_an_output_is_not_the_expected_one() {
    let bundle = Bundle::classifier();
    let known = fs::read_to_string(bundle.path("c/example/known.h")).unwrap();
    let changed = known.replace("VALUES] = {{\n", "VALUES] = {{\n1+");
    fs::write(bundle.path("c/example/known.h"), changed).unwrap();
    let output = qemu("mps2-an500", &bundle.cmake(M7_HARD)).output().unwrap();
    assert_eq!(output.status.code(), Some(1));
    assert_eq!(output.stdout, bundle.printed.replacen("as expected", "WRONG", 1).as_bytes());
}

#[test]
fn the_c_interface_answers_misuse_with_a_status() {
    let bundle = Bundle::classifier();
    fs::write(bundle.path("c/example/main.c"), include_str!("interface.c")).unwrap();
    run(&mut qemu("mps2-an386", &bundle.cmake(M4_SOFT)));
}

#[test]
fn the_header_refuses_a_core_that_cannot_run_the_library() {
    let header = concat!(env!("CARGO_MANIFEST_DIR"), "/bundle/c/include/nestling.h");
    let mut gcc = Command::new("arm-none-eabi-gcc");
    let output = gcc.args(["-mcpu=cortex-m3", "-mthumb", "-fsyntax-only", header]).output();
    assert!(String::from_utf8(output.unwrap().stderr).unwrap().contains("needs a Cortex-M4"));
}

#[test]
fn a_user_s_own_cmake_project_can_take_it_in() {
    let bundle = Bundle::classifier();
    let project = format!(
        "cmake_minimum_required(VERSION 3.21)\nproject(theirs C)\n\
         add_compile_options({M7_HARD})\nadd_link_options({M7_HARD})\n\
         add_subdirectory(c nestling)\n\
         add_executable(theirs c/example/main.c c/example/qemu/startup.c)\n\
         target_link_libraries(theirs PRIVATE nestling::model)\n\
         target_link_options(theirs PRIVATE --specs=rdimon.specs \
         -Wl,--fatal-warnings,--gc-sections,--section-start=.vectors=0,--undefined=vectors)\n"
    );
    fs::write(bundle.path("CMakeLists.txt"), project).unwrap();
    let cmake = |arguments: &[&str]| {
        run(Command::new("cmake").current_dir(bundle.path("")).args(arguments))
    };
    cmake(&["-B", "build", "--toolchain", "c/example/qemu/toolchain.cmake", "-DCMAKE_C_FLAGS=-O2"]);
    cmake(&["--build", "build"]);
    assert_eq!(run(&mut qemu("mps2-an500", &bundle.path("build/theirs"))), bundle.printed);
}

#[test]
fn the_library_defines_only_its_own_names_and_needs_only_the_compiler_s_helpers() {
    let bundle = Bundle::classifier();
    let header = fs::read_to_string(bundle.path("c/include/nestling.h")).unwrap();
    for abi in ["hard", "soft"] {
        let library = bundle.path(&format!("c/lib/{abi}/libnestling.a"));
        let symbols =
            |which| run(Command::new("arm-none-eabi-nm").args(["-gj", which]).arg(&library));
        let defined = symbols("--defined-only");
        assert!(defined.lines().count() > 10);
        // A kernel's mangled name has the crate's name in it, and a hash of this very build.
        for name in defined.lines().filter(|name| !name.contains("16nestling_runtime")) {
            assert!(
                name.starts_with("nestling_") && header.contains(&format!("{name}(")),
                "{name}"
            );
        }
        // With link-time optimisation, a kernel's constant would replace a Rust firmware's symbol.
        let all = run(Command::new("arm-none-eabi-nm").arg(&library));
        assert_eq!(Vec::from_iter(all.lines().filter(|line| line.contains(" a "))), [""; 0]);
        for name in symbols("--undefined-only").lines() {
            assert!(name.starts_with("__aeabi_") || name.starts_with("mem"), "{abi} needs {name}");
        }
    }
}

#[test]
fn the_rust_example_gives_the_expected_outputs_even_with_the_c_library_linked_in() {
    let (bundle, detector) = (Bundle::classifier(), Bundle::detector());
    let manifest = bundle.path("rust/Cargo.toml");
    let build_and_run = || {
        // The script is `cargo`, with whichever toolchain here can cross-compile.
        let target = Path::new(env!("NESTLING_FIRMWARE_TARGET_DIR"));
        run(Command::new(concat!(env!("CARGO_MANIFEST_DIR"), "/../firmware/cargo.sh"))
            .args(["cortex-m7", "rustc", "--", "-Clink-arg=--undefined=nestling_run"])
            .arg(format!("-Clink-arg={}", bundle.path("c/lib/hard/libnestling.a").display()))
            .env("FIRMWARE_MANIFEST", &manifest)
            .env("FIRMWARE_TARGET_DIR", target));
        let program = target.join("thumbv7em-none-eabihf/release/nestling-example");
        assert!(run(Command::new("arm-none-eabi-nm").arg(&program)).contains(" T nestling_run\n"));
        run(&mut qemu("mps2-an500", &program))
    };
    assert_eq!(build_and_run(), bundle.printed);

    // In the same folder, so that the runtime is compiled only once.
    for file in ["model.nestling", "known/input.bin", "known/outputs.bin", "rust/src/main.rs"] {
        fs::write(bundle.path(file), fs::read(detector.path(file)).unwrap()).unwrap();
    }
    assert_eq!(build_and_run(), detector.printed);
}

#[test]
fn a_bundle_is_the_same_each_time_and_holds_the_model_file_as_it_is() {
    let network = Network::nested("resnet9", 0.1, Shape::new(12, 12, 1), 1);
    let pack = |input| nestling_export::bundle(&network.model(), input, "");
    assert_eq!(pack(&network.images[0]).unwrap(), pack(&network.images[0]).unwrap());
    assert!(pack(&[0; 3]).is_err());
    assert_eq!(fs::read(Bundle::of(&network).path("model.nestling")).unwrap(), *network.file);
}
