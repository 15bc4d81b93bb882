//! `nestling bench training`

use anyhow::{Result, ensure};
use clap::builder::{PossibleValuesParser, TypedValueParser};
use nestling_api::spec::Recipe;
use nestling_worker::bench;
use nestling_worker::device::Compute;

use super::worker::DeviceChoice;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[arg(long, default_value = "mobilenetv1", value_parser = ["mobilenetv1", "resnet9"])]
    arch: String,
    #[arg(long, default_value_t = 0.25)]
    width: f64,
    /// What to train on.
    #[arg(long, env = "NESTLING_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    /// The paper's step is the one to compare with other implementations.
    #[arg(long, default_value = "paper")]
    #[arg(value_parser = PossibleValuesParser::new(["paper", "default"]).try_map(|name| name.parse::<Recipe>()))]
    recipe: Recipe,
    /// How many steps to time.
    #[arg(long, default_value_t = 24, value_parser = clap::value_parser!(u32).range(1..))]
    steps: u32,
    #[arg(long)]
    json: bool,
}

pub fn run(args: Args) -> Result<()> {
    ensure!(args.width > 0.0 && args.width <= 4.0, "--width must be above 0 and at most 4");
    let compute = Compute::choose(args.device.into())?;
    let speed = bench::speed(&args.arch, args.width, args.recipe, args.steps as usize, compute)?;
    if args.json {
        return output::json(&speed);
    }
    output::say(format_args!(
        "{} images a second: {} {}, {} recipe, one dense and three sparse passes at batch {}, on {}",
        speed.images_per_second,
        speed.arch,
        speed.width,
        speed.recipe,
        speed.batch_size,
        speed.device
    ))
}
