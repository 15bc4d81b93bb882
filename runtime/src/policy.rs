//! Choosing a level at run time: by the time available, or by how sure a cheap level is.

use core::time::Duration;

use crate::{Level, Model, Outputs, RunError};

/// How fast a board works through a level's [`cost`](Level::cost).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Speed {
    instructions: u32,
    time: Duration,
}

impl Speed {
    /// A guess: about the clock rate on a Cortex-M7, and two thirds of it on a Cortex-M4.
    pub fn instructions_per_second(instructions: u32) -> Self {
        Self { instructions, time: Duration::from_secs(1) }
    }

    /// From one timed run of any level. This takes in the board's memories and interrupts.
    pub fn measured(level: Level, time: Duration) -> Self {
        Self { instructions: level.cost, time }
    }

    fn meets(self, cost: u32, deadline: Duration) -> bool {
        u128::from(cost) * self.time.as_nanos()
            <= deadline.as_nanos() * u128::from(self.instructions)
    }
}

/// How a cascade ended.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Cascade<'a> {
    /// The level that answered.
    pub level: usize,
    pub outputs: Outputs<'a>,
    /// The sum of the costs of the levels that ran.
    pub cost: u64,
}

impl<'a> Model<'a> {
    /// The most accurate level that is expected to end within `deadline`, if any is.
    pub fn level_within(&self, deadline: Duration, speed: Speed) -> Option<usize> {
        self.levels.iter().position(|level| speed.meets(level.cost, deadline))
    }

    /// Runs a classifier's cheapest level, and a costlier one only while the answer is unsure: while
    /// its [`margin`](Outputs::margin) is below the [level's](Level::margin). Levels with an infinite
    /// margin are skipped, and level 0 always answers.
    pub fn run_cascade<'r>(
        &self,
        pixels: &[u8],
        arena: &'r mut [u8],
    ) -> Result<Cascade<'r>, RunError>
    where
        'a: 'r,
    {
        let (mut answering, mut cost) = (0, 0);
        for (index, level) in self.levels.iter().enumerate().rev() {
            if index > 0 && level.margin == f32::INFINITY {
                continue;
            }
            cost += u64::from(level.cost);
            if self.run(index, pixels, arena)?.margin() >= level.margin {
                answering = index;
                break;
            }
        }
        Ok(Cascade { level: answering, outputs: self.results(answering, arena), cost })
    }
}
