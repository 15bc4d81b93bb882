//! Fits the cost model's rates to untrained networks on the emulated board, and writes them to the
//! file that is its argument. `tests/it/cost.rs` checks them on other networks.

mod emulator;

use std::collections::BTreeMap;

use emulator::Result;
use nestling_compiler::cost::{Rates, work};
use nestling_compiler::graph::{Conv, Graph, IMAGE, Post, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::{arch, seeded_file};
use nestling_runtime::{Buffer, Model};

/// Architecture, width, classes, and the input's height, width and channels.
const NETWORKS: [(&str, f64, usize, [usize; 3]); 11] = [
    ("mobilenetv1", 0.125, 2, [12, 12, 3]),
    ("mobilenetv1", 0.3, 30, [16, 16, 1]),
    ("mobilenetv1", 0.4, 5, [32, 32, 3]),
    ("mobilenetv1", 0.2, 4, [44, 54, 1]),
    ("mobilenetv1", 0.1, 4, [64, 72, 3]),
    ("resnet9", 0.1, 3, [13, 18, 1]),
    ("resnet9", 0.2, 40, [32, 32, 3]),
    ("resnet9", 0.06, 7, [48, 42, 3]),
    ("resnet9", 0.45, 7, [16, 16, 3]),
    ("ssd-mobilenetv2", 0.2, 2, [128, 144, 1]),
    ("ssd-mobilenetv2", 0.3, 14, [70, 90, 3]),
];
const LEVELS: [&[f64]; 2] = [&[0.0], &[0.4, 0.75, 0.93, 0.98]];
const SWEEPS: usize = 20_000;

/// One layer's counts, each as a share of its measured instructions.
type Sample = BTreeMap<&'static str, f64>;

fn main() -> Result<()> {
    let path = std::env::args().nth(1).ok_or("expected the file to write")?;
    let mut graphs = vec![unusual_windows()];
    for (name, width, classes, [height, across, channels]) in NETWORKS {
        graphs.push(arch::build(name, width, Shape::new(height, across, channels), classes)?);
    }
    let mut samples = Vec::new();
    for (graph, sparsities) in graphs.iter().flat_map(|graph| LEVELS.map(|each| (graph, each))) {
        samples.extend(measure(graph, sparsities)?);
    }
    let rates = fit(&samples);
    let error = |sample: &Sample| {
        (sample.iter().map(|(&name, count)| count * rates[name]).sum::<f64>() - 1.0).abs()
    };
    let mean = samples.iter().map(error).sum::<f64>() / samples.len() as f64;
    println!("{} layers and levels, off by {:.1} % on average", samples.len(), 100.0 * mean);
    Ok(std::fs::write(path, serde_json::to_string_pretty(&rates)? + "\n")?)
}

/// Depthwise windows that no architecture has.
fn unusual_windows() -> Graph {
    let mut graph = Graph::new(Shape::new(20, 20, 3));
    let x = graph.conv("stem", IMAGE, 8, Conv::new(3, 1));
    let x = graph.conv("dw1", x, 8, Conv { kernel: 5, padding: 2, ..Conv::depthwise(1) });
    let x = graph.conv("dw2", x, 8, Conv { kernel: 5, padding: 2, ..Conv::depthwise(3) });
    graph.outputs = vec![graph.conv("fc", x, 2, Conv::linear(Post::Bias))];
    graph
}

fn measure(graph: &Graph, sparsities: &[f64]) -> Result<Vec<Sample>> {
    let file = Buffer::from(&seeded_file(graph.clone(), sparsities, Block::PAIR, 0)?[..]);
    let (model, mut samples) = (Model::load(&file)?, Vec::new());
    for (level, timing) in emulator::count(&file, graph.input)?.iter().enumerate() {
        for (work, layer) in work(&model, level).iter().zip(&timing.layers) {
            let mut sample = Sample::new();
            for (name, count) in work.counts() {
                *sample.entry(name).or_default() += count / layer.count.median as f64;
            }
            samples.push(sample);
        }
    }
    Ok(samples)
}

/// The rates, none negative, with the least squared relative error: coordinate descent on the
/// normal equations.
fn fit(samples: &[Sample]) -> Rates {
    let mut names: Vec<&str> = samples.iter().flat_map(|sample| sample.keys().copied()).collect();
    names.sort_unstable();
    names.dedup();
    let column = |name: &&str| -> Vec<f64> {
        samples.iter().map(|sample| sample.get(name).copied().unwrap_or(0.0)).collect()
    };
    let columns: Vec<Vec<f64>> = names.iter().map(column).collect();
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let products = |a: &Vec<f64>| -> Vec<f64> { columns.iter().map(|b| dot(a, b)).collect() };
    let gram: Vec<Vec<f64>> = columns.iter().map(products).collect();
    let targets: Vec<f64> = columns.iter().map(|column| column.iter().sum()).collect();

    let mut rates = vec![0.0; names.len()];
    for index in (0..SWEEPS).flat_map(|_| 0..names.len()) {
        let step = (targets[index] - dot(&gram[index], &rates)) / gram[index][index];
        rates[index] = (rates[index] + step).max(0.0);
    }
    let rounded = rates.iter().map(|rate| (rate * 100.0).round() / 100.0);
    names.into_iter().map(str::to_owned).zip(rounded).collect()
}
