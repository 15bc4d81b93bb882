//! Boards, described as data in `boards.toml`.

use std::sync::LazyLock;

use serde::{Deserialize, Serialize};
use utoipa::ToSchema;

/// The board that a job is measured on unless it names others.
pub const DEFAULT_BOARD: &str = "emulated";

/// Where a figure came from. Figures from different sources are never compared.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize, ToSchema)]
#[serde(rename_all = "lowercase")]
pub enum Source {
    /// Cycles, counted by the chip.
    Hardware,
    /// Instructions, counted by QEMU.
    Emulator,
}

impl Source {
    /// What this source counts.
    pub fn unit(self) -> &'static str {
        match self {
            Self::Hardware => "cycles",
            Self::Emulator => "instructions",
        }
    }
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Board {
    pub name: String,
    pub description: String,
    /// The processor, by LLVM's name for it.
    pub core: String,
    /// The clock that hardware must report, or that an emulator's estimate assumes.
    pub clock_hz: u32,
    /// Whether the firmware must report both caches on.
    #[serde(default)]
    pub caches: bool,
    /// The binary of `firmware/` that runs on it.
    pub firmware: String,
    pub flash: Memory,
    pub ram: Memory,
    pub driver: Driver,
}

/// A range of memory. The firmware has the start of it, and a model may have the rest.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Memory {
    pub address: u32,
    pub kib: u32,
    pub firmware_kib: u32,
}

impl Memory {
    /// The first address past the firmware's part.
    pub fn firmware_end(self) -> u32 {
        self.address + self.firmware_kib * 1024
    }

    /// The first address past the whole range.
    pub fn end(self) -> u32 {
        self.address + self.kib * 1024
    }

    /// The bytes left for a model.
    pub fn free_bytes(self) -> u64 {
        u64::from(self.end() - self.firmware_end())
    }
}

/// How the device agent reaches a board.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Driver {
    Qemu(Machine),
    Probe(Box<Chip>),
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Machine {
    /// QEMU's name for it.
    pub machine: String,
    /// The flash, and the RAM, that the machine has in truth.
    pub memory_kib: u32,
    /// What an estimated time assumes.
    pub cycles_per_instruction: f64,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Chip {
    /// probe-rs's name for it.
    pub chip: String,
    /// A second address at which the flash can be read, and for which firmware may be linked.
    pub flash_alias: u32,
    /// How much of the start of RAM no cache hides from the probe.
    pub uncached_kib: u32,
    /// Where its 96-bit serial number is.
    pub serial_address: u32,
    /// All of these hold on this chip. Nothing is written to one on which they do not.
    /// The first is read while the chip runs, so it must be of a debug register.
    pub identity: Vec<RegisterTest>,
    /// Holds when a debugger may read and write the flash.
    pub unprotected: RegisterTest,
    /// Holds when the flash is set up as two banks.
    pub dual_bank: RegisterTest,
    /// probe-rs's flash algorithm for one bank.
    pub algorithm: String,
    pub dual_bank_algorithm: String,
}

/// Holds when the bits `mask` of the word at `address` equal `value`.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct RegisterTest {
    pub what: String,
    pub address: u32,
    pub mask: u32,
    pub value: u32,
}

/// A model needs more of a memory than a board has free.
#[derive(Clone, Debug, PartialEq, Eq, thiserror::Error)]
#[error(
    "the model needs {} KiB of {memory} and {board} has {} KiB free",
    grouped(needed.div_ceil(1024)),
    grouped(free / 1024)
)]
pub struct DoesNotFit {
    pub board: String,
    /// `flash` or `RAM`.
    pub memory: &'static str,
    pub needed: u64,
    pub free: u64,
}

impl Board {
    pub fn all() -> &'static [Board] {
        #[derive(Deserialize)]
        struct File {
            board: Vec<Board>,
        }
        static BOARDS: LazyLock<File> = LazyLock::new(|| {
            toml::from_str(include_str!("../boards.toml")).expect("boards.toml is valid")
        });
        &BOARDS.board
    }

    pub fn named(name: &str) -> Option<&'static Board> {
        Self::all().iter().find(|board| board.name == name)
    }

    pub fn names() -> Vec<&'static str> {
        Self::all().iter().map(|board| board.name.as_str()).collect()
    }

    pub fn source(&self) -> Source {
        match self.driver {
            Driver::Qemu(_) => Source::Emulator,
            Driver::Probe(_) => Source::Hardware,
        }
    }

    /// Checks a model's file against the free flash, and its arena and input, together,
    /// against the free RAM.
    pub fn check_fit(&self, model_bytes: u64, ram_bytes: u64) -> Result<(), DoesNotFit> {
        let needs = [("flash", model_bytes, self.flash), ("RAM", ram_bytes, self.ram)];
        for (memory, needed, range) in needs {
            let free = range.free_bytes();
            if needed > free {
                return Err(DoesNotFit { board: self.name.clone(), memory, needed, free });
            }
        }
        Ok(())
    }

    /// The board with all the memory that its emulator has, to count a model that would not fit.
    pub fn without_limits(&self) -> Self {
        let mut board = self.clone();
        if let Driver::Qemu(machine) = &self.driver {
            (board.flash.kib, board.ram.kib) = (machine.memory_kib, machine.memory_kib);
        }
        board
    }

    /// The time that a count in this board's [unit](Source::unit) takes. On an emulator it is an
    /// estimate, which rests on [`assumption`](Self::assumption).
    pub fn milliseconds(&self, count: u64) -> f64 {
        let cycles_each = match &self.driver {
            Driver::Qemu(machine) => machine.cycles_per_instruction,
            Driver::Probe(_) => 1.0,
        };
        count as f64 * cycles_each * 1000.0 / f64::from(self.clock_hz)
    }

    /// What an emulator's estimated times assume, in words. Hardware assumes nothing.
    pub fn assumption(&self) -> Option<String> {
        let Driver::Qemu(machine) = &self.driver else { return None };
        let (cycles, megahertz) = (machine.cycles_per_instruction, self.clock_hz / 1_000_000);
        Some(format!("{cycles:.1} cycles an instruction at {megahertz} MHz"))
    }
}

/// `1234567` as `1,234,567`.
pub fn grouped(number: u64) -> String {
    match number {
        0..1000 => number.to_string(),
        _ => format!("{},{:03}", grouped(number / 1000), number % 1000),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_emulated_board_has_the_limits_of_the_nucleo() {
        for name in [DEFAULT_BOARD, "nucleo-f767zi"] {
            let board = Board::named(name).unwrap();
            assert_eq!(board.check_fit(1920 * 1024, 496 * 1024), Ok(()));
            assert_eq!(board.check_fit(0, 496 * 1024 + 1).unwrap_err().memory, "RAM");
            assert_eq!(
                board.check_fit(2310 * 1024 - 5, 0).unwrap_err().to_string(),
                format!("the model needs 2,310 KiB of flash and {name} has 1,920 KiB free")
            );
        }
    }

    #[test]
    fn only_an_emulator_s_time_rests_on_an_assumption() {
        let nucleo = Board::named("nucleo-f767zi").unwrap();
        assert_eq!((nucleo.milliseconds(432_000), nucleo.assumption()), (2.0, None));
        let m4 = Board::named("emulated-m4").unwrap();
        assert_eq!(m4.milliseconds(128_000), 3.0);
        assert_eq!(m4.assumption().unwrap(), "1.5 cycles an instruction at 64 MHz");
    }
}
