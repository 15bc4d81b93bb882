//! Tells the host of a panic or a hard fault.

use core::fmt::Arguments;
use core::panic::PanicInfo;
use core::sync::atomic::Ordering::Release;

use cortex_m::peripheral::SCB;
use cortex_m_rt::{ExceptionFrame, exception};
use nestling_runtime::mailbox::outcome;

use crate::mailbox::{self, MAILBOX};

#[panic_handler]
fn panic(info: &PanicInfo) -> ! {
    report(format_args!("{info}"))
}

#[exception]
unsafe fn HardFault(frame: &ExceptionFrame) -> ! {
    // SAFETY: reading the fault status changes nothing.
    let status = unsafe { (*SCB::PTR).cfsr.read() };
    report(format_args!("hard fault at {:#010x} (CFSR {status:#010x})", frame.pc()))
}

fn report(reason: Arguments) -> ! {
    mailbox::put_text(reason);
    MAILBOX.reply.outcome.store(outcome::CRASHED, Release);
    loop {
        // Not WFI: a probe can find a sleeping core only under reset.
        core::hint::spin_loop();
    }
}
