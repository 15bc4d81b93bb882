//! `nestling bench inference`

use anyhow::{Result, anyhow, ensure};
use nestling_api::board::{Board, DEFAULT_BOARD, Source, grouped};
use nestling_api::measurement::MeasurementReport;
use nestling_api::spec::Arch;
use nestling_compiler::graph::{Graph, Shape};
use nestling_compiler::mask::Block;
use nestling_compiler::{arch, footprint, seeded_file, seeded_images};
use nestling_device_agent::{Candidate, Firmware, Supervisor, measure, open};
use nestling_runtime::{Buffer, Model};
use serde::Serialize;

use super::agent;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// mobilenetv1, resnet9 or ssd-mobilenetv2.
    #[arg(long, default_value = "mobilenetv1")]
    arch: Arch,
    /// Scales every layer's channels.
    #[arg(long, default_value_t = 0.25, allow_negative_numbers = true)]
    width: f64,
    /// How many classes the network tells apart.
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..))]
    classes: u16,
    /// One for each level, rising.
    #[arg(long, value_delimiter = ',', default_value = "0.7,0.8,0.9")]
    sparsities: Vec<f64>,
    /// One level with every weight.
    #[arg(long, conflicts_with_all = ["sparsities", "block"])]
    dense: bool,
    /// The weights that are pruned together.
    #[arg(long, value_name = "ROWSxCOLUMNS", default_value = "1x2", value_parser = pair)]
    block: [usize; 2],
    /// By default 32x32, or 160x160 for a detector.
    #[arg(long, value_name = "HEIGHTxWIDTH", value_parser = pair)]
    input_size: Option<[usize; 2]>,
    /// The input's channels: 1 or 3.
    #[arg(long, default_value_t = 3)]
    channels: usize,
    /// Seeds the weights and the image.
    #[arg(long, default_value_t = 0)]
    seed: u64,
    /// The board to measure on. A real one is flashed.
    #[arg(long, default_value = DEFAULT_BOARD, value_parser = agent::board())]
    board: &'static Board,
    /// Which of several probes to use: a serial number, or VID:PID[:SERIAL].
    #[arg(long, value_name = "SELECTOR")]
    probe: Option<String>,
    /// Print JSON.
    #[arg(long)]
    json: bool,
}

#[derive(Serialize)]
struct Benchmark {
    arch: Arch,
    width: f64,
    classes: u16,
    /// Height, width and channels.
    input: [usize; 3],
    block: [usize; 2],
    seed: u64,
    board: String,
    source: Source,
    device: String,
    model_bytes: usize,
    /// The arena.
    ram_bytes: usize,
    /// With the input, the firmware's statics and the stack.
    peak_ram_bytes: u64,
    /// An emulator counts a model even if it does not fit.
    fits: bool,
    dense_macs: u64,
    /// What `estimated_ms` assumes.
    assumption: Option<String>,
    levels: Vec<Level>,
}

#[derive(Serialize)]
struct Level {
    sparsity: f64,
    macs: u64,
    #[serde(flatten)]
    count: Count,
    latency_ms: Option<f64>,
    estimated_ms: Option<f64>,
    layers: Vec<Layer>,
}

#[derive(Serialize)]
struct Layer {
    name: String,
    kind: &'static str,
    macs: u64,
    #[serde(flatten)]
    count: Count,
}

#[derive(Clone, Copy, Serialize)]
#[serde(rename_all = "lowercase")]
enum Count {
    Instructions(u64),
    Cycles(u64),
}

pub fn run(args: Args) -> Result<()> {
    let sparsities = if args.dense { &[0.0] } else { &args.sparsities[..] };
    ensure!(
        sparsities.iter().all(|sparsity| (0.0..1.0).contains(sparsity))
            && sparsities.is_sorted_by(|a, b| a < b),
        "sparsities must rise, from 0 to below 1\nhelp: write them as --sparsities 0.7,0.8,0.9"
    );
    let (graph, block) = (graph(&args)?, Block { rows: args.block[0], columns: args.block[1] });
    let (input, dense_macs) = (graph.input, graph.dense_macs());
    let board = args.board.without_limits();
    let options = agent::options(&board, args.probe.clone())?;
    let explain = |error: nestling_device_agent::Error| anyhow!(error.explained());

    // Before the weights are made, which takes long for a network that is far too big.
    let size = footprint(&graph, sparsities, block)?;
    let (flash, ram) = (size.model_bytes as u64, (size.arena_bytes + input.elements()) as u64);
    if board.check_fit(flash, ram).is_err() {
        args.board.check_fit(flash, ram).map_err(|error| explain(error.into()))?;
    }
    let mut device = open(&options).map_err(explain)?;
    let file = Buffer::from(&seeded_file(graph, sparsities, block, args.seed)?[..]);
    let firmware = Firmware::built_in(&board).map_err(explain)?;
    let samples = seeded_images(input, 1, args.seed).concat();
    let candidate = Candidate { firmware: &firmware, model: &file, samples: &samples };
    let report = measure(&mut *device, candidate, Supervisor::default()).map_err(explain)?;

    let model = Model::load(&file).map_err(|error| anyhow!("{error}"))?;
    let ram = model.arena_bytes() + input.elements();
    let fit = args.board.check_fit(file.len() as u64, ram as u64);
    let benchmark = Benchmark {
        arch: args.arch,
        width: args.width,
        classes: args.classes,
        input: [input.height, input.width, input.channels],
        block: args.block,
        seed: args.seed,
        model_bytes: file.len(),
        ram_bytes: model.arena_bytes(),
        peak_ram_bytes: report.peak_ram_bytes,
        fits: fit.is_ok(),
        dense_macs,
        assumption: board.assumption(),
        levels: levels(&board, &model, &report),
        source: report.source,
        board: report.board,
        device: report.device.description,
    };
    if args.json {
        return output::json(&benchmark);
    }
    output::say(describe(&benchmark))?;
    fit.or_else(|error| output::say(format!("\nIt does not fit: {error}.")))
}

fn graph(args: &Args) -> Result<Graph> {
    ensure!(args.width > 0.0 && args.width <= 4.0, "--width must be above 0 and at most 4");
    ensure!(matches!(args.channels, 1 | 3), "--channels must be 1 or 3");
    let side = if args.arch == Arch::SsdMobileNetV2 { 160 } else { 32 };
    let [height, width] = args.input_size.unwrap_or([side; 2]);
    let input = Shape::new(height, width, args.channels);
    Ok(arch::build(args.arch.as_str(), args.width, input, args.classes.into())?)
}

fn levels(board: &Board, model: &Model, report: &MeasurementReport) -> Vec<Level> {
    let hardware = report.source == Source::Hardware;
    let count = if hardware { Count::Cycles } else { Count::Instructions };
    let levels = model.levels().zip(&report.levels).enumerate().map(|(index, (level, timing))| {
        let milliseconds = board.milliseconds(timing.total.median);
        let kinds = model.layers().map(|layer| (layer.kind().name(), layer.macs(index)));
        // A detector's last count is for decoding and suppressing its boxes.
        let kinds = kinds.chain([("suppression", 0)]);
        let layers = kinds.zip(&timing.layers).map(|((kind, macs), timing)| Layer {
            name: timing.name.clone(),
            kind,
            macs,
            count: count(timing.count.median),
        });
        Level {
            sparsity: level.sparsity,
            macs: model.macs(index),
            count: count(timing.total.median),
            latency_ms: hardware.then_some(milliseconds),
            estimated_ms: (!hardware).then_some(milliseconds),
            layers: layers.collect(),
        }
    });
    levels.collect()
}

/// A row for each layer. Each level has two columns: the count, and the count for each MAC kept.
fn describe(benchmark: &Benchmark) -> String {
    let Benchmark { arch, width, classes, input, board, device, levels, .. } = benchmark;
    let cells = |(Count::Instructions(count) | Count::Cycles(count)): Count, macs: u64| {
        let each = (macs > 0).then(|| format!("{:.2}", count as f64 / macs as f64));
        [grouped(count), each.unwrap_or_default()]
    };
    let row = |name: &str, kind: &str, level: &dyn Fn(&Level) -> [String; 2]| -> Vec<String> {
        [name.to_owned(), kind.to_owned()]
            .into_iter()
            .chain(levels.iter().flat_map(level))
            .collect()
    };
    let headings = row("layer", "kind", &|level| {
        [format!(">{} %", (level.sparsity * 1000.0).round() / 10.0), ">a MAC".into()]
    });
    let layers = levels[0].layers.iter().enumerate().map(|(index, layer)| {
        row(&layer.name, layer.kind, &|level| {
            cells(level.layers[index].count, level.layers[index].macs)
        })
    });
    let total = row("total", "", &|level| cells(level.count, level.macs));
    let time =
        row(if benchmark.assumption.is_some() { "estimate" } else { "time" }, "", &|level| {
            let milliseconds = level.latency_ms.or(level.estimated_ms).unwrap_or_default();
            [format!("{milliseconds:.2} ms"), String::new()]
        });
    let headings: Vec<&str> = headings.iter().map(String::as_str).collect();
    let note = benchmark.assumption.as_ref().map(|assumption| {
        format!("\n\nThese are an emulator's counts. The estimate assumes {assumption}.")
    });
    format!(
        "{arch} {width}, {classes} classes, input {}x{}x{}: file {} bytes, arena {} bytes\n\
         {} on {board} ({device}), by sparsity\n\n{}{}",
        input[0],
        input[1],
        input[2],
        grouped(benchmark.model_bytes as u64),
        grouped(benchmark.ram_bytes as u64),
        benchmark.source.unit(),
        output::table(&headings, layers.chain([total, time])),
        note.unwrap_or_default(),
    )
}

/// `4x2`, `4,2`, or `4` for both.
fn pair(text: &str) -> Result<[usize; 2], String> {
    let (first, second) = text.split_once(['x', 'X', ',']).unwrap_or((text, text));
    let number = |text: &str| text.trim().parse().ok().filter(|number| (1..=1024).contains(number));
    let pair = number(first).zip(number(second)).map(<[usize; 2]>::from);
    pair.ok_or("expected two numbers from 1 to 1024, such as 32x32".into())
}
