//! Fronts and studies as CSV, JSON and Markdown.

use std::fmt::Display;

use nestling_api::board::{Source, grouped};
use nestling_api::model::Cost;
use nestling_api::pareto::{Pareto, ParetoPoint};
use nestling_api::results::level_name;
use nestling_api::study::{ExportFormat, OverSeeds, Study, StudyRow};

use crate::error::{Error, Result};

pub fn media_type(format: ExportFormat) -> &'static str {
    match format {
        ExportFormat::Csv => "text/csv; charset=utf-8",
        ExportFormat::Json => "application/json",
        ExportFormat::Markdown => "text/markdown; charset=utf-8",
    }
}

pub fn extension(format: ExportFormat) -> &'static str {
    if format == ExportFormat::Markdown { "md" } else { format.as_str() }
}

pub fn pareto(pareto: &Pareto, format: ExportFormat) -> Result<Vec<u8>> {
    let points = || pareto.points.iter().chain(&pareto.cascade_points);
    match format {
        ExportFormat::Json => serde_json::to_vec(pareto).map_err(Error::internal),
        ExportFormat::Csv => {
            csv(points().map(|point| pareto_record(pareto, point)), PARETO_COLUMNS)
        }
        ExportFormat::Markdown => Ok(pareto_markdown(pareto, points()).into_bytes()),
    }
}

pub fn study(study: &Study, format: ExportFormat) -> Result<Vec<u8>> {
    match format {
        ExportFormat::Json => serde_json::to_vec(study).map_err(Error::internal),
        ExportFormat::Csv => {
            csv(study.rows.iter().flat_map(|row| study_records(study, row)), STUDY_COLUMNS)
        }
        ExportFormat::Markdown => Ok(study_markdown(study).into_bytes()),
    }
}

const PARETO_COLUMNS: &str = "job,name,arch,method,width,classes,level,sparsity,width_fraction,\
    cascade_threshold,metric,quality,model_bytes,ram_bytes,fits,optimal,board,source,cycles,\
    latency_ms,instructions,estimated_ms";

/// Empty if the job kept them all.
fn kept_classes(point: &ParetoPoint) -> String {
    point.classes.as_deref().unwrap_or_default().join(", ")
}

fn pareto_record(pareto: &Pareto, point: &ParetoPoint) -> Vec<String> {
    let mut record = cells(&[
        &point.job,
        &spreadsheet_text(&point.name),
        &point.arch,
        &point.method,
        &point.width,
        &spreadsheet_text(&kept_classes(point)),
        &point.level,
        &point.sparsity,
        &point.width_fraction,
        &optional(point.threshold),
        &point.metric,
        &point.quality,
        &point.model_bytes,
        &point.ram_bytes,
        &point.fits,
        &point.optimal,
    ]);
    record.extend(cost_cells(&pareto.board, Some(pareto.source), point.cost));
    record
}

const STUDY_COLUMNS: &str = "study,dataset,method,width,sparsities,allocation,level,sparsity,\
    width_fraction,seeds,metric,float_mean,float_deviation,int8_mean,int8_deviation,int8_min,\
    int8_max,model_bytes,ram_bytes,board,source,cycles,latency_ms,instructions,estimated_ms";

/// One for each board that measured the row, or one without a board.
fn study_records(study: &Study, row: &StudyRow) -> Vec<Vec<String>> {
    let common = cells(&[
        &spreadsheet_text(&study.name),
        &spreadsheet_text(&study.dataset_name),
        &row.method,
        &row.width,
        &format!("{:?}", row.sparsities),
        &row.allocation,
        &row.level,
        &row.sparsity,
        &row.width_fraction,
        &row.jobs.len(),
        &row.metric,
        &row.float.mean,
        &optional(row.float.deviation),
        &row.int8.mean,
        &optional(row.int8.deviation),
        &row.int8.min,
        &row.int8.max,
        &row.model_bytes,
        &row.ram_bytes,
    ]);
    let costs = row.costs.iter().map(|on| cost_cells(&on.board, Some(on.source), on.cost));
    let unmeasured = row.costs.is_empty().then(|| cost_cells("", None, Cost::default()));
    costs.chain(unmeasured).map(|cost| [common.clone(), cost].concat()).collect()
}

fn cost_cells(board: &str, source: Option<Source>, cost: Cost) -> Vec<String> {
    let source = source.map(|s| if s == Source::Hardware { "hardware" } else { "emulator" });
    cells(&[
        &board,
        &optional(source),
        &optional(cost.cycles),
        &optional(cost.latency_ms),
        &optional(cost.instructions),
        &optional(cost.estimated_ms),
    ])
}

fn cells(values: &[&dyn Display]) -> Vec<String> {
    values.iter().map(ToString::to_string).collect()
}

fn optional(value: Option<impl Display>) -> String {
    value.map(|value| value.to_string()).unwrap_or_default()
}

/// An apostrophe keeps a spreadsheet from taking a name for a formula, a number or a date.
fn spreadsheet_text(name: &str) -> String {
    const MONTHS: &str =
        "january february march april may june july august september october november december";
    let text = name.trim().to_lowercase();
    let (word, rest) = text.split_at(text.find(|c: char| !c.is_alphabetic()).unwrap_or(text.len()));
    let is_month = word.len() >= 3 && MONTHS.split(' ').any(|month| month.starts_with(word));
    let is_date = is_month && !rest.is_empty() && !rest.contains(char::is_alphabetic);
    let is_sign = |first: char| "=+-@.,($€£#'＝＋－＠".contains(first) || first.is_numeric();
    let misread = text.starts_with(is_sign) || is_date || text == "true" || text == "false";
    if misread { format!("'{name}") } else { name.to_owned() }
}

/// A byte-order mark is added only where Excel would otherwise misread the text.
fn csv(records: impl Iterator<Item = Vec<String>>, columns: &str) -> Result<Vec<u8>> {
    let mut writer = csv::Writer::from_writer(Vec::new());
    writer.write_record(columns.split(',')).map_err(Error::internal)?;
    for record in records {
        writer.write_record(record).map_err(Error::internal)?;
    }
    let text = writer.into_inner().map_err(Error::internal)?;
    Ok(if text.is_ascii() { text } else { ["\u{feff}".as_bytes(), &text].concat() })
}

/// `text` with no meaning left to Markdown, to HTML or to a code host's mentions.
pub fn markdown_text(text: &str) -> String {
    let mut escaped = String::new();
    for character in text.chars() {
        match character {
            '\\' | '`' | '*' | '_' | '[' | ']' | '|' | '~' | '#' | '$' | '!' => {
                escaped.extend(['\\', character]);
            }
            '<' => escaped.push_str("&lt;"),
            '>' => escaped.push_str("&gt;"),
            '&' => escaped.push_str("&amp;"),
            '@' => escaped.push_str("@\u{200b}"),
            _ if character.is_control() => escaped.push(' '),
            _ => escaped.push(character),
        }
    }
    escaped
}

/// A heading that starts with `>` aligns its column to the right.
pub fn markdown_table(headings: &[&str], rows: impl Iterator<Item = Vec<String>>) -> String {
    let names = headings.iter().map(|heading| heading.trim_start_matches('>').to_owned());
    let rules = headings.iter().map(|h| if h.starts_with('>') { "--:" } else { "---" }.to_owned());
    let lines = [names.collect(), rules.collect()].into_iter().chain(rows);
    lines.map(|cells: Vec<String>| format!("| {} |\n", cells.join(" | "))).collect()
}

fn kib(bytes: u64) -> String {
    format!("{:.1}", bytes as f64 / 1024.0)
}

fn pareto_markdown<'a>(pareto: &Pareto, points: impl Iterator<Item = &'a ParetoPoint>) -> String {
    let count = format!(">{}", pareto.source.unit());
    let time = if pareto.source == Source::Hardware { ">ms" } else { ">estimated ms" };
    let headings = ["job", "level", ">int8 %", &count, time, ">model KiB", "front"];
    let rows = points.map(|point| {
        vec![
            markdown_text(&match point.classes {
                Some(_) => format!("{} (only {})", point.name, kept_classes(point)),
                None => point.name.clone(),
            }),
            match point.threshold {
                Some(threshold) => format!("cascade at {threshold:.2}"),
                None => level_name(point.sparsity, point.width_fraction),
            },
            format!("{:.2}", 100.0 * point.quality),
            optional(point.cost.count().map(grouped)),
            optional(point.cost.milliseconds().map(|ms| format!("{ms:.2}"))),
            kib(point.model_bytes),
            (if point.optimal {
                "yes"
            } else if point.fits {
                ""
            } else {
                "does not fit"
            })
            .to_owned(),
        ]
    });
    let (table, front) = (markdown_table(&headings, rows), &pareto.front);
    let assumption =
        optional(pareto.assumption.as_ref().map(|a| format!(" Estimates assume {a}.")));
    format!(
        "{table}\nOn {}.{assumption} Models on the front: {}, of {} KiB in all.\n",
        pareto.board,
        front.models.len(),
        kib(front.bytes)
    )
}

fn study_markdown(study: &Study) -> String {
    let costs = study.rows.iter().flat_map(|row| &row.costs);
    let mut boards: Vec<_> = costs.map(|cost| (&cost.board, cost.source.unit())).collect();
    boards.sort();
    boards.dedup();
    let counts: Vec<String> =
        boards.iter().map(|(board, unit)| format!(">{unit} on {board}")).collect();
    let mut headings =
        vec!["method", ">width", "level", ">seeds", ">float %", ">int8 %", ">model KiB"];
    headings.extend(counts.iter().map(String::as_str));
    let percent = |quality: OverSeeds| {
        let spread = optional(quality.deviation.map(|spread| format!(" ± {:.2}", 100.0 * spread)));
        format!("{:.2}{spread}", 100.0 * quality.mean)
    };
    let rows = study.rows.iter().map(|row| {
        let mut cells = vec![
            row.configuration(&study.rows),
            row.width.to_string(),
            level_name(row.sparsity, row.width_fraction),
            row.jobs.len().to_string(),
            percent(row.float),
            percent(row.int8),
            kib(row.model_bytes),
        ];
        cells.extend(boards.iter().map(|(board, _)| {
            let on_board = row.costs.iter().find(|cost| cost.board == **board);
            optional(on_board.and_then(|on| on.cost.count()).map(grouped))
        }));
        cells
    });
    format!(
        "## {}\n\n{}\nTest quality on {}, as the mean ± the standard deviation over the seeds. \
         {} of {} jobs succeeded.\n",
        markdown_text(&study.name),
        markdown_table(&headings, rows),
        markdown_text(&study.dataset_name),
        study.jobs.succeeded,
        study.jobs.total
    )
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_name_that_a_spreadsheet_would_convert_gets_an_apostrophe() {
        for name in
            ["=1+1", " @SUM(A1)", "-2", "007", "1e5", "$5", "#N/A", "True", "Sept 2", "MAR1"]
        {
            assert_eq!(spreadsheet_text(name), format!("'{name}"));
        }
        for name in ["mobilenetv1 0.25 nested", "Käfer", "march", "marble 2", "may 2 bees", "a=b"]
        {
            assert_eq!(spreadsheet_text(name), name);
        }
    }
}
