//! Finds out ahead of time what would stop a measurement.

use nestling_api::board::Source;

use crate::mailbox::Conversation;
use crate::measure::check_state;
use crate::{Device, Firmware, Result, Supervisor};

/// Lets a user who is logged in, or in the group `plugdev`, open an ST-Link.
pub const UDEV_RULE: &str = include_str!("../../deploy/69-nestling.rules");

/// Flashes `firmware`, starts it and checks its clock, caches and counter. Says what it found.
pub fn start_firmware(device: &mut dyn Device, firmware: &Firmware) -> Result<String> {
    let board = device.board().clone();
    device.flash(board.flash.address, firmware.image())?;
    let (_, status) =
        Conversation::start(device, firmware.mailbox_address(), Supervisor::default())?;
    check_state(&board, &status)?;
    let caches = if board.caches { " with both caches on" } else { "" };
    Ok(match board.source() {
        Source::Emulator => "the firmware starts".into(),
        Source::Hardware => {
            format!("the firmware runs at {} MHz{caches}", status.clock_hz / 1_000_000)
        }
    })
}
