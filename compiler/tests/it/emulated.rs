//! The DSP kernels, on an emulated Cortex-M7, give the same bits as their portable twins on the host.

use nestling_api::board::Board;
use nestling_compiler::graph::{Activation, Conv, Graph, IMAGE, Post, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::seeded_file;
use nestling_device_agent::{Candidate, Device, Firmware, Options, Supervisor, measure, open};
use nestling_runtime::{Buffer, Model};

use crate::networks::{random_file, test_images};

struct Bench {
    device: Box<dyn Device>,
    firmware: Firmware,
}

impl Bench {
    fn new() -> Self {
        let board = Board::named("emulated").unwrap();
        let firmware = Firmware::built_in(board).unwrap();
        Self { device: open(&Options::new(board)).unwrap(), firmware }
    }

    /// Each level's instructions. `measure` fails at the first output that is not the host's.
    fn run(&mut self, case: &str, file: &[u8]) -> Vec<u64> {
        let samples = test_images(&Model::load(&Buffer::from(file)).unwrap(), 0).concat();
        let candidate = Candidate { firmware: &self.firmware, model: file, samples: &samples };
        let report = measure(&mut *self.device, candidate, Supervisor::default());
        let report = report.unwrap_or_else(|error| panic!("{case}: {error}"));
        report.levels.iter().map(|level| level.total.median).collect()
    }
}

/// `NESTLING_FUZZ_SEEDS` lengthens the run.
#[test]
fn random_networks_with_extreme_values_give_the_hosts_bits() {
    let seeds = std::env::var("NESTLING_FUZZ_SEEDS").map_or(120, |seeds| seeds.parse().unwrap());
    let mut bench = Bench::new();
    (0..seeds).for_each(|seed| drop(bench.run(&format!("seed {seed}"), &random_file(seed))));
}

#[test]
fn every_small_depthwise_plane_gives_the_hosts_bits() {
    let mut bench = Bench::new();
    for (side, stride) in (1..=10).chain([16]).flat_map(|side| [(side, 1), (side, 2)]) {
        for activation in [Activation::Relu, Activation::None] {
            let mut graph = Graph::new(Shape::new(side, side, 3));
            let x = graph.conv("stem", IMAGE, 5, Conv { activation, ..Conv::new(1, 1) });
            let x = graph.conv("dw", x, 5, Conv::depthwise(stride));
            graph.outputs = vec![graph.conv("fc", x, 3, Conv::linear(Post::Bias))];
            let file = seeded_file(graph, &[0.0], Block::PAIR, 0).unwrap();
            bench.run(&format!("{side}x{side} at stride {stride} after {activation:?}"), &file);
        }
    }
}
