//! `nestling results`

use anyhow::Result;
use nestling_api::board::{Source, grouped};
use nestling_api::model::{LevelResult, Measurement, Results};
use nestling_api::results::{Metric, level_name};

use crate::connection::Connection;
use crate::lookup;
use crate::output::{self, kib, percent};

#[derive(clap::Args)]
pub struct Args {
    /// A job's id, the start of it, or its name. By default, the newest job.
    job: Option<String>,
    /// Show the cost of each layer too.
    #[arg(long)]
    layers: bool,
    /// Print JSON.
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    connection: Connection,
}

pub fn run(args: Args) -> Result<()> {
    let client = args.connection.client();
    let job = lookup::job(&client, args.job.as_deref())?;
    let results: Results = client.get(&format!("/jobs/{}/results", job.id))?;
    print(&results, args.json)?;
    if args.layers && !args.json {
        for board in &results.boards {
            output::say(format!("\n{} on {}", board.source.unit(), board.board))?;
            output::say(layers(&results, &board.board))?;
        }
    }
    Ok(())
}

/// Prints the table of levels.
pub fn print(results: &Results, json: bool) -> Result<()> {
    if json {
        return output::json(results);
    }
    let Results { model, levels, boards, .. } = results;
    let metric = match levels.first().map(|level| level.quality.metric) {
        Some(Metric::Map50) => "mAP",
        _ => "top-1",
    };
    let mut headings = vec![">level".to_owned(), String::new()];
    headings.extend([format!(">float {metric}"), format!(">int8 {metric}"), ">MACs".to_owned()]);
    for board in boards {
        let time = if board.source == Source::Hardware { ">ms" } else { ">est. ms" };
        let place = if boards.len() > 1 { format!(" on {}", board.board) } else { String::new() };
        headings.extend([format!(">{}{place}", board.source.unit()), time.to_owned()]);
    }
    let headings: Vec<&str> = headings.iter().map(String::as_str).collect();
    output::say(output::table(&headings, levels.iter().map(row)))?;
    output::say(format!(
        "\nmodel {}: {} of flash, {} of RAM for the arena",
        model.id,
        kib(model.bytes),
        kib(model.ram_bytes)
    ))?;
    for measurement in levels.first().iter().flat_map(|level| &level.measurements) {
        output::say(provenance(measurement))?;
    }
    let misses =
        |level: &&LevelResult| level.measurements.iter().any(|m| m.meets_target == Some(false));
    for level in levels.iter().filter(misses) {
        output::say(format!("warning: level {} is slower than its target", level.level))?;
    }
    Ok(())
}

fn row(level: &LevelResult) -> Vec<String> {
    let mut cells = vec![
        level.level.to_string(),
        level_name(level.sparsity, level.width_fraction),
        percent(level.quality.float),
        percent(level.quality.int8),
        grouped(level.macs),
    ];
    for Measurement { cost, spread, .. } in &level.measurements {
        cells.extend([
            grouped(spread.median),
            format!("{:.2}", cost.milliseconds().unwrap_or_default()),
        ]);
    }
    cells
}

fn provenance(Measurement { board, assumption, .. }: &Measurement) -> String {
    let estimate = assumption.as_ref().map(|text| format!("; times are estimates, at {text}"));
    format!("on {board}, outputs equal the host's bit for bit{}", estimate.unwrap_or_default())
}

fn layers(results: &Results, board: &str) -> String {
    let measured = results.levels.iter().flat_map(|level| &level.measurements);
    let measured: Vec<&Measurement> = measured.filter(|on| on.board == board).collect();
    let names: Vec<String> = (0..measured.len()).map(|level| format!(">level {level}")).collect();
    let headings: Vec<&str> =
        ["layer"].into_iter().chain(names.iter().map(String::as_str)).collect();
    let rows = measured.iter().take(1).flat_map(|first| first.layers.iter().enumerate());
    let rows = rows.map(|(at, layer)| {
        let counts = measured.iter().filter_map(|level| level.layers.get(at));
        [layer.name.clone()].into_iter().chain(counts.map(|l| grouped(l.count.median))).collect()
    });
    output::table(&headings, rows)
}
