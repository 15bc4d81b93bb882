//! The process's logging and signals.

use std::io::{self, IsTerminal};
use std::sync::LazyLock;

use nestling_api::lease::Stop;
use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;
use tracing_subscriber::EnvFilter;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum LogFormat {
    Text,
    Json,
}

/// Logs our own crates at `level`, unless `NESTLING_LOG` holds another filter.
pub fn start_logging(format: LogFormat, level: &str) {
    let filter = EnvFilter::try_from_env("NESTLING_LOG")
        .unwrap_or_else(|_| EnvFilter::new(format!("error,nestling={level}")));
    let logger = tracing_subscriber::fmt().with_env_filter(filter).with_writer(io::stderr);
    match format {
        LogFormat::Text => logger.with_target(false).with_ansi(io::stderr().is_terminal()).init(),
        LogFormat::Json => logger.json().flatten_event(true).init(),
    }
}

/// From the first call on, SIGTERM and Ctrl-C set this flag instead of ending the process.
/// A second Ctrl-C ends it at once.
pub fn stop_on_signal() -> Stop {
    static STOP: LazyLock<Stop> = LazyLock::new(|| {
        let stop = Stop::default();
        flag::register_conditional_shutdown(SIGINT, 130, stop.flag())
            .and_then(|_| flag::register(SIGINT, stop.flag()))
            .and_then(|_| flag::register(SIGTERM, stop.flag()))
            .expect("SIGINT and SIGTERM can be handled");
        stop
    });
    STOP.clone()
}
