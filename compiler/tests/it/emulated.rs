//! The DSP kernels, on an emulated Cortex-M7, give the same bits as their portable twins on the host.

use nestling_api::board::Board;
use nestling_compiler::graph::{Activation, Conv, Graph, IMAGE, Post, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::{arch, seeded_file, seeded_images};
use nestling_device_agent::{Candidate, Device, Firmware, Options, Supervisor, measure, open};
use nestling_runtime::{Buffer, Model};

use crate::networks::{SPARSITIES, fused_file, random_file, test_images};

pub struct Bench {
    device: Box<dyn Device>,
    firmware: Firmware,
}

impl Bench {
    pub fn new() -> Self {
        let board = Board::named("emulated").unwrap();
        let firmware = Firmware::built_in(board).unwrap();
        Self { device: open(&Options::new(board)).unwrap(), firmware }
    }

    fn run(&mut self, case: &str, file: &[u8]) {
        self.count(
            case,
            file,
            &test_images(&Model::load(&Buffer::from(file)).unwrap(), 0).concat(),
        );
    }

    /// Each level's instructions. `measure` fails at the first output that is not the host's.
    pub fn count(&mut self, case: &str, file: &[u8], samples: &[u8]) -> Vec<u64> {
        let candidate = Candidate { firmware: &self.firmware, model: file, samples };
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
    (0..seeds).for_each(|seed| bench.run(&format!("seed {seed}"), &random_file(seed)));
}

#[test]
fn every_small_depthwise_plane_gives_the_hosts_bits() {
    let mut bench = Bench::new();
    for (side, stride) in (1..=10).chain([12, 16]).flat_map(|side| [(side, 1), (side, 2)]) {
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

#[test]
fn blocks_that_are_fused_over_rows_give_the_hosts_bits() {
    let mut bench = Bench::new();
    (0..8).for_each(|seed| bench.run(&format!("seed {seed}"), &fused_file(seed)));
}

/// The board refuses a model that does not fit the Nucleo's flash and RAM.
#[test]
fn full_size_networks_fit_the_board_and_give_the_hosts_bits() {
    let mut bench = Bench::new();
    for (name, width, classes, side) in
        [("mobilenetv1", 1.0, 10, 32), ("resnet9", 1.0, 100, 32), ("ssd-mobilenetv2", 0.5, 10, 160)]
    {
        let input = Shape::new(side, side, 3);
        let graph = arch::build(name, width, input, classes).unwrap();
        let file = seeded_file(graph, &SPARSITIES, Block::PAIR, 0).unwrap();
        let counts = bench.count(name, &file, &seeded_images(input, 1, 3)[0]);
        assert!(counts.is_sorted_by(|a, b| a > b), "{name} takes {counts:?}");
    }
}
