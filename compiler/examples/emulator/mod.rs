//! Counts a model's instructions on the emulated Cortex-M7.

use std::error::Error;

use nestling_api::board::{Board, DEFAULT_BOARD};
use nestling_api::measurement::LevelTiming;
use nestling_compiler::graph::Shape;
use nestling_compiler::seeded_images;
use nestling_device_agent::{Candidate, Firmware, Options, Supervisor, measure, open};

pub type Result<T> = std::result::Result<T, Box<dyn Error>>;

/// The same steps as `nestling bench inference`, which takes much longer to build.
pub fn count(model: &[u8], input: Shape) -> Result<Vec<LevelTiming>> {
    let board = Board::named(DEFAULT_BOARD).ok_or("no such board")?.without_limits();
    let (firmware, samples) = (Firmware::built_in(&board)?, seeded_images(input, 1, 0).concat());
    let candidate = Candidate { firmware: &firmware, model, samples: &samples };
    Ok(measure(&mut *open(&Options::new(&board))?, candidate, Supervisor::default())?.levels)
}
