//! The one interface behind which every board sits.

use std::time::Duration;

use nestling_api::board::{Board, Memory};

use crate::{Error, Result};

/// A board that is connected: an emulator that is running, or a chip with a probe attached.
pub trait Device {
    fn board(&self) -> &Board;

    /// What it is, for people to read.
    fn description(&self) -> String;

    /// The chip's serial number.
    fn serial(&self) -> Option<String>;

    /// Makes flash hold `bytes` at `address`. The rest of each sector that they touch may be erased.
    fn flash(&mut self, address: u32, bytes: &[u8]) -> Result<()>;

    /// Resets the core and holds it before its first instruction.
    fn reset(&mut self) -> Result<()>;

    /// Lets the core run for at least `time`. Hardware runs on afterwards; an emulator does not.
    fn run_for(&mut self, time: Duration) -> Result<()>;

    /// Stops the core, and says at which address.
    fn halt(&mut self) -> Result<u32>;

    fn read(&mut self, address: u32, words: &mut [u32]) -> Result<()>;

    /// Writes to RAM, in order of rising address.
    fn write(&mut self, address: u32, words: &[u32]) -> Result<()>;
}

/// Every write passes this first, so none can reach option bytes, OTP or a peripheral.
pub(crate) fn check_within(
    memory: &'static str,
    range: Memory,
    address: u32,
    length: usize,
) -> Result<()> {
    let end = u64::from(address) + length as u64;
    let inside = address >= range.address && end <= u64::from(range.end());
    inside.then_some(()).ok_or(Error::OutsideMemory { memory, address, length })
}

/// Pads the last word with zeros.
pub(crate) fn to_words(bytes: &[u8]) -> Vec<u32> {
    let word = |bytes: &[u8]| bytes.iter().rfold(0, |word, &byte| word << 8 | u32::from(byte));
    bytes.chunks(4).map(word).collect()
}

pub(crate) fn to_bytes(words: &[u32]) -> Vec<u8> {
    words.iter().flat_map(|word| word.to_le_bytes()).collect()
}
