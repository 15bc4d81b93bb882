//! `nestling train`

use anyhow::Result;
use nestling_api::board::grouped;
use nestling_api::estimate::Estimate;
use nestling_api::job::Job;
use nestling_api::results::level_name;
use nestling_api::spec::{
    Allocation, Arch, Augment, Budget, JobRequest, Method, PruneSchedule, Quantisation, Recipe,
    Resize,
};
use nestling_api::{Client, FieldError};

use super::jobs;
use crate::connection::Connection;
use crate::output::{self, kib};
use crate::{lookup, text};

#[derive(clap::Args)]
#[command(allow_negative_numbers = true)]
pub struct Args {
    /// A dataset's name or id.
    #[arg(required_unless_present = "dataset_option")]
    dataset: Option<String>,
    #[arg(long = "dataset", conflicts_with = "dataset", hide = true)]
    dataset_option: Option<String>,
    /// The job's name.
    #[arg(long)]
    name: Option<String>,
    /// Where to measure the model: one or more of the boards that `nestling boards` lists.
    #[arg(long, alias = "boards", value_delimiter = ',', value_name = "NAME")]
    board: Option<Vec<String>>,
    /// From -100 to 100. Higher goes first.
    #[arg(long)]
    priority: Option<i32>,
    /// Print the job's id and return, instead of following it.
    #[arg(long)]
    detach: bool,
    /// Print what the job would make, and queue nothing.
    #[arg(long)]
    dry_run: bool,
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
    #[command(flatten)]
    network: Network,
    #[command(flatten)]
    budget: Limits,
    #[command(flatten)]
    training: Training,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Network")]
struct Network {
    /// mobilenetv1, resnet9, or ssd-mobilenetv2 for detection.
    #[arg(long)]
    arch: Option<Arch>,
    /// Scales every layer's channels. By default 0.25, or 0.35 for detection.
    #[arg(long, value_parser = text::number)]
    width: Option<f64>,
    /// One for each level, rising. By default 0.7,0.8,0.9.
    #[arg(long, value_delimiter = ',', value_parser = text::number)]
    sparsities: Option<Vec<f64>>,
    /// nested, dense, single-sparse, dsnn or slimmable.
    #[arg(long)]
    method: Option<Method>,
    /// For slimmable: each level's fraction of the width, falling from 1.
    #[arg(long, value_delimiter = ',', value_parser = text::number)]
    width_fractions: Option<Vec<f64>>,
    /// The weights that are pruned together. By default 1x2.
    #[arg(long, value_parser = pair, value_name = "ROWSxCOLUMNS")]
    block: Option<[u32; 2]>,
    /// uniform or by-layer: how a level's sparsity is shared among the layers.
    #[arg(long)]
    allocation: Option<Allocation>,
    /// The network's input, such as 96 or 48x64.
    #[arg(long, value_parser = pair, value_name = "HEIGHTxWIDTH")]
    input_size: Option<[u32; 2]>,
    /// crop, fit or stretch: how an image of another shape becomes the input.
    #[arg(long)]
    resize: Option<Resize>,
    /// per-channel or power-of-two.
    #[arg(long)]
    quantisation: Option<Quantisation>,
    /// Keep only these classes.
    #[arg(long, value_delimiter = ',')]
    classes: Option<Vec<String>>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Budget, in place of --width and --sparsities")]
struct Limits {
    /// A target for each level, on the first board.
    #[arg(long, value_delimiter = ',', value_name = "MS", value_parser = text::number)]
    latency_ms: Option<Vec<f64>>,
    /// The largest model file.
    #[arg(long, requires = "latency_ms", value_name = "KIB")]
    flash_kib: Option<u32>,
    /// The largest arena.
    #[arg(long, requires = "latency_ms", value_name = "KIB")]
    ram_kib: Option<u32>,
}

#[derive(clap::Args)]
#[command(next_help_heading = "Training")]
struct Training {
    /// By default about 3,000 steps' worth, from 10 to 150.
    #[arg(long)]
    epochs: Option<u32>,
    /// By default 0.
    #[arg(long)]
    seed: Option<u64>,
    /// default or paper.
    #[arg(long)]
    recipe: Option<Recipe>,
    /// A multiple of 16.
    #[arg(long)]
    batch_size: Option<u32>,
    /// By default, the recipe's.
    #[arg(long, value_parser = text::number)]
    learning_rate: Option<f64>,
    /// Never mirror images, as for digits and text.
    #[arg(long)]
    no_flip: bool,
    /// The most pixels that an image moves each way.
    #[arg(long, value_name = "PIXELS")]
    shift: Option<u32>,
    /// The fraction of the steps that pass before pruning begins.
    #[arg(long, value_name = "FRACTION", value_parser = text::number)]
    prune_start: Option<f64>,
    /// Run the sparse passes on one step in this many.
    #[arg(long, value_name = "STEPS")]
    prune_every: Option<u32>,
    /// Start from this job's weights.
    #[arg(long, value_name = "JOB")]
    init_from: Option<String>,
}

/// `AxB`, or `A` for both.
fn pair(text: &str) -> Result<[u32; 2], &'static str> {
    let (first, second) = text.split_once(['x', 'X', ',']).unwrap_or((text, text));
    let numbers = first.trim().parse().ok().zip(second.trim().parse().ok());
    numbers.map(<[u32; 2]>::from).ok_or("write two whole numbers with an x between them")
}

pub fn run(args: Args) -> Result<()> {
    let (client, detach, dry_run, json) =
        (args.connection.client(), args.detach, args.dry_run, args.json);
    let request = request(args, &client)?;
    if dry_run {
        return print_estimate(&client.post("/jobs/estimate", &request)?, json);
    }
    let job: Job = client.post("/jobs", &request)?;
    match (detach, json) {
        (true, true) => output::json(&job),
        (true, false) => output::say(job.id),
        (false, _) => {
            let line = format!("{}: {}/jobs/{}", job.name, client.server(), job.id);
            eprintln!("{}", output::printable(&line));
            jobs::watch(&client, job.id, json)
        }
    }
}

fn request(args: Args, client: &Client) -> Result<JobRequest> {
    let Args { network, budget, training, .. } = args;
    let bytes = |kib: Option<u32>| kib.map(|kib| u64::from(kib) * 1024);
    let augment = Augment { flip: !training.no_flip, shift: training.shift };
    let (start, every) = (training.prune_start, training.prune_every);
    Ok(JobRequest {
        dataset: args.dataset.or(args.dataset_option).unwrap_or_default(),
        name: args.name,
        arch: network.arch,
        width: network.width,
        sparsities: network.sparsities,
        block: network.block,
        epochs: training.epochs,
        seed: training.seed,
        method: network.method,
        boards: args.board,
        priority: args.priority,
        input_size: network.input_size,
        resize: network.resize,
        recipe: training.recipe,
        batch_size: training.batch_size,
        learning_rate: training.learning_rate,
        augment: (augment != Augment::default()).then_some(augment),
        prune: (start.is_some() || every.is_some())
            .then(|| PruneSchedule { start: start.unwrap_or(0.0), every: every.unwrap_or(1) }),
        quantisation: network.quantisation,
        classes: network.classes,
        init_from: training.init_from.map(|job| lookup::model(client, &job)).transpose()?,
        width_fractions: network.width_fractions,
        allocation: network.allocation,
        budget: budget.latency_ms.map(|latency_ms| Budget {
            board: None,
            latency_ms,
            flash_bytes: bytes(budget.flash_kib),
            ram_bytes: bytes(budget.ram_kib),
        }),
    })
}

fn print_estimate(estimate: &Estimate, json: bool) -> Result<()> {
    let Estimate { spec, levels, boards, errors, .. } = estimate;
    if json {
        output::json(estimate)?;
    } else {
        let (flash, ram) = (kib(estimate.model_bytes), kib(estimate.ram_bytes));
        let name = spec.default_name();
        output::say(format!(
            "{name}, {} epochs: {flash} of flash, {ram} of RAM for the arena\n",
            spec.epochs
        ))?;
        let times: Vec<_> =
            boards.iter().map(|fit| format!(">predicted ms on {}", fit.board)).collect();
        let mut headings = vec![">level", "", ">MACs", ">predicted instructions"];
        headings.extend(times.iter().map(String::as_str));
        let rows = levels.iter().enumerate().map(|(at, level)| {
            let name = level_name(level.sparsity, level.width_fraction);
            let start =
                [at.to_string(), name, grouped(level.macs), grouped(level.predicted_instructions)];
            let times = boards.iter().filter_map(|fit| fit.predicted_ms.get(at));
            start.into_iter().chain(times.map(|time| format!("{time:.2}"))).collect()
        });
        output::say(output::table(&headings, rows))?;
    }
    match errors.first() {
        Some(FieldError { message, help, .. }) => {
            anyhow::bail!("{message}\nhelp: {}", help.as_deref().unwrap_or("make it smaller"))
        }
        None => Ok(()),
    }
}
