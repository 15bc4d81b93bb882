//! The runtime behind the C interface of `bundle/c/include/nestling.h`, which documents it.
//!
//! Every pointer may be null. One that is not must be valid as that header describes.

#![no_std]
#![expect(clippy::missing_safety_doc, reason = "the contract is the header's, stated once above")]

use core::arch::{asm, global_asm};
use core::ffi::{c_char, c_int};
use core::mem::MaybeUninit;
use core::ptr;
use core::time::Duration;

use nestling_runtime::{Detection, LoadError, Model, Outputs, RunError, Speed, Task, Thresholds};

#[derive(Clone, Copy)]
enum Error {
    NullPointer = 1,
    Misaligned,
    BadModel,
    NewerModel,
    NotLoaded,
    NoSuchLevel,
    WrongInputSize,
    ArenaTooSmall,
    WrongTask,
    Overlap,
}

impl From<LoadError> for Error {
    fn from(error: LoadError) -> Self {
        match error {
            LoadError::Misaligned => Self::Misaligned,
            LoadError::UnsupportedVersion(_) => Self::NewerModel,
            _ => Self::BadModel,
        }
    }
}

impl From<RunError> for Error {
    fn from(error: RunError) -> Self {
        match error {
            RunError::NoSuchLevel { .. } => Self::NoSuchLevel,
            RunError::WrongInputSize { .. } => Self::WrongInputSize,
            RunError::ArenaTooSmall { .. } => Self::ArenaTooSmall,
            RunError::ArenaMisaligned => Self::Misaligned,
            _ => Self::BadModel,
        }
    }
}

/// A value in memory that C owns, and may have left zeroed or never filled in.
#[repr(C)]
pub struct Opaque<T> {
    mark: u32,
    value: MaybeUninit<T>,
}

const FILLED: u32 = u32::from_le_bytes(*b"NSTL");

impl<T> Opaque<T> {
    const EMPTY: Self = Self { mark: 0, value: MaybeUninit::uninit() };

    fn new(value: T) -> Self {
        Self { mark: FILLED, value: MaybeUninit::new(value) }
    }

    fn get(&self) -> Result<&T, Error> {
        // SAFETY: only `new` sets the mark.
        (self.mark == FILLED)
            .then(|| unsafe { self.value.assume_init_ref() })
            .ok_or(Error::NotLoaded)
    }
}

type CModel = Opaque<Model<'static>>;

#[repr(C)]
pub struct COutputs {
    values: *const i16,
    count: usize,
    top1: u32,
    scale: f32,
    level: u32,
    outputs: Opaque<Outputs<'static>>,
}

const _: () = assert!(size_of::<CModel>() <= 32 * 4 && align_of::<CModel>() == 4);
const _: () = assert!(size_of::<COutputs>() <= 16 * 4 && align_of::<COutputs>() == 4);

impl COutputs {
    const EMPTY: Self = Self {
        values: ptr::null(),
        count: 0,
        top1: 0,
        scale: 0.0,
        level: 0,
        outputs: Opaque::EMPTY,
    };

    fn new(level: usize, outputs: Outputs<'static>) -> Self {
        Self {
            values: outputs.values().as_ptr(),
            count: outputs.values().len(),
            top1: outputs.top1() as u32,
            scale: outputs.tensors().next().map_or(0.0, |tensor| tensor.scale),
            level: level as u32,
            outputs: Opaque::new(outputs),
        }
    }
}

fn loaded(model: Option<&CModel>) -> Result<&Model<'static>, Error> {
    model.ok_or(Error::NullPointer)?.get()
}

fn for_task(model: Option<&CModel>, task: Task) -> Result<&Model<'static>, Error> {
    Some(loaded(model)?).filter(|model| model.task() == task).ok_or(Error::WrongTask)
}

/// Stores the result of `work`, or `empty` if it fails, and gives the status.
fn answer<T>(
    place: Option<&mut MaybeUninit<T>>,
    empty: T,
    work: impl FnOnce() -> Result<T, Error>,
) -> c_int {
    let Some(place) = place else { return Error::NullPointer as c_int };
    let place = place.write(empty);
    work().map(|value| *place = value).map_or_else(|error| error as c_int, |()| 0)
}

unsafe fn readable(start: *const u8, length: usize) -> Result<&'static [u8], Error> {
    // SAFETY: the caller vouches for the range.
    unsafe { ptr::slice_from_raw_parts(start, length).as_ref() }.ok_or(Error::NullPointer)
}

/// `length` items at `start`, which must share no byte with `read`.
unsafe fn writable<T, U>(
    start: *mut T,
    length: usize,
    read: &[U],
) -> Result<&'static mut [T], Error> {
    let (end, read) = (start.wrapping_add(length), read.as_ptr_range());
    if !start.is_null() && start.addr() < read.end.addr() && read.start.addr() < end.addr() {
        return Err(Error::Overlap);
    }
    // SAFETY: the caller vouches for the range, and that nothing else uses it.
    unsafe { ptr::slice_from_raw_parts_mut(start, length).as_mut() }.ok_or(Error::NullPointer)
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn nestling_load(
    model: Option<&mut MaybeUninit<CModel>>,
    file: *const u8,
    file_bytes: usize,
) -> c_int {
    // SAFETY: the caller keeps the file in place for as long as it uses the model.
    let file = unsafe { readable(file, file_bytes) };
    answer(model, Opaque::EMPTY, || Ok(Opaque::new(Model::load(file?)?)))
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn nestling_run(
    model: Option<&CModel>,
    level: usize,
    pixels: *const u8,
    pixel_bytes: usize,
    arena: *mut u8,
    arena_bytes: usize,
    outputs: Option<&mut MaybeUninit<COutputs>>,
) -> c_int {
    answer(outputs, COutputs::EMPTY, || {
        // SAFETY: the caller gives this many pixels.
        let pixels = unsafe { readable(pixels, pixel_bytes) }?;
        // SAFETY: the caller lends an arena of this size.
        let arena = unsafe { writable(arena, arena_bytes, pixels) }?;
        Ok(COutputs::new(level, loaded(model)?.run(level, pixels, arena)?))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn nestling_run_cascade(
    model: Option<&CModel>,
    pixels: *const u8,
    pixel_bytes: usize,
    arena: *mut u8,
    arena_bytes: usize,
    outputs: Option<&mut MaybeUninit<COutputs>>,
) -> c_int {
    answer(outputs, COutputs::EMPTY, || {
        // SAFETY: the caller gives this many pixels.
        let pixels = unsafe { readable(pixels, pixel_bytes) }?;
        // SAFETY: the caller lends an arena of this size.
        let arena = unsafe { writable(arena, arena_bytes, pixels) }?;
        let cascade = for_task(model, Task::Classification)?.run_cascade(pixels, arena)?;
        Ok(COutputs::new(cascade.level, cascade.outputs))
    })
}

#[unsafe(no_mangle)]
pub unsafe extern "C" fn nestling_detect(
    model: Option<&CModel>,
    outputs: Option<&COutputs>,
    score: f32,
    overlap: f32,
    detections: *mut MaybeUninit<Detection>,
    capacity: usize,
    count: Option<&mut MaybeUninit<usize>>,
) -> c_int {
    answer(count, 0, || {
        let model = for_task(model, Task::Detection)?;
        let outputs = outputs.ok_or(Error::NullPointer)?.outputs.get()?;
        // SAFETY: the caller gives room for this many.
        let room = unsafe { writable(detections, capacity, outputs.values()) }?;
        room.fill(MaybeUninit::new(Detection::default()));
        // SAFETY: each has just been written.
        let room = unsafe { room.assume_init_mut() };
        Ok(model.detect(outputs, Thresholds { score, overlap }, room).len())
    })
}

#[unsafe(no_mangle)]
pub extern "C" fn nestling_level_within(
    model: Option<&CModel>,
    deadline_us: u32,
    timed_level: usize,
    timed_us: u32,
) -> i32 {
    let time = |microseconds: u32| Duration::from_micros(microseconds.into());
    let level = loaded(model).ok().and_then(|model| {
        let speed = Speed::measured(model.levels().nth(timed_level)?, time(timed_us));
        model.level_within(time(deadline_us), speed)
    });
    level.map_or(-1, |level| level as i32)
}

macro_rules! sizes {
    ($($name:ident = $size:expr;)*) => {$(
        #[unsafe(no_mangle)]
        pub extern "C" fn $name(model: Option<&CModel>) -> usize {
            loaded(model).map_or(0, $size)
        }
    )*};
}

sizes! {
    nestling_input_height = |model| model.input().height;
    nestling_input_width = |model| model.input().width;
    nestling_input_channels = |model| model.input().channels;
    nestling_input_resize = |model| model.resize() as usize;
    nestling_task = |model| model.task() as usize;
    nestling_level_count = Model::level_count;
    nestling_class_count = Model::class_count;
    nestling_arena_bytes = Model::arena_bytes;
}

#[unsafe(no_mangle)]
pub extern "C" fn nestling_class_name(model: Option<&CModel>, class: usize) -> *const c_char {
    // In the file, a zero byte follows each name.
    let name = loaded(model).ok().and_then(|model| model.class_names().nth(class));
    name.map_or(ptr::null(), |name| name.as_ptr().cast())
}

#[unsafe(no_mangle)]
pub extern "C" fn nestling_status_text(status: c_int) -> *const c_char {
    // In the order of `Error`.
    let texts = [
        c"no error",
        c"a pointer is null",
        c"the model file and the arena must each start at a multiple of 4 bytes",
        c"the model file is damaged, cut short or not a model",
        c"the model file is of a version that this library does not read",
        c"the model is not loaded, or has not been run",
        c"the model has no such level",
        c"the image is not of the model's input size",
        c"the arena is too small",
        c"a classifier was used as a detector, or a detector as a classifier",
        c"the pixels lie in the arena, or the detections on the outputs",
    ];
    texts.get(status as usize).unwrap_or(&c"unknown status").as_ptr()
}

// On a Cortex-M4 `f32::max` and `min` become calls to libm, which many firmwares do not link. These
// stand in for it, under local symbols, so that one which does link it meets no clash.
global_asm!(".thumb_set fmaxf, {}", ".thumb_set fminf, {}", sym greater, sym lesser);

extern "C" fn greater(a: f32, b: f32) -> f32 {
    if a > b || b.is_nan() { a } else { b }
}

extern "C" fn lesser(a: f32, b: f32) -> f32 {
    if a < b || b.is_nan() { a } else { b }
}

// Link-time optimisation makes this local to the library, so it clashes with no other. Nothing
// should reach it; if anything does, the firmware's own fault handler takes over.
#[panic_handler]
fn panic(_: &core::panic::PanicInfo) -> ! {
    // SAFETY: it only traps.
    unsafe { asm!("udf #0", options(noreturn, nomem, nostack)) }
}
