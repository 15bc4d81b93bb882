//! Prints the inference tables of docs/benchmarks.md, from seeded models on the emulated board.

mod emulator;

use emulator::Result;
use nestling_api::board::grouped;
use nestling_compiler::graph::{Graph, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::{arch, seeded_file};
use nestling_runtime::{Buffer, Model};

const SPARSITIES: [f64; 3] = [0.7, 0.8, 0.9];

/// Architecture, width, classes, dense CMSIS-NN's instructions, and the paper's nested KiB.
const NETWORKS: [(&str, f64, usize, u64, usize); 8] = [
    ("resnet9", 0.25, 100, 36_208_920, 68),
    ("resnet9", 0.5, 100, 129_795_240, 260),
    ("resnet9", 0.75, 100, 282_229_840, 576),
    ("resnet9", 1.0, 100, 493_403_400, 1016),
    ("mobilenetv1", 0.25, 10, 10_367_040, 108),
    ("mobilenetv1", 0.5, 10, 28_763_640, 387),
    ("mobilenetv1", 0.75, 10, 56_250_720, 839),
    ("mobilenetv1", 1.0, 10, 92_116_080, 1464),
];

/// Width, and the paper's nested kB.
const DETECTORS: [(f64, usize); 2] = [(0.35, 334), (0.5, 514)];

fn main() -> Result<()> {
    let mut speed = vec![
        "| network | CMSIS-NN, dense | dense | 70 % | 80 % | 90 % | cost of nesting |".to_owned(),
        "|---|---|---|---|---|---|---|".to_owned(),
    ];
    let mut size = vec![
        "| network | file | the paper's | output channels | excess a channel | arena |".to_owned(),
        "|---|---|---|---|---|---|".to_owned(),
    ];
    let classifiers = NETWORKS.map(|(name, width, classes, baseline, kib)| {
        (name, width, 32, classes, Some(baseline), kib * 1024)
    });
    let detectors =
        DETECTORS.map(|(width, kb)| ("ssd-mobilenetv2", width, 160, 10, None, kb * 1000));
    for (name, width, side, classes, baseline, paper) in classifiers.into_iter().chain(detectors) {
        let graph = arch::build(name, width, Shape::new(side, side, 3), classes)?;
        let (file, nested) = run(&graph, &SPARSITIES)?;
        speed.push(format!("| {name} {width} | {} |", speed_cells(&graph, &nested, baseline)?));
        size.push(format!("| {name} {width} | {} |", size_cells(&graph, &file, paper)?));
    }
    println!("{}\n\n{}", speed.join("\n"), size.join("\n"));
    Ok(())
}

/// The model file, and each level's instructions.
fn run(graph: &Graph, sparsities: &[f64]) -> Result<(Buffer, Vec<u64>)> {
    let file = seeded_file(graph.clone(), sparsities, Block::PAIR, 0)?;
    let levels = emulator::count(&file, graph.input)?;
    Ok((Buffer::from(&file[..]), levels.iter().map(|level| level.total.median).collect()))
}

fn speed_cells(graph: &Graph, nested: &[u64], baseline: Option<u64>) -> Result<String> {
    let alone = |sparsity| run(graph, &[sparsity]).map(|(_, counts)| counts[0]);
    let cell = |count: u64| match baseline {
        Some(baseline) => format!("{} ({:.1}×)", grouped(count), baseline as f64 / count as f64),
        None => grouped(count),
    };
    let mut cells = vec![baseline.map(grouped).unwrap_or_default(), cell(alone(0.0)?)];
    let mut nesting = f64::MIN;
    for (&count, sparsity) in nested.iter().zip(SPARSITIES) {
        nesting = nesting.max(count as f64 / alone(sparsity)? as f64 - 1.0);
        cells.push(cell(count));
    }
    Ok(format!("{} | {:.1} %", cells.join(" | "), 100.0 * nesting))
}

fn size_cells(graph: &Graph, file: &[u8], paper: usize) -> Result<String> {
    let matrices = graph.nodes.iter().filter_map(|node| graph.matrix(node));
    let channels: usize = matrices.map(|matrix| matrix.rows).sum();
    let excess = (file.len() as f64 - paper as f64) / channels as f64;
    let number = |number: usize| grouped(number as u64);
    let cells = [
        number(file.len()),
        number(paper),
        number(channels),
        format!("{excess:+.1}"),
        number(Model::load(file)?.arena_bytes()),
    ];
    Ok(cells.join(" | "))
}
