//! The agent's probe-rs code and the Nucleo's firmware, on the simulated probe.

use nestling_api::board::Source;
use nestling_api::measurement::{FaultKind, MeasurementReport};
use nestling_device_agent::{Device, Error, Firmware, Result, Supervisor, doctor, fixtures};

use crate::simulated::{Mishap, Nucleo, Quirks, attach, board};
use crate::{Workload, assert_explained, impatient};

const KIB: u32 = 1024;
const MODEL: u32 = 0x0802_0000;

macro_rules! nucleo {
    ($($field:ident: $value:expr),*) => {
        Nucleo::new(Quirks { $($field: $value,)* ..Quirks::default() })
    };
}

fn firmware() -> Firmware {
    Firmware::from_elf(board(), fixtures::simulated_nucleo()).unwrap()
}

fn measure(nucleo: &Nucleo) -> Result<MeasurementReport> {
    Workload::tiny(1).on(&mut attach(&[nucleo], None)?, &firmware())
}

fn start(nucleo: &Nucleo) -> Result<String> {
    doctor::start_firmware(&mut attach(&[nucleo], None)?, &firmware())
}

#[test]
fn a_new_board_is_flashed_and_measured_through_probe_rs() {
    let nucleo = nucleo!();
    let report = measure(&nucleo).unwrap();
    assert_eq!((&*report.board, report.source), ("nucleo-f767zi", Source::Hardware));
    assert_eq!(
        report.device.description,
        "STM32F767ZI with single-bank flash, through STLink V2-1 0483:374b:066DFF4855"
    );
    assert_eq!(report.device.serial.as_deref(), Some("313030303530303039303030"));
    assert_eq!(report.device.clock_hz, Some(216_000_000));
    assert!(report.device.instruction_cache && report.device.data_cache);
    assert_eq!(nucleo.chip().peripherals.core_hz(), 216_000_000);

    // The simulated core takes a cycle an instruction, so the emulated board knows the answer.
    let emulated = Workload::tiny(1).emulated("emulated").unwrap();
    assert_eq!(report.levels.len(), 2);
    for (level, expected) in report.levels.iter().zip(&emulated.levels) {
        assert_eq!((level.runs, level.layers.len()), (6, expected.layers.len()));
        let (found, expected) = (level.total.median, expected.total.median);
        assert!(found.abs_diff(expected) < expected / 20, "{found} against {expected}");
    }
}

#[test]
fn an_inference_that_outlasts_the_cycle_counter_is_timed_whole() {
    const SLOWDOWN: u64 = 200_000;
    let found = measure(&nucleo!(slowdown: Some(SLOWDOWN))).unwrap().levels[0].total.median;
    let expected =
        Workload::tiny(1).emulated("emulated").unwrap().levels[0].total.median * SLOWDOWN;
    assert!(expected > 3 << 32, "the counter must wrap several times");
    assert!(found.abs_diff(expected) < expected / 20, "{found} against {expected}");
}

#[test]
fn only_what_has_changed_is_flashed() {
    let nucleo = nucleo!();
    let mut device = attach(&[&nucleo], None).unwrap();
    let (firmware, mut model) = (firmware(), Workload::tiny(1).model);
    let mut flash = |model: &[u8]| {
        device.flash(0x0800_0000, firmware.image()).unwrap();
        device.flash(MODEL, model).unwrap();
        std::mem::take(&mut nucleo.chip().erased)
    };
    assert_eq!(flash(&model)[0], 0x0800_0000..0x0800_8000);
    assert_eq!(flash(&model), []);
    *model.last_mut().unwrap() ^= 1;
    assert_eq!(flash(&model), std::slice::from_ref(&(MODEL..MODEL + 128 * KIB)));
}

#[test]
fn dual_bank_flash_gets_its_own_algorithm() {
    let nucleo = nucleo!(dual_bank: true);
    let report = measure(&nucleo).unwrap();
    assert!(report.device.description.contains("dual-bank"));
    let erased = nucleo.chip().erased.clone();
    assert_eq!(erased[0], 0x0800_0000..0x0800_4000);
    assert_eq!(erased.last(), Some(&(MODEL..MODEL + 128 * KIB)));

    // Across the border of the two banks.
    attach(&[&nucleo], None).unwrap().flash(0x0810_0000 - 4, &[1; 8]).unwrap();
    let both = [0x080E_0000..0x0810_0000, 0x0810_0000..0x0810_4000];
    assert_eq!(nucleo.chip().erased[erased.len()..], both);
}

#[test]
fn nothing_is_written_outside_main_flash_and_ram() {
    let nucleo = nucleo!();
    let mut device = attach(&[&nucleo], None).unwrap();
    // Option bytes, OTP, the flash controller, and the last bytes of flash, RAM and all memory.
    for address in [0x1FFF_0000, 0x1FF0_F000, 0x4002_3C14, 0x081F_FFFC, 0x2007_FFFC, 0xFFFF_FFFC] {
        assert!(matches!(device.flash(address, &[0; 8]), Err(Error::OutsideMemory { .. })));
        assert!(matches!(device.write(address, &[0; 2]), Err(Error::OutsideMemory { .. })));
    }
    let chip = nucleo.chip();
    assert_eq!((chip.erased.len(), chip.ram_writes), (0, 0));
}

#[test]
fn a_board_that_was_only_looked_at_is_not_left_halted() {
    let nucleo = nucleo!();
    let device = attach(&[&nucleo], None).unwrap();
    assert!(nucleo.chip().is_halted());
    drop(device);
    assert!(!nucleo.chip().is_halted());
}

#[test]
fn a_board_is_reached_with_reset_or_without() {
    for nucleo in [nucleo!(asleep: true), nucleo!(no_reset_line: true)] {
        assert_eq!(start(&nucleo).unwrap(), "the firmware runs at 216 MHz with both caches on");
    }
}

#[test]
fn a_board_whose_firmware_dozes_is_not_taken_for_a_locked_or_a_dual_bank_one() {
    let device = attach(&[&nucleo!(dozing: true)], None).unwrap();
    assert!(device.description().contains("single-bank"));
}

#[test]
fn without_the_st_link_s_clock_the_internal_oscillator_gives_216_mhz() {
    let nucleo = nucleo!(no_hse: true);
    start(&nucleo).unwrap();
    assert_eq!(nucleo.chip().peripherals.core_hz(), 216_000_000);
}

#[test]
fn one_of_several_probes_is_chosen_by_its_serial_number() {
    let first = Nucleo::with_serial("AAA1", Quirks::default());
    let second = Nucleo::with_serial("BBB2", Quirks { dual_bank: true, ..Quirks::default() });
    let both = [&first, &second];
    for wanted in ["BBB2", "bbb2", "0483:374b:BBB2"] {
        let description = attach(&both, Some(wanted)).unwrap().description();
        assert!(description.contains("dual-bank") && description.ends_with("BBB2"));
    }
    for wanted in [None, Some("0483:374b")] {
        let error = attach(&both, wanted).err().unwrap();
        assert_explained(&error, "AAA1, STLink V2-1 0483:374b:BBB2", "--probe");
    }
    assert_explained(&attach(&both, Some("CCC3")).err().unwrap(), "matches \"CCC3\"", "--probe");
}

#[test]
fn a_board_that_cannot_be_used_is_explained_and_left_as_it_was() {
    for (nucleo, cause, cure) in [
        (nucleo!(unplugged: true), "no debug probe", "CN1"),
        (nucleo!(no_usb_permission: true), "may not open the probe STLink", "--udev-rule"),
        (nucleo!(busy: true), "another program", "close"),
        (nucleo!(old_probe_firmware: true), "J26 or later", "STSW-LINK007"),
        (nucleo!(unpowered: true), "neither running", "power"),
        (nucleo!(device_id: Some(0x449)), "device id is 0x449, not 0x451", "right board"),
        (nucleo!(flash_kib: Some(1024)), "flash size is 0x400, not 0x800", "right board"),
        (nucleo!(read_protected: true), "read-out protection", "level 0"),
    ] {
        let error = measure(&nucleo).unwrap_err();
        assert_explained(&error, cause, cure);
        assert_eq!(error.kind(), FaultKind::Board, "{error}");
        let chip = nucleo.chip();
        assert_eq!((chip.erased.len(), chip.ram_writes, chip.in_reset), (0, 0, false), "{error}");
    }
}

#[test]
fn flash_that_does_not_take_the_image_is_noticed() {
    let refused = start(&nucleo!(write_protected: true)).unwrap_err();
    assert_explained(&refused, "could not be written", "write-protected");
    let worn = start(&nucleo!(worn_byte: Some(0x0800_0003))).unwrap_err();
    assert_explained(&worn, "verification failed", "cable");
}

#[test]
fn a_wrong_clock_cache_or_counter_fails_the_measurement() {
    for (nucleo, cause) in [
        (nucleo!(no_over_drive: true), "runs at 16 MHz, not 216 MHz"),
        (nucleo!(no_data_cache: true), "data cache is off"),
        (nucleo!(no_cycle_counter: true), "cycle counter is off"),
    ] {
        assert_explained(&measure(&nucleo).unwrap_err(), cause, "would mislead");
    }
}

/// Checks the message, and that the board works again at the next attempt.
fn survives(mishap: Mishap, kind: FaultKind, cause: &str, cure: &str) {
    let nucleo = nucleo!(mishap: Some(mishap));
    let supervisor = if mishap == Mishap::Hang { impatient() } else { Supervisor::default() };
    let mut device = attach(&[&nucleo], None).unwrap();
    let error = Workload::tiny(1).supervised(&mut device, &firmware(), supervisor).unwrap_err();
    drop(device);
    assert_explained(&error, cause, cure);
    assert_eq!(error.kind(), kind);
    nucleo.chip().quirks.unplugged = false;
    start(&nucleo).unwrap();
}

#[test]
fn a_cable_pulled_while_flashing_is_survived() {
    survives(Mishap::CablePulledWhileFlashing, FaultKind::Board, "device disconnected", "cable");
}

#[test]
fn a_cable_pulled_mid_run_is_survived() {
    survives(Mishap::CablePulled, FaultKind::Board, "device disconnected", "cable");
}

#[test]
fn a_restart_mid_run_is_survived() {
    survives(Mishap::PowerGlitch, FaultKind::Board, "restarted", "power");
}

#[test]
fn a_hard_fault_is_survived() {
    survives(Mishap::HardFault, FaultKind::Candidate, "hard fault at 0xf0000000", "addr2line");
}

#[test]
fn a_lockup_is_survived() {
    survives(Mishap::Lockup, FaultKind::Candidate, "locked up at", "addr2line");
}

#[test]
fn a_hang_is_survived() {
    survives(Mishap::Hang, FaultKind::Candidate, "the core is at 0x00000010", "addr2line");
}
