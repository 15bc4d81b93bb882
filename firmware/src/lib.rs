//! The measuring firmware. It runs whatever model follows it in flash, as its mailbox tells it to.

#![no_std]

mod crash;
mod mailbox;
mod mps2;
#[cfg(feature = "nucleo")]
mod nucleo;
mod session;
mod stack;

use core::sync::atomic::Ordering::{Acquire, Relaxed, Release};

use cortex_m::peripheral::SCB;
use nestling_runtime::mailbox::{MAGIC, Stamp, VERSION, command, flag, outcome};

use crate::mailbox::MAILBOX;
pub use crate::mps2::Mps2;
#[cfg(feature = "nucleo")]
pub use crate::nucleo::Nucleo;
use crate::session::{Refusal, Session};

/// What differs between boards.
pub trait Board {
    const FAST_TICKS_IN_SLOW: u32;

    /// Sets up clocks, caches and counters.
    fn start() -> Start;

    fn now() -> Stamp;

    /// Fast ticks as cycles or, on an emulator, as instructions.
    fn count(ticks: u64) -> u64 {
        ticks
    }

    /// Runs before each inference, and is timed with it. For `examples/flawed.rs`.
    #[inline]
    fn before_inference() {}

    /// Runs after each inference, before its outputs are read. For `examples/flawed.rs`.
    #[inline]
    fn after_inference(_arena: &mut [u8]) {}
}

/// What a board found when it started.
pub struct Start {
    /// 0 on an emulator.
    pub clock_hz: u32,
}

/// Starts the board and answers the host for ever.
pub fn serve<B: Board>() -> ! {
    announce::<B>(&B::start());
    let (request, reply) = (&MAILBOX.request, &MAILBOX.reply);
    let mut session = None;
    loop {
        let sequence = request.sequence.load(Acquire);
        // Not WFI: a probe can find a sleeping core only under reset.
        if sequence == reply.sequence.load(Relaxed) {
            continue;
        }
        let arguments = request.arguments.each_ref().map(|word| word.load(Relaxed) as usize);
        reply.length.store(0, Relaxed);
        let answer = obey::<B>(&mut session, request.command.load(Relaxed), arguments);
        if let Err(refusal) = &answer {
            mailbox::put_text(format_args!("{refusal}"));
        }
        reply.outcome.store(answer.map_or(outcome::REFUSED, |()| outcome::DONE), Relaxed);
        reply.sequence.store(sequence, Release);
    }
}

fn announce<B: Board>(start: &Start) {
    let before = B::now();
    cortex_m::asm::delay(100);
    let flags = [
        (flag::COUNTER, B::now().fast != before.fast),
        (flag::INSTRUCTION_CACHE, SCB::icache_enabled()),
        (flag::DATA_CACHE, SCB::dcache_enabled()),
    ];
    let status = &MAILBOX.status;
    status.version.store(VERSION, Relaxed);
    status.clock_hz.store(start.clock_hz, Relaxed);
    status.flags.store(flags.iter().filter(|(_, on)| *on).map(|(bit, _)| bit).sum(), Relaxed);
    status.magic.store(MAGIC, Release);
}

fn obey<B: Board>(
    session: &mut Option<Session>,
    command: u32,
    [first, second]: [usize; 2],
) -> Result<(), Refusal> {
    if command == command::LOAD {
        *session = None;
        // SAFETY: the only other session is gone. The host knows the board's memory, and it could
        // write anywhere in it without our help.
        *session = Some(unsafe { Session::open(first, second) }?);
        return Ok(());
    }
    let session = session.as_mut().ok_or(Refusal::NoModel)?;
    match command {
        command::WRITE_INPUT => session.write_input(first, second),
        command::RUN => session.run::<B>(first),
        command::PROFILE => session.profile::<B>(first),
        command::READ_OUTPUT => session.read_output(first, second),
        _ => Err(Refusal::UnknownCommand(command)),
    }
}
