use std::cell::Cell;

use nestling_api::Hash;
use nestling_api::board::Source;
use nestling_api::measurement::{FaultKind, MeasurementReport};
use nestling_compiler::graph::Shape;
use nestling_device_agent::{Error, Firmware, Result, Supervisor, doctor, fixtures};
use nestling_runtime::{Buffer, Model};

use crate::{Workload, assert_explained, board, emulator, impatient};

fn with_flaw(flaw: &str) -> Result<MeasurementReport> {
    let firmware = Firmware::from_elf(board("emulated"), &fixtures::flawed(flaw)).unwrap();
    let supervisor = if flaw == "hang" { impatient() } else { Supervisor::default() };
    Workload::tiny(1).supervised(&mut *emulator("emulated"), &firmware, supervisor)
}

#[test]
fn every_level_is_timed_by_layer_on_both_cores() {
    // Its input spans several windows of the mailbox and ends within a word.
    let workload = Workload::new("mobilenetv1", 0.25, Shape::new(39, 37, 3), &[0.7, 0.8, 0.9], 1);
    let file = Buffer::from(&workload.model[..]);
    let model = Model::load(&file).unwrap();
    for (name, machine) in [("emulated", "mps2-an500"), ("emulated-m4", "mps2-an386")] {
        let report = workload.emulated(name).unwrap();
        assert_eq!((&*report.board, report.source), (name, Source::Emulator));
        assert!(report.device.description.ends_with(machine));
        assert_eq!(report.device.clock_hz, None);
        assert_eq!(report.model_sha256, Hash::of(&workload.model).as_str());
        assert_eq!(report.flash_bytes, report.firmware.flash_bytes + workload.model.len() as u64);
        let beside_the_model = report.peak_ram_bytes - (model.arena_bytes() + 39 * 37 * 3) as u64;
        assert!((4096..16 * 1024).contains(&beside_the_model), "{beside_the_model}");

        assert_eq!(report.levels.len(), 3);
        assert!(report.levels.is_sorted_by(|a, b| a.total.min > b.total.max));
        for level in &report.levels {
            assert_eq!(level.runs, 2);
            assert!((100..10 * 1024).contains(&level.stack_bytes), "{}", level.stack_bytes);
            assert_eq!((&*level.layers[0].name, level.layers.len()), ("stem", model.layer_count()));
            let layers: u64 = level.layers.iter().map(|layer| layer.count.median).sum();
            assert!(layers.abs_diff(level.total.median) < level.total.median / 100);
        }
    }
}

#[test]
fn a_detector_s_boxes_are_found_on_the_device_and_timed() {
    let workload = Workload::new("ssd-mobilenetv2", 0.1, Shape::new(48, 48, 3), &[0.8], 1);
    let file = Buffer::from(&workload.model[..]);
    let model = Model::load(&file).unwrap();
    let (mut arena, mut room) = (Buffer::zeroed(model.arena_bytes()), [Default::default(); 8]);
    let outputs = model.run(0, &workload.samples[..48 * 48 * 3], &mut arena).unwrap();
    assert!(
        !model.detect(&outputs, Default::default(), &mut room).is_empty(),
        "nothing to compare"
    );

    let level = &workload.emulated("emulated").unwrap().levels[0];
    let boxes = level.layers.last().unwrap();
    assert_eq!((&*boxes.name, level.layers.len()), ("boxes", model.layer_count() + 1));
    let layers: u64 = level.layers.iter().map(|layer| layer.count.median).sum();
    assert!(layers.abs_diff(level.total.median) < boxes.count.median / 2);
}

#[test]
fn counts_repeat_exactly() {
    let workload = Workload::tiny(1);
    assert_eq!(workload.emulated("emulated").unwrap(), workload.emulated("emulated").unwrap());
}

#[test]
fn a_million_more_instructions_count_as_a_million() {
    let (plain, slowed) = (with_flaw("none").unwrap(), with_flaw("slow").unwrap());
    assert_ne!(plain.firmware.sha256, slowed.firmware.sha256);
    for (plain, slowed) in plain.levels.iter().zip(&slowed.levels) {
        // The two take slightly different ways to find their flaw.
        let more = slowed.total.median - plain.total.median;
        assert!(more.abs_diff(1_000_000) < 30, "{more}");
    }
}

#[test]
fn firmware_that_goes_wrong_gives_no_time_and_says_how() {
    for (flaw, cause, cure) in [
        ("wrong-outputs", "differ from the host's: at level 0, on sample 0", "portable twin"),
        ("overrun", "wrote past the end of its arena", "firmware"),
        ("hard-fault", "hard fault at 0x0000", "addr2line"),
        ("panic", "on purpose", "report it"),
        ("lockup", "locked up at 0x0000", "addr2line"),
        ("hang", "no answer for 4s while running the model", "addr2line"),
    ] {
        let error = with_flaw(flaw).unwrap_err();
        assert_explained(&error, cause, cure);
        assert_eq!(error.kind(), FaultKind::Candidate, "{flaw}");
    }
}

#[test]
fn the_board_s_memory_is_enforced_though_qemu_has_more() {
    let workload = Workload::tiny(1);
    let file = Buffer::from(&workload.model[..]);
    let ram = Model::load(&file).unwrap().arena_bytes() as u32 + 12 * 12 * 3;
    let (flash_kib, ram_kib) = (128 + (file.len() as u32).div_ceil(1024), 16 + ram.div_ceil(1024));
    let measure = |flash_kib, ram_kib| {
        let mut board = board("emulated").clone();
        (board.flash.kib, board.ram.kib) = (flash_kib, ram_kib);
        let mut device = nestling_device_agent::open(&nestling_device_agent::Options::new(&board))?;
        workload.on(&mut *device, &Firmware::built_in(&board)?)
    };
    measure(flash_kib, ram_kib).unwrap();
    assert_explained(&measure(flash_kib - 1, ram_kib).unwrap_err(), "KiB of flash", "width");
    assert_explained(&measure(flash_kib, ram_kib - 1).unwrap_err(), "KiB of RAM", "width");
}

#[test]
fn a_damaged_model_and_samples_of_the_wrong_size_are_refused() {
    let mut damaged = Workload::tiny(1);
    damaged.model[200] ^= 1;
    assert!(matches!(damaged.emulated("emulated"), Err(Error::InvalidModel(_))));
    for bytes in [0, 431, 433] {
        let workload = Workload { samples: vec![0; bytes], ..Workload::tiny(1) };
        let refused = workload.emulated("emulated");
        assert!(matches!(refused, Err(Error::InvalidSamples { each: 432, .. })));
    }
}

#[test]
fn an_interruption_ends_a_measurement_between_levels_or_within_one() {
    let level = Cell::new(0);
    let supervisor = Supervisor {
        interrupted: &|| level.get() == 1,
        progress: &|done, _| level.set(done),
        ..Supervisor::default()
    };
    let firmware = Firmware::built_in(board("emulated")).unwrap();
    let ended = Workload::tiny(1).supervised(&mut *emulator("emulated"), &firmware, supervisor);
    assert!(matches!(ended, Err(Error::Interrupted)));
}

#[test]
fn the_doctor_starts_the_firmware_without_a_model() {
    let firmware = Firmware::built_in(board("emulated-m4")).unwrap();
    let found = doctor::start_firmware(&mut *emulator("emulated-m4"), &firmware);
    assert_eq!(found.unwrap(), "the firmware starts");
}
