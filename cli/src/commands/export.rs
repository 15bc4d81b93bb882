//! `nestling export`

use std::path::PathBuf;

use anyhow::{Result, ensure};
use nestling_api::model::Model;
use nestling_api::onnx::Precision;
use serde_json::json;

use crate::connection::Connection;
use crate::{lookup, output};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
enum Format {
    /// A zip for C and Rust firmware, with the runtime, examples and a model card.
    Bundle,
    /// The model file alone.
    Model,
    /// One level as ONNX.
    Onnx,
}

#[derive(clap::Args)]
pub struct Args {
    /// A model's id, or its job's id or name. By default, the newest job's.
    model: Option<String>,
    /// By default, what the output's extension says; else a bundle.
    #[arg(long)]
    format: Option<Format>,
    /// For ONNX. By default 0, the costliest.
    #[arg(long)]
    level: Option<u32>,
    /// For ONNX: int8, which is the default, or float.
    #[arg(long)]
    precision: Option<Precision>,
    /// The file to write, or - for standard output. By default it is named after the model.
    #[arg(long, short, value_name = "FILE")]
    output: Option<PathBuf>,
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> Result<()> {
    let extension = args.output.as_ref().and_then(|path| path.extension());
    let format = args.format.unwrap_or(match extension {
        Some(it) if it.eq_ignore_ascii_case("onnx") => Format::Onnx,
        Some(it) if it.eq_ignore_ascii_case("nestling") => Format::Model,
        _ => Format::Bundle,
    });
    ensure!(
        format == Format::Onnx || (args.level.is_none() && args.precision.is_none()),
        "a bundle or a model file holds every level, as int8\n\
         help: add --format onnx, or leave out --level and --precision"
    );
    let client = args.connection.client();
    let id = match &args.model {
        Some(key) => lookup::model(&client, key)?,
        None => lookup::job(&client, None)?.id,
    };
    let model: Model = client.get(&format!("/models/{id}"))?;
    let (level, precision) = (args.level.unwrap_or(0), args.precision.unwrap_or(Precision::Int8));
    let (route, ending) = match format {
        Format::Bundle => ("bundle".to_owned(), ".zip".to_owned()),
        Format::Model => ("file".to_owned(), ".nestling".to_owned()),
        Format::Onnx => (
            format!("onnx?level={level}&precision={precision}"),
            format!("-level-{level}-{precision}.onnx"),
        ),
    };
    let bytes = client.get_bytes(&format!("/models/{}/{route}", model.id))?;

    let named = || format!("model-{}{ending}", lookup::short(model.id)).into();
    let path = args.output.unwrap_or_else(named);
    if path.as_os_str() == "-" {
        return output::save(None, &bytes);
    }
    output::save(Some(&path), &bytes)?;
    if args.json {
        let path = path.to_string_lossy();
        return output::json(&json!({ "model": model.id, "path": path, "bytes": bytes.len() }));
    }
    output::say(format!("wrote {} ({})", path.display(), output::kib(bytes.len() as u64)))
}
