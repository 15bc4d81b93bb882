//! `nestling agent`

use std::time::Duration;

use anyhow::{Result, bail};
use clap::builder::{PossibleValue, PossibleValuesParser, TypedValueParser};
use nestling_api::board::{Board, DEFAULT_BOARD, Source};
use nestling_device_agent::Options;

use crate::connection::Connection;
use crate::process;

#[derive(clap::Args)]
pub struct Args {
    #[command(flatten)]
    connection: Connection,
    /// The board to measure on.
    #[arg(long, env = "NESTLING_BOARD", default_value = DEFAULT_BOARD, value_parser = board())]
    board: &'static Board,
    /// Which of several probes to use: a serial number, or VID:PID[:SERIAL].
    #[arg(long, env = "NESTLING_PROBE", value_name = "SELECTOR")]
    probe: Option<String>,
    /// An inference that takes longer than this has hung.
    #[arg(long, env = "NESTLING_HANG_TIMEOUT", value_name = "SECONDS", default_value_t = 120)]
    #[arg(value_parser = clap::value_parser!(u64).range(1..))]
    hang_timeout: u64,
}

pub fn run(args: Args) -> Result<()> {
    let mut options = options(args.board, args.probe)?;
    options.timeout = Duration::from_secs(args.hang_timeout);
    Ok(nestling_device_agent::run(args.connection.client(), &options, process::stop_on_signal())?)
}

/// Refuses a probe for an emulator, whose figures might otherwise be taken for hardware's.
pub fn options(board: &Board, probe: Option<String>) -> Result<Options> {
    if probe.is_some() && board.source() == Source::Emulator {
        bail!(
            "{} is an emulator and has no probe\nhelp: name the real board with --board",
            board.name
        );
    }
    let mut options = Options::new(board);
    options.probe = probe;
    Ok(options)
}

/// Parses a board's name.
pub fn board() -> impl TypedValueParser<Value = &'static Board> {
    let value = |board: &'static Board| PossibleValue::new(&*board.name).help(&board.description);
    PossibleValuesParser::new(Board::all().iter().map(value))
        .map(|name| Board::named(&name).expect("it is one of the boards' names"))
}
