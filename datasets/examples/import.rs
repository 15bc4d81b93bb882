//! Imports an archive without a server: `cargo run --example import -- ARCHIVE OUTPUT`.

use std::path::PathBuf;
use std::process::ExitCode;

use nestling_datasets::{Limits, import};

fn main() -> ExitCode {
    let arguments: Vec<_> = std::env::args_os().skip(1).map(PathBuf::from).collect();
    let [archive, output] = &arguments[..] else {
        eprintln!("usage: import ARCHIVE OUTPUT");
        return ExitCode::from(2);
    };
    match import(archive, output, &Limits::default()) {
        Ok(summary) => {
            println!("{}", serde_json::json!(summary));
            ExitCode::SUCCESS
        }
        Err(error) => {
            eprintln!("error: {error}");
            error.help.inspect(|help| eprintln!("help: {help}"));
            ExitCode::FAILURE
        }
    }
}
