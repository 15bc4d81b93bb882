//! The agent against QEMU, and against probe-rs on a simulated probe.

mod elf;
mod emulated;
#[cfg(feature = "probe")]
mod hardware;
#[cfg(feature = "probe")]
mod simulated;

use std::time::Duration;

use nestling_api::board::Board;
use nestling_api::measurement::MeasurementReport;
use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::{arch, seeded_file, seeded_images};
use nestling_device_agent::{
    Candidate, Device, Firmware, Options, Result, Supervisor, measure, open,
};

/// A model with seeded weights, and images for it.
struct Workload {
    model: Vec<u8>,
    samples: Vec<u8>,
}

impl Workload {
    fn new(name: &str, width: f64, input: Shape, sparsities: &[f64], seed: u64) -> Self {
        let graph = arch::build(name, width, input, 10).unwrap();
        let model = seeded_file(graph, sparsities, Block::PAIR, seed).unwrap();
        Self { model, samples: seeded_images(input, 2, seed).concat() }
    }

    fn tiny(seed: u64) -> Self {
        Self::new("resnet9", 0.125, Shape::new(12, 12, 3), &[0.5, 0.9], seed)
    }

    fn on(&self, device: &mut dyn Device, firmware: &Firmware) -> Result<MeasurementReport> {
        self.supervised(device, firmware, Supervisor::default())
    }

    fn supervised(
        &self,
        device: &mut dyn Device,
        firmware: &Firmware,
        supervisor: Supervisor,
    ) -> Result<MeasurementReport> {
        let candidate = Candidate { firmware, model: &self.model, samples: &self.samples };
        measure(device, candidate, supervisor)
    }

    fn emulated(&self, name: &str) -> Result<MeasurementReport> {
        self.on(&mut *emulator(name), &Firmware::built_in(board(name)).unwrap())
    }
}

fn board(name: &str) -> &'static Board {
    Board::named(name).unwrap()
}

fn emulator(name: &str) -> Box<dyn Device> {
    open(&Options::new(board(name))).unwrap()
}

/// Gives up on a hang soon, yet not so soon that a busy machine looks like one.
fn impatient() -> Supervisor<'static> {
    Supervisor { timeout: Duration::from_secs(4), ..Supervisor::default() }
}

/// Checks that the message for a person names the cause, and then a cure.
#[track_caller]
fn assert_explained(error: &nestling_device_agent::Error, cause: &str, cure: &str) {
    let message = error.explained();
    let (first, second) = message.split_once("\nhelp: ").unwrap();
    assert!(first.contains(cause) && second.contains(cure), "{message}");
}
