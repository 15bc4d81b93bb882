//! `nestling worker`

use std::time::Duration;

use anyhow::Result;
use nestling_api::Client;
use nestling_api::lease::Stop;
use nestling_worker::device::Preference;
use nestling_worker::service::{self, Options};

use crate::connection::Connection;
use crate::process;

#[derive(Clone, Copy, Default, clap::ValueEnum)]
pub enum DeviceChoice {
    /// A real GPU if there is one, else the CPU.
    #[default]
    Auto,
    /// The best GPU, even a software one.
    Gpu,
    Cpu,
}

impl From<DeviceChoice> for Preference {
    fn from(device: DeviceChoice) -> Self {
        match device {
            DeviceChoice::Auto => Self::Auto,
            DeviceChoice::Gpu => Self::Gpu,
            DeviceChoice::Cpu => Self::Cpu,
        }
    }
}

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    connection: Connection,
    /// What to train on.
    #[arg(long, env = "NESTLING_DEVICE", default_value = "auto")]
    device: DeviceChoice,
    /// Take one task if one is queued, and exit.
    #[arg(long, env = "NESTLING_ONCE", value_parser = clap::builder::BoolishValueParser::new())]
    once: bool,
    /// The time between checkpoints, which is the most training that a crash can cost.
    #[arg(long, env = "NESTLING_CHECKPOINT_SECONDS", value_name = "SECONDS")]
    #[arg(default_value_t = Options::default().checkpoint_interval.as_secs())]
    checkpoint_seconds: u64,
}

/// A worker inside another command.
pub fn work(client: Client, device: DeviceChoice, once: bool, stop: Stop) -> Result<()> {
    Ok(service::run(client, &Options { device: device.into(), once, ..Options::default() }, stop)?)
}

pub fn run(args: Args) -> Result<()> {
    let checkpoint_interval = Duration::from_secs(args.checkpoint_seconds);
    let options = Options { device: args.device.into(), once: args.once, checkpoint_interval };
    Ok(service::run(args.connection.client(), &options, process::stop_on_signal())?)
}
