//! `nestling dataset`

use std::fs::File;
use std::io::{self, BufWriter, Read};
use std::path::{Path, PathBuf};
use std::time::Duration;
use std::{env, thread};

use anyhow::{Context, Result, anyhow};
use clap::builder::PossibleValuesParser;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use nestling_api::Client;
use nestling_api::board::grouped;
use nestling_api::catalog::Dataset;
use nestling_api::client::encode;
use nestling_api::dataset::{DatasetTask, Split, SplitCounts};
use nestling_datasets::{Preset, pack_folder};

use crate::connection::Connection;
use crate::output;

#[derive(clap::Args)]
pub struct Args {
    #[command(subcommand)]
    action: Option<Action>,
    #[command(flatten)]
    connection: Connection,
    /// Print JSON.
    #[arg(long, global = true)]
    json: bool,
}

#[derive(clap::Subcommand)]
enum Action {
    /// Import a folder, an archive (zip, tar, tar.gz) or a public dataset.
    Add(Add),
    /// List the datasets. This is the default.
    List,
    /// Show a dataset's classes, splits and warnings.
    Show {
        /// Its id or name.
        dataset: String,
    },
    /// Delete a dataset and its file.
    Delete {
        /// Its id or name.
        dataset: String,
        /// Delete its jobs and studies too. Without this, a dataset that has jobs is kept.
        #[arg(long)]
        with_jobs: bool,
    },
}

#[derive(clap::Args)]
struct Add {
    /// The folder or archive.
    #[arg(required_unless_present = "preset", conflicts_with = "preset")]
    path: Option<PathBuf>,
    /// Its name on the server. By default, that of the folder, archive or preset.
    #[arg(long)]
    name: Option<String>,
    /// A public dataset to download, check and import.
    #[arg(long, value_parser = PossibleValuesParser::new(Preset::all().iter().map(|p| p.name)))]
    preset: Option<String>,
    #[command(flatten)]
    downloads: Downloads,
}

/// Where presets come from and are kept.
#[derive(Default, clap::Args)]
pub struct Downloads {
    /// The address of a folder that has a preset's files, in place of its own site.
    #[arg(long, env = "NESTLING_MIRROR", value_name = "URL")]
    mirror: Option<String>,
    /// Where downloads are kept. By default, ~/.cache/nestling.
    #[arg(long, env = "NESTLING_CACHE", value_name = "DIR")]
    cache: Option<PathBuf>,
}

pub fn run(args: Args) -> Result<()> {
    let client = args.connection.client();
    let find = |dataset: &str| client.get::<Dataset>(&format!("/datasets/{}", encode(dataset)));
    let dataset = match args.action.unwrap_or(Action::List) {
        Action::List => return list(&client, args.json),
        Action::Show { dataset } => find(&dataset)?,
        Action::Delete { dataset, with_jobs } => {
            let dataset = find(&dataset)?;
            client.delete(&format!("/datasets/{}?with_jobs={with_jobs}", dataset.id))?;
            if !args.json {
                return output::say(format!("deleted {} ({})", dataset.name, dataset.id));
            }
            dataset
        }
        Action::Add(Add { path: Some(path), name, .. }) => {
            add_path(&client, &path, name.as_deref())?
        }
        Action::Add(Add { preset, name, downloads, .. }) => {
            let preset = preset.as_deref().and_then(Preset::named).context("no such preset")?;
            add_preset(&client, preset, name.as_deref().unwrap_or(preset.name), &downloads)?
        }
    };
    if args.json { output::json(&dataset) } else { show(&dataset) }
}

/// Fetches a preset, unless it is cached or installed, and imports it.
pub fn add_preset(
    client: &Client,
    preset: &Preset,
    name: &str,
    downloads: &Downloads,
) -> Result<Dataset> {
    // Better to learn that the server is out of reach before the download than after it.
    client.get_bytes("/datasets?limit=1")?;
    let home_cache = || env::home_dir().map(|home| home.join(".cache"));
    let usual = env::var_os("XDG_CACHE_HOME").map(PathBuf::from).or_else(home_cache);
    let cache = (downloads.cache.clone().or(usual.map(|cache| cache.join("nestling"))))
        .context("there is no home folder to keep the download in\nhelp: name one with --cache")?;

    eprintln!("{}", preset.credit);
    let bar = bar("downloading", Some(preset.bytes()));
    let folder = preset.fetch(&cache, downloads.mirror.as_deref(), |bytes| bar.inc(bytes))?;
    drop(bar);
    add_path(client, &folder, Some(name))
}

/// Imports a folder or an archive, by default under its own name.
pub fn add_path(client: &Client, path: &Path, name: Option<&str>) -> Result<Dataset> {
    let unreadable = |error: io::Error| {
        let hint = match path.to_str().and_then(Preset::named) {
            Some(preset) => format!("\nhelp: to download it, write `--preset {}`", preset.name),
            None => String::new(),
        };
        anyhow!("cannot read {}: {error}{hint}", path.display())
    };
    let file = File::open(path).map_err(unreadable)?;
    let metadata = file.metadata().map_err(unreadable)?;
    let name = name.map_or_else(|| default_name(path), str::to_owned);
    if !metadata.is_dir() {
        return upload(client, &name, file, metadata.is_file().then_some(metadata.len()));
    }

    let (reader, writer) = io::pipe()?;
    thread::scope(|scope| {
        let packer = scope.spawn(|| pack_folder(path, BufWriter::new(writer)));
        let uploaded = upload(client, &name, reader, None);
        match packer.join().expect("packing does not panic") {
            // The server then saw a tar without an end, and refused it for that.
            Err(error) if error.kind() != io::ErrorKind::BrokenPipe => {
                Err(anyhow!("cannot read {error}"))
            }
            _ => uploaded,
        }
    })
}

fn default_name(path: &Path) -> String {
    let path =
        path.canonicalize().ok().filter(|_| path.file_name().is_none()).unwrap_or(path.into());
    let mut name = path.file_name().unwrap_or("dataset".as_ref()).to_string_lossy().into_owned();
    for extension in [".zip", ".tgz", ".gz", ".tar"] {
        if name.to_ascii_lowercase().ends_with(extension) {
            name.truncate(name.len() - extension.len());
        }
    }
    name
}

fn upload(client: &Client, name: &str, archive: impl Read, bytes: Option<u64>) -> Result<Dataset> {
    let bar = bar("uploading", bytes);
    let body = bar.wrap_read(archive).chain(Importing(&bar));
    Ok(client.post_stream(&format!("/datasets?name={}", encode(name)), body)?)
}

/// The empty end of an upload. Once it is read, the wait is for the server.
struct Importing<'a>(&'a ProgressBar);

impl Read for Importing<'_> {
    fn read(&mut self, _: &mut [u8]) -> io::Result<usize> {
        self.0.set_style(style("importing {spinner} {elapsed}"));
        self.0.enable_steady_tick(Duration::from_millis(120));
        Ok(0)
    }
}

fn bar(action: &'static str, bytes: Option<u64>) -> ProgressBar {
    let bar = match bytes {
        Some(bytes) => {
            ProgressBar::new(bytes).with_style(style("{msg} {bar:30} {bytes}/{total_bytes} {eta}"))
        }
        None => ProgressBar::no_length().with_style(style("{msg} {bytes}")),
    };
    bar.with_message(action).with_finish(ProgressFinish::AndClear)
}

fn style(template: &str) -> ProgressStyle {
    ProgressStyle::with_template(template).expect("the template is valid")
}

fn counts(counts: SplitCounts) -> impl Iterator<Item = String> {
    Split::ALL.into_iter().map(move |split| grouped(counts[split]))
}

fn list(client: &Client, json: bool) -> Result<()> {
    let datasets: Vec<Dataset> = client.get_all("/datasets")?;
    if json {
        return output::json(&datasets);
    }
    if datasets.is_empty() {
        return output::say("no datasets yet; add one with `nestling dataset add FOLDER`");
    }
    let row = |Dataset { id, name, summary, .. }: &Dataset| {
        let start = [name.clone(), summary.task.to_string(), summary.classes.len().to_string()];
        start.into_iter().chain(counts(summary.samples)).chain([id.to_string()]).collect()
    };
    let headings = ["name", "task", ">classes", ">train", ">val", ">test", "id"];
    output::say(output::table(&headings, datasets.iter().map(row)))
}

fn show(Dataset { id, name, summary, .. }: &Dataset) -> Result<()> {
    let size = match summary.image_size {
        Some(size) => format!("{} high by {} wide", size.height, size.width),
        None => "mixed sizes".to_owned(),
    };
    let colour = if summary.channels == 1 { "grey" } else { "colour" };
    output::say(format!("{name} ({id})"))?;
    output::say(format!("{}, read as {}; {colour}, {size}\n", summary.task, summary.format))?;

    let unit = if summary.task == DatasetTask::Detection { "boxes of" } else { "class" };
    let classes =
        summary.classes.iter().map(String::as_str).zip(summary.class_counts.iter().copied());
    let rows = classes.chain([("all images", summary.samples)]);
    let rows = rows.map(|(class, row)| [class.to_owned()].into_iter().chain(counts(row)).collect());
    output::say(output::table(&[unit, ">train", ">val", ">test"], rows))?;
    summary.warnings.iter().try_for_each(|warning| output::say(format!("warning: {warning}")))
}
