//! The mailbox itself, and moving data through its window.

use core::fmt::{self, Arguments, Write};
use core::sync::atomic::Ordering::Relaxed;

use nestling_runtime::mailbox::{Mailbox, WINDOW_BYTES};

// Statics are in DTCM, which is never cached, so the probe sees what the core wrote.
#[unsafe(export_name = "NESTLING_MAILBOX")]
// SAFETY: a mailbox is made of atomic integers, for which zero is valid.
pub static MAILBOX: Mailbox = unsafe { core::mem::zeroed() };

/// Fills `bytes` from the window.
pub fn take_bytes(bytes: &mut [u8]) {
    for (bytes, word) in bytes.chunks_mut(4).zip(&MAILBOX.window) {
        bytes.copy_from_slice(&word.load(Relaxed).to_le_bytes()[..bytes.len()]);
    }
}

/// Appends to the reply as much of `bytes` as fits.
pub fn put_bytes(bytes: impl IntoIterator<Item = u8>) {
    let mut length = MAILBOX.reply.length.load(Relaxed) as usize;
    for byte in bytes.into_iter().take(WINDOW_BYTES.saturating_sub(length)) {
        let word = &MAILBOX.window[length / 4];
        let mut lanes = word.load(Relaxed).to_le_bytes();
        lanes[length % 4] = byte;
        word.store(u32::from_le_bytes(lanes), Relaxed);
        length += 1;
    }
    MAILBOX.reply.length.store(length as u32, Relaxed);
}

/// Replaces the reply with a message.
pub fn put_text(text: Arguments) {
    struct Window;
    impl Write for Window {
        fn write_str(&mut self, text: &str) -> fmt::Result {
            put_bytes(text.bytes());
            Ok(())
        }
    }
    MAILBOX.reply.length.store(0, Relaxed);
    let _ = Window.write_fmt(text);
}
