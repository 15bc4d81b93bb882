//! `nestling pareto`

use std::path::PathBuf;

use anyhow::Result;
use nestling_api::board::DEFAULT_BOARD;
use nestling_api::client::encode;
use nestling_api::study::ExportFormat;

use crate::connection::Connection;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// A dataset's name or id.
    dataset: String,
    /// The board whose measurements are compared.
    #[arg(long, default_value = DEFAULT_BOARD)]
    board: String,
    /// Show the points that are not on the front too.
    #[arg(long)]
    all: bool,
    #[command(flatten)]
    export: Export,
    #[command(flatten)]
    connection: Connection,
}

/// How and where a table is written.
#[derive(clap::Args)]
pub struct Export {
    /// markdown, csv or json. By default, what the output's extension says, or else markdown.
    #[arg(long)]
    format: Option<ExportFormat>,
    /// The same as `--format json`.
    #[arg(long, conflicts_with = "format")]
    pub json: bool,
    /// Write to this file instead of standard output.
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Export {
    pub fn format(&self) -> ExportFormat {
        let extension =
            self.output.as_ref().and_then(|path| path.extension()?.to_str()?.parse().ok());
        let chosen = self.format.or(self.json.then_some(ExportFormat::Json));
        chosen.or(extension).unwrap_or(ExportFormat::Markdown)
    }

    pub fn save(&self, document: &[u8]) -> Result<()> {
        let end: &[u8] = if document.ends_with(b"\n") { b"" } else { b"\n" };
        output::save(self.output.as_deref(), &[document, end].concat())
    }
}

pub fn run(args: Args) -> Result<()> {
    let path = format!(
        "/pareto?dataset={}&board={}&front_only={}&format={}",
        encode(&args.dataset),
        encode(&args.board),
        !args.all,
        args.export.format()
    );
    args.export.save(&args.connection.client().get_bytes(&path)?)
}
