//! The emulated boards.

use std::time::Duration;

use nestling_api::board::{Board, Machine};

use crate::device::{check_within, to_bytes, to_words};
use crate::qemu::{self, Qemu};
use crate::{Device, Result};

/// A QEMU of its own, which has more memory than the board and is held to the board's.
pub struct Emulator {
    board: Board,
    description: String,
    qemu: Qemu,
}

impl Emulator {
    pub fn start(board: &Board, machine: &Machine) -> Result<Self> {
        let description = format!("QEMU {} {}", qemu::version()?, machine.machine);
        Ok(Self { board: board.clone(), description, qemu: Qemu::start(&machine.machine)? })
    }
}

impl Device for Emulator {
    fn board(&self) -> &Board {
        &self.board
    }

    fn description(&self) -> String {
        self.description.clone()
    }

    fn serial(&self) -> Option<String> {
        None
    }

    fn flash(&mut self, address: u32, bytes: &[u8]) -> Result<()> {
        check_within("flash", self.board.flash, address, bytes.len())?;
        self.qemu.write(address, bytes)
    }

    fn reset(&mut self) -> Result<()> {
        self.qemu.reset()
    }

    fn run_for(&mut self, time: Duration) -> Result<()> {
        self.qemu.run_for(time).map(drop)
    }

    fn halt(&mut self) -> Result<u32> {
        self.qemu.register(qemu::PC)
    }

    fn read(&mut self, address: u32, words: &mut [u32]) -> Result<()> {
        words.copy_from_slice(&to_words(&self.qemu.read(address, size_of_val(words))?));
        Ok(())
    }

    fn write(&mut self, address: u32, words: &[u32]) -> Result<()> {
        check_within("RAM", self.board.ram, address, size_of_val(words))?;
        self.qemu.write(address, &to_bytes(words))
    }
}
