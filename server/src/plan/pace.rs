//! From predicted instructions to time on a board.
//!
//! The cost model counts instructions, as an emulator does. What those take on hardware depends on
//! its caches and wait states, so it is learnt from the models that the board has measured.

use std::collections::BTreeMap;

use nestling_api::board::{Board, Source};

use crate::error::Result;
use crate::store::{Db, models};

const RECENT_MODELS: u32 = 5;

/// By board, the most cycles that a recent model took for each predicted instruction.
#[derive(Clone)]
pub struct Paces(BTreeMap<&'static str, f64>);

impl Paces {
    pub async fn load(db: &mut Db) -> Result<Self> {
        let mut paces = BTreeMap::new();
        for board in Board::all().iter().filter(|board| board.source() == Source::Hardware) {
            let levels = models::predicted_and_measured(db, &board.name, RECENT_MODELS).await?;
            let each = levels.iter().map(|&(predicted, cycles)| cycles as f64 / predicted as f64);
            paces.extend(each.reduce(f64::max).map(|pace| (board.name.as_str(), pace)));
        }
        Ok(Self(paces))
    }

    pub fn milliseconds(&self, board: &Board, instructions: u64) -> f64 {
        board.milliseconds(instructions) * self.0.get(board.name.as_str()).unwrap_or(&1.0)
    }
}
