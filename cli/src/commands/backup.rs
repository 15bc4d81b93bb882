//! `nestling backup`

use std::io;
use std::path::PathBuf;

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::{HumanBytes, ProgressBar, ProgressStyle};

use crate::connection::Connection;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    /// The tar file to write, or - for standard output. An older file is replaced only by a whole
    /// new one.
    file: PathBuf,
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> Result<()> {
    let download = || args.connection.client().get_stream("/backup");
    if args.file.as_os_str() == "-" {
        let sent = io::copy(&mut download()?, &mut io::stdout().lock());
        // As text, for a closed pipe here is a failure.
        return sent.map(drop).map_err(|error| anyhow!("the backup broke off: {error}"));
    }
    ensure!(
        args.file.metadata().ok().is_none_or(|existing| existing.is_file()),
        "{} is not a regular file\nhelp: name one, or - for standard output",
        args.file.display()
    );
    let mut file = output::file_beside(&args.file)?;
    let backup = download()?;
    let bar = ProgressBar::no_length().with_style(ProgressStyle::with_template("saving {bytes}")?);
    let saved = io::copy(&mut bar.wrap_read(backup), &mut file).and_then(|bytes| {
        file.as_file().sync_all()?;
        file.persist(&args.file)?;
        Ok(bytes)
    });
    bar.finish_and_clear();
    let bytes =
        saved.with_context(|| format!("cannot save the backup as {}", args.file.display()))?;
    if args.json {
        return output::json(
            &serde_json::json!({ "file": args.file.to_string_lossy(), "bytes": bytes }),
        );
    }
    output::say(format!("saved {} as {}", HumanBytes(bytes), args.file.display()))
}
