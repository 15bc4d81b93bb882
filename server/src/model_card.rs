//! The page that travels with a model in its bundle.

use nestling_api::board::{Board, Source, grouped};
use nestling_api::dataset::{DatasetTask, Resize};
use nestling_api::job::Job;
use nestling_api::model::{BoardResult, LevelResult, Results};
use nestling_api::results::level_name;

use crate::export::{markdown_table, markdown_text};

pub fn write(job: &Job, results: &Results) -> String {
    let (model, spec) = (&results.model, &job.spec);
    let (name, dataset) = (markdown_text(&job.name), markdown_text(&job.dataset_name));
    let (height, width) = (model.input_size.height, model.input_size.width);
    let colours = if model.channels == 1 { "grey" } else { "RGB" };
    let resize = match spec.resize {
        Resize::Crop => "scale it to cover that size, and keep the centre",
        Resize::Fit => "scale it to fit inside that size, centre it, and pad with 0",
        Resize::Stretch => "scale each side separately",
    };
    let output = match model.task {
        DatasetTask::Classification => "a 16-bit logit for each class",
        DatasetTask::Detection => "scores and offsets, which `detect` turns into boxes",
    };
    let measurements = results.levels.iter().flat_map(|level| &level.measurements);
    let stack = measurements.map(|it| it.stack_bytes).max();
    let stack = stack.map(|bytes| format!("{} bytes in the measuring firmware", grouped(bytes)));
    let facts = [
        ("input", format!("{height} rows of {width} {colours} pixels, a byte a channel, 0 to 255")),
        ("a larger image", resize.to_owned()),
        ("output", output.to_owned()),
        ("flash", format!("{} bytes, besides the runtime", grouped(model.bytes))),
        ("RAM", format!("an arena of {} bytes, besides the image", grouped(model.ram_bytes))),
        ("stack", stack.unwrap_or_else(|| "not measured".to_owned())),
        ("model", format!("`{}`", model.id)),
        ("SHA-256", format!("`{}`", model.sha256)),
    ];
    let facts =
        markdown_table(&["", ""], facts.into_iter().map(|(key, fact)| vec![key.into(), fact]));
    let class = |(index, name): (usize, &String)| vec![index.to_string(), markdown_text(name)];
    let classes = markdown_table(&[">index", "class"], model.classes.iter().enumerate().map(class));
    let notes: String = results.boards.iter().map(note).collect();
    format!(
        "# {name}\n\n\
         {} at width {}, trained on {dataset} by the {} method for {} epochs, with seed {}.\n\n\
         {facts}\n## Levels\n\n{}\n\
         Quality is on the dataset's test split. Expect less on images unlike those.\n{notes}\n\
         ## Classes\n\n{classes}",
        spec.arch,
        spec.width,
        spec.method,
        spec.epochs,
        spec.seed,
        levels(results),
    )
}

fn levels(results: &Results) -> String {
    let metric = if results.model.task == DatasetTask::Detection { "mAP" } else { "top-1" };
    let mut headings = vec![">level".to_owned(), String::new()];
    headings.extend([format!(">float {metric} %"), format!(">int8 {metric} %"), ">MACs".into()]);
    for board in &results.boards {
        let time = if board.source == Source::Hardware { ">ms" } else { ">estimated ms" };
        headings.extend([format!(">{} on {}", board.source.unit(), board.board), time.into()]);
    }
    let row = |level: &LevelResult| {
        let mut cells =
            vec![level.level.to_string(), level_name(level.sparsity, level.width_fraction)];
        cells.extend(
            [level.quality.float, level.quality.int8].map(|it| format!("{:.2}", 100.0 * it)),
        );
        cells.push(grouped(level.macs));
        for board in &results.boards {
            let measurement = level.measurements.iter().find(|it| it.board == board.board);
            let cost = measurement.map(|it| it.cost).unwrap_or_default();
            cells.push(cost.count().map(grouped).unwrap_or_default());
            cells.push(cost.milliseconds().map(|ms| format!("{ms:.2}")).unwrap_or_default());
        }
        cells
    };
    let headings: Vec<&str> = headings.iter().map(String::as_str).collect();
    markdown_table(&headings, results.levels.iter().map(row))
}

fn note(result: &BoardResult) -> String {
    let assumption = Board::named(&result.board).and_then(Board::assumption);
    let note = |it| format!("`{}` is an emulator, and its estimates assume {it}.\n", result.board);
    assumption.map(note).unwrap_or_default()
}
