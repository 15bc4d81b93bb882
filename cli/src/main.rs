//! The `nestling` command.

mod commands;
mod connection;
mod environment;
mod lookup;
mod output;
mod process;
mod progress;
mod service;
mod text;

use std::process::ExitCode;

use clap::{CommandFactory, FromArgMatches, Parser};

#[global_allocator]
static ALLOCATOR: mimalloc::MiMalloc = mimalloc::MiMalloc;

/// Turns labelled images into one int8 network that runs at several speeds on a microcontroller.
#[derive(Parser)]
#[command(name = "nestling", version, max_term_width = 100, after_help = environment::HELP)]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
    /// How log lines are written to standard error.
    #[arg(long, global = true, env = "NESTLING_LOG_FORMAT", default_value = "text")]
    #[arg(display_order = 900)]
    log_format: process::LogFormat,
}

fn main() -> ExitCode {
    if std::env::var_os("XDG_RUNTIME_DIR").is_none() {
        // Mesa looks for a display to choose a GPU by, and prints an error where there is no session.
        // SAFETY: no other thread has started.
        unsafe { std::env::set_var("NODEVICE_SELECT", "1") };
    }
    for name in environment::saying_nothing(&environment::add_variables(Cli::command())) {
        // SAFETY: no other thread has started.
        unsafe { std::env::remove_var(name) };
    }
    let matches = environment::add_variables(Cli::command()).get_matches();
    let cli = Cli::from_arg_matches(&matches).unwrap_or_else(|error| error.exit());
    process::start_logging(cli.log_format, cli.command.log_level());
    let (failure, has_verdict) = (cli.command.failure_code(), cli.command.has_verdict());
    cli.command.run().unwrap_or_else(|error| {
        if output::is_closed_pipe(&error) && !has_verdict {
            return ExitCode::SUCCESS;
        }
        eprintln!("error: {}", output::printable(&format!("{error:#}")));
        failure
    })
}
