//! `nestling pareto`

use std::path::PathBuf;

use anyhow::Result;
use nestling_api::board::DEFAULT_BOARD;
use nestling_api::client::encode;
use nestling_api::spec::Method;
use nestling_api::study::ExportFormat;

use super::study;
use crate::connection::Connection;
use crate::environment::is_typed;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// A dataset's name or id.
    dataset: String,
    /// The board whose measurements are compared.
    #[arg(long, default_value = DEFAULT_BOARD)]
    board: String,
    /// Compare only this study's models.
    #[arg(long)]
    study: Option<String>,
    /// Compare only this method's models.
    #[arg(long)]
    method: Option<Method>,
    /// A model with a larger file does not fit.
    #[arg(long, value_name = "KIB")]
    flash_kib: Option<u32>,
    /// A model with a larger arena does not fit.
    #[arg(long, value_name = "KIB")]
    ram_kib: Option<u32>,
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
    #[arg(long)]
    json: bool,
    /// Write to this file instead of standard output.
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
}

impl Export {
    pub fn format(&self) -> ExportFormat {
        let extension = self.output.as_ref().and_then(|path| path.extension()?.to_str());
        let extension = extension.and_then(|extension| extension.to_lowercase().parse().ok());
        let format = self.format.filter(|_| !is_typed("--json"));
        let chosen = format.or(self.json.then_some(ExportFormat::Json));
        chosen.or(extension).unwrap_or(ExportFormat::Markdown)
    }

    pub fn save(&self, document: &[u8]) -> Result<()> {
        let end: &[u8] = if document.ends_with(b"\n") { b"" } else { b"\n" };
        output::save(self.output.as_deref(), &[document, end].concat())
    }
}

pub fn run(args: Args) -> Result<()> {
    let client = args.connection.client();
    let study = args.study.map(|key| study::find(&client, Some(key))).transpose()?;
    let filters = [
        study.map(|id| format!("&study={id}")),
        args.method.map(|method| format!("&method={method}")),
        args.flash_kib.map(|kib| format!("&flash_bytes={}", u64::from(kib) * 1024)),
        args.ram_kib.map(|kib| format!("&ram_bytes={}", u64::from(kib) * 1024)),
    ];
    let filters: String = filters.into_iter().flatten().collect();
    let path = format!(
        "/pareto?dataset={}&board={}&front_only={}&format={}{filters}",
        encode(&args.dataset),
        encode(&args.board),
        !args.all,
        args.export.format()
    );
    args.export.save(&client.get_bytes(&path)?)
}
