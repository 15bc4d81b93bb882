//! One measurement: flash, check the board's state and the outputs, and time every level.

use nestling_api::Hash;
use nestling_api::board::{Board, Source};
use nestling_api::measurement::{
    DeviceIdentity, LayerTiming, LevelTiming, MeasurementReport, Spread,
};
use nestling_runtime::format::Record;
use nestling_runtime::mailbox::{MAX_DETECTIONS, flag};
use nestling_runtime::{Buffer, Detection, Model, Task, Thresholds};

use crate::mailbox::{Conversation, Status};
use crate::{Device, Error, Firmware, Result, Supervisor};

/// Samples past this many are not used.
const MAX_SAMPLES: usize = 8;
/// How often hardware runs each sample. An emulator's counts repeat exactly, so it runs each once.
const HARDWARE_REPEATS: usize = 3;

/// Decoding and suppressing a detector's boxes is reported as a last layer of this name.
const BOXES: &str = "boxes";

/// What is to be measured.
#[derive(Clone, Copy)]
pub struct Candidate<'a> {
    pub firmware: &'a Firmware,
    /// The model file.
    pub model: &'a [u8],
    /// Raw pixels at the model's input size, one image after another.
    pub samples: &'a [u8],
}

/// Times every level. There is a report only if every output equalled the host's, bit for bit.
pub fn measure(
    device: &mut dyn Device,
    candidate: Candidate,
    supervisor: Supervisor,
) -> Result<MeasurementReport> {
    let Candidate { firmware, model: file, samples } = candidate;
    let board = device.board().clone();
    let aligned = Buffer::from(file);
    let model = Model::load(&aligned).map_err(|error| Error::InvalidModel(error.to_string()))?;
    let each = model.input().elements();
    if samples.is_empty() || !samples.len().is_multiple_of(each) {
        return Err(Error::InvalidSamples { bytes: samples.len(), each });
    }
    let samples: Vec<&[u8]> = samples.chunks(each).take(MAX_SAMPLES).collect();
    let model_ram = (model.arena_bytes() + each) as u64;
    board.check_fit(file.len() as u64, model_ram)?;

    device.flash(board.flash.address, firmware.image())?;
    device.flash(board.flash.firmware_end(), file)?;
    let (description, serial) = (device.description(), device.serial());
    let (mut talk, status) = Conversation::start(device, firmware.mailbox_address(), supervisor)?;
    check_state(&board, &status)?;
    talk.load(file.len())?;
    let levels = (0..model.level_count())
        .inspect(|&level| (supervisor.progress)(level, model.level_count()))
        .map(|level| time_level(&mut talk, board.source(), &model, level, &samples))
        .collect::<Result<Vec<_>>>()?;

    let firmware = firmware.identity();
    let stack_bytes = levels.iter().map(|level| level.stack_bytes).max().unwrap_or(0);
    Ok(MeasurementReport {
        source: board.source(),
        device: DeviceIdentity {
            description,
            serial,
            clock_hz: (board.source() == Source::Hardware).then_some(status.clock_hz),
            instruction_cache: status.flags & flag::INSTRUCTION_CACHE != 0,
            data_cache: status.flags & flag::DATA_CACHE != 0,
        },
        board: board.name,
        model_sha256: Hash::of(file).to_string(),
        flash_bytes: firmware.flash_bytes + file.len() as u64,
        peak_ram_bytes: model_ram + firmware.ram_bytes + stack_bytes,
        firmware,
        levels,
    })
}

/// Refuses a board whose times would not be those of the board described.
pub(crate) fn check_state(board: &Board, status: &Status) -> Result<()> {
    if board.source() == Source::Hardware && status.clock_hz != board.clock_hz {
        return Err(Error::WrongClock { found: status.clock_hz, expected: board.clock_hz });
    }
    let parts = [
        ("cycle counter", flag::COUNTER, true),
        ("instruction cache", flag::INSTRUCTION_CACHE, board.caches),
        ("data cache", flag::DATA_CACHE, board.caches),
    ];
    let off = parts.into_iter().find(|&(_, bit, needed)| needed && status.flags & bit == 0);
    off.map_or(Ok(()), |(part, ..)| Err(Error::Off(part)))
}

fn time_level(
    talk: &mut Conversation,
    source: Source,
    model: &Model,
    level: usize,
    samples: &[&[u8]],
) -> Result<LevelTiming> {
    let repeats = if source == Source::Hardware { HARDWARE_REPEATS } else { 1 };
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let mut names: Vec<&str> = model.layers().map(|layer| layer.name()).collect();
    names.extend((model.task() == Task::Detection).then_some(BOXES));
    let (mut runs, mut profiles) = (Vec::new(), Vec::new());
    for (sample, pixels) in samples.iter().enumerate() {
        let expected = model.run(level, pixels, &mut arena);
        let expected = expected.map_err(|error| Error::InvalidModel(error.to_string()))?;
        let mut room = [Detection::default(); MAX_DETECTIONS];
        let boxes = model.detect(&expected, Thresholds::default(), &mut room);
        let boxes: Vec<u8> = boxes.iter().flat_map(Record::bytes).copied().collect();
        let expected = expected.values();
        talk.write_input(pixels)?;
        if sample == 0 && source == Source::Hardware {
            // Warms the caches and the branch predictor.
            talk.run(level)?;
        }
        for _ in 0..repeats {
            let run = talk.run(level)?;
            let found = talk.read_output(expected.len())?;
            if let Some(index) = found.iter().zip(expected).position(|(it, due)| it != due) {
                let (device, host) = (found[index], expected[index]);
                return Err(Error::WrongOutputs { level, sample, index, device, host });
            }
            if run.boxes != boxes {
                return Err(Error::WrongBoxes { level, sample });
            }
            runs.push(run);
        }
        profiles.push(talk.profile(level, names.len())?);
    }

    let spread = |counts: Vec<u64>| Spread::of(counts).expect("there is at least one sample");
    let layers = names.iter().enumerate().map(|(index, &name)| LayerTiming {
        name: name.to_owned(),
        count: spread(profiles.iter().map(|counts| counts[index]).collect()),
    });
    Ok(LevelTiming {
        runs: runs.len() as u32,
        total: spread(runs.iter().map(|run| run.count).collect()),
        layers: layers.collect(),
        stack_bytes: runs.iter().map(|run| run.stack_bytes).max().unwrap_or(0).into(),
    })
}
