//! Counts each layer's instructions on the emulated board. For tuning kernels, this builds much
//! sooner than `nestling bench inference` does.
//!
//! ```text
//! cargo run -p nestling-device-agent --no-default-features --example layers -- \
//!     ARCH WIDTH CLASSES INPUT-SIDE SPARSITY...
//! ```

use std::error::Error;

use nestling_api::board::{Board, DEFAULT_BOARD};
use nestling_compiler::graph::Shape;
use nestling_compiler::mask::Block;
use nestling_compiler::{arch, seeded_file, seeded_images};
use nestling_device_agent::{Candidate, Firmware, Options, Supervisor, measure, open};

fn main() -> Result<(), Box<dyn Error>> {
    let arguments: Vec<String> = std::env::args().collect();
    let [_, name, width, classes, side, sparsities @ ..] = &arguments[..] else {
        return Err("expected ARCH WIDTH CLASSES INPUT-SIDE SPARSITY...".into());
    };
    let sparsities = sparsities.iter().map(|text| text.parse()).collect::<Result<Vec<_>, _>>()?;
    let input = Shape::new(side.parse()?, side.parse()?, 3);
    let graph = arch::build(name, width.parse()?, input, classes.parse()?)?;
    let model = seeded_file(graph, &sparsities, Block::PAIR, 0)?;

    let board = Board::named(DEFAULT_BOARD).ok_or("no such board")?.without_limits();
    let (firmware, samples) = (Firmware::built_in(&board)?, seeded_images(input, 1, 0).concat());
    let candidate = Candidate { firmware: &firmware, model: &model, samples: &samples };
    let report = measure(&mut *open(&Options::new(&board))?, candidate, Supervisor::default())?;

    for (index, layer) in report.levels[0].layers.iter().enumerate() {
        let counts = report.levels.iter().map(|level| level.layers[index].count.median);
        print_row(&layer.name, counts);
    }
    print_row("total", report.levels.iter().map(|level| level.total.median));
    print_row("stack bytes", report.levels.iter().map(|level| level.stack_bytes));
    print_row("file bytes", [model.len() as u64]);
    print_row("peak RAM bytes", [report.peak_ram_bytes]);
    Ok(())
}

fn print_row(name: &str, counts: impl IntoIterator<Item = u64>) {
    let counts: String = counts.into_iter().map(|count| format!("{count:12}")).collect();
    println!("{name:20}{counts}");
}
