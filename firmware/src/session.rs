//! One model, with its memory, and the timing of its inferences.

use core::ops::Range;
use core::sync::atomic::Ordering::Relaxed;
use core::{fmt, iter, slice};

use nestling_runtime::format::Record;
use nestling_runtime::mailbox::{GUARD_BYTES, MAX_DETECTIONS, MAX_LAYERS, Stamp, WINDOW_BYTES};
use nestling_runtime::{Detection, LoadError, Model, Outputs, RunError, Task, Thresholds};

use crate::mailbox::{self, MAILBOX};
use crate::{Board, stack};

/// Fills the guard. It fills the arena too, so that a kernel which counts on zeros is found out.
const FILLER: u8 = 0xA5;
const CACHE_LINE: usize = 32;

pub enum Refusal {
    Load(LoadError),
    Run(RunError),
    NoModel,
    TooLittleRam { needed: usize, free: usize },
    TooManyLayers,
    OutOfRange,
    GuardOverwritten,
    UnknownCommand(u32),
}

impl fmt::Display for Refusal {
    fn fmt(&self, f: &mut fmt::Formatter) -> fmt::Result {
        match self {
            Self::Load(error) => error.fmt(f),
            Self::Run(error) => error.fmt(f),
            Self::NoModel => f.write_str("no model is loaded"),
            Self::TooLittleRam { needed, free } => {
                write!(f, "the model needs {needed} bytes of RAM and {free} are free")
            }
            Self::TooManyLayers => write!(f, "the model has more than {MAX_LAYERS} layers"),
            Self::OutOfRange => f.write_str("the range is outside the input or the output"),
            Self::GuardOverwritten => f.write_str("the inference wrote past the end of its arena"),
            Self::UnknownCommand(command) => write!(f, "there is no command {command}"),
        }
    }
}

pub struct Session {
    model: Model<'static>,
    arena: &'static mut [u8],
    guard: &'static [u8],
    input: &'static mut [u8],
    /// Where the last run left its output in the arena.
    output: Range<usize>,
}

/// The arena follows the statics, so its start, where the kernels' scratch is, lies in DTCM.
fn arena_address() -> usize {
    cortex_m_rt::heap_start().addr().next_multiple_of(CACHE_LINE)
}

impl Session {
    /// # Safety
    ///
    /// `model_bytes` of flash must follow the firmware, RAM must reach to `ram_end`, and no other
    /// session may exist.
    pub unsafe fn open(model_bytes: usize, ram_end: usize) -> Result<Self, Refusal> {
        unsafe extern "C" {
            static _model_start: u8;
        }
        let file = core::ptr::with_exposed_provenance((&raw const _model_start).addr());
        // SAFETY: the caller promises this flash, which does not change while the core runs.
        let file = unsafe { slice::from_raw_parts(file, model_bytes) };
        let model = Model::load(file).map_err(Refusal::Load)?;
        if model.layer_count() > MAX_LAYERS {
            return Err(Refusal::TooManyLayers);
        }

        let sizes = [model.arena_bytes(), GUARD_BYTES, model.input().elements()];
        let needed = sizes.into_iter().fold(0, usize::saturating_add);
        let free = ram_end.saturating_sub(arena_address());
        if needed > free {
            return Err(Refusal::TooLittleRam { needed, free });
        }
        let ram = core::ptr::with_exposed_provenance_mut::<u8>(arena_address());
        // SAFETY: the caller promises this RAM, in which the linker places nothing.
        let ram = unsafe {
            ram.write_bytes(FILLER, needed);
            slice::from_raw_parts_mut(ram, needed)
        };
        let (arena, rest) = ram.split_at_mut(model.arena_bytes());
        let (guard, input) = rest.split_at_mut(GUARD_BYTES);
        Ok(Self { model, arena, guard, input, output: 0..0 })
    }

    pub fn write_input(&mut self, offset: usize, length: usize) -> Result<(), Refusal> {
        let bytes = self.input.get_mut(window(offset, length)?).ok_or(Refusal::OutOfRange)?;
        mailbox::take_bytes(bytes);
        Ok(())
    }

    pub fn read_output(&self, offset: usize, length: usize) -> Result<(), Refusal> {
        let output = &self.arena[self.output.clone()];
        let bytes = output.get(window(offset, length)?).ok_or(Refusal::OutOfRange)?;
        mailbox::put_bytes(bytes.iter().copied());
        Ok(())
    }

    pub fn run<B: Board>(&mut self, level: usize) -> Result<(), Refusal> {
        let arena = self.arena.as_ptr().addr();
        self.output = 0..0;
        stack::paint();

        let start = B::now();
        B::before_inference();
        let outputs = self.model.run(level, self.input, self.arena).map_err(Refusal::Run)?;
        let mut end = B::now();
        if self.model.task() == Task::Detection {
            detect(&self.model, &outputs, &mut |boxes| {
                end = B::now();
                boxes.iter().for_each(|found| mailbox::put_bytes(found.bytes().iter().copied()));
            });
        }

        let values = outputs.values().as_ptr_range();
        B::after_inference(self.arena);
        MAILBOX.reply.stack_bytes.store(stack::depth(), Relaxed);
        self.output = values.start.addr() - arena..values.end.addr() - arena;
        mailbox::put_bytes(count::<B>(start, end).to_le_bytes());
        self.check_guard()
    }

    pub fn profile<B: Board>(&mut self, level: usize) -> Result<(), Refusal> {
        let is_detector = self.model.task() == Task::Detection;
        let counts = self.model.layer_count() + usize::from(is_detector);
        mailbox::put_bytes(iter::repeat_n(0, 8 * counts));
        self.output = 0..0;

        // A layer that is fused with its neighbours runs a strip at a time, so its counts add up.
        let (slots, _) = MAILBOX.window.as_chunks::<2>();
        let mut start = B::now();
        let note = &mut |layer: usize| {
            let (count, [low, high]) = (count::<B>(start, B::now()), &slots[layer]);
            let sum = count + (u64::from(high.load(Relaxed)) << 32 | u64::from(low.load(Relaxed)));
            low.store(sum as u32, Relaxed);
            high.store((sum >> 32) as u32, Relaxed);
            start = B::now();
        };
        let outputs = self.model.run_with(level, self.input, self.arena, note);
        let outputs = outputs.map_err(Refusal::Run)?;
        if is_detector {
            detect(&self.model, &outputs, &mut |_| note(counts - 1));
        }
        self.check_guard()
    }

    fn check_guard(&self) -> Result<(), Refusal> {
        // SAFETY: a reference is valid to read. The read is volatile because the compiler knows of
        // no write to the guard.
        let intact =
            self.guard.iter().all(|byte| unsafe { core::ptr::read_volatile(byte) } == FILLER);
        intact.then_some(()).ok_or(Refusal::GuardOverwritten)
    }
}

// Not inlined, so that a classifier's stack does not carry the room for boxes.
#[inline(never)]
fn detect(model: &Model, outputs: &Outputs, then: &mut dyn FnMut(&[Detection])) {
    let mut room = [Detection::default(); MAX_DETECTIONS];
    then(model.detect(outputs, Thresholds::default(), &mut room));
}

fn count<B: Board>(start: Stamp, end: Stamp) -> u64 {
    B::count(end.since(start, B::FAST_TICKS_IN_SLOW))
}

fn window(offset: usize, length: usize) -> Result<Range<usize>, Refusal> {
    let end = offset.checked_add(length).filter(|_| length <= WINDOW_BYTES);
    Ok(offset..end.ok_or(Refusal::OutOfRange)?)
}
