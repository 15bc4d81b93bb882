//! A table that names images, as a spreadsheet or a script saved it.

use std::collections::HashSet;

use super::images::Images;
use crate::path;

const DELIMITERS: [u8; 5] = *b",;\t| ";
/// The rows from which the delimiter and the column of images are told.
const SAMPLED_ROWS: usize = 1000;

const IMAGE_HEADERS: [&str; 16] = [
    "file",
    "filename",
    "filepath",
    "path",
    "image",
    "imagename",
    "imagepath",
    "imagefile",
    "imageid",
    "img",
    "imgname",
    "imgpath",
    "fname",
    "photo",
    "name",
    "id",
];

pub(super) struct Row {
    pub line: u64,
    cells: csv::StringRecord,
}

impl Row {
    pub fn cell(&self, column: usize) -> &str {
        self.cells.get(column).unwrap_or_default()
    }

    /// The columns up to its last filled one.
    pub fn width(&self) -> usize {
        (0..self.cells.len())
            .rfind(|&column| !self.cell(column).is_empty())
            .map_or(0, |last| last + 1)
    }

    fn filled(&self) -> usize {
        self.cells.iter().filter(|cell| !cell.is_empty()).count()
    }
}

pub(super) struct Table {
    pub header: Option<Row>,
    /// Those that name an image of the archive. They alone tell what a column holds.
    pub rows: Vec<Row>,
    /// The others below the header: those of images that are gone, totals, units and notes.
    pub strays: Vec<Row>,
    pub image_column: usize,
}

impl Table {
    /// `None` unless a column names some of `images`.
    pub fn parse(text: &str, images: &Images) -> Option<Self> {
        let mut best: Option<(_, u8, usize)> = None;
        for delimiter in DELIMITERS {
            let sample: Vec<_> = rows(text, delimiter, images).take(SAMPLED_ROWS).collect();
            let width = sample.iter().map(Row::width).max().unwrap_or(0);
            for column in 0..width.min(64) {
                let fitness = fitness(&sample, column, images);
                if fitness.1 > 0 && best.as_ref().is_none_or(|(other, ..)| fitness > *other) {
                    best = Some((fitness, delimiter, column));
                }
            }
        }
        let (_, delimiter, image_column) = best?;

        let mut rows: Vec<_> = rows(text, delimiter, images).collect();
        let names_image = |row: &Row| {
            let cell = row.cell(image_column);
            path::has_image_extension(cell) || !images.candidates(cell).is_empty()
        };
        // Above the first image there may be a title, the header, and rows whose images are gone.
        let above = &rows[..rows.iter().position(|row| row.filled() > 1 && names_image(row))?];
        let is_wordy =
            |row: &Row| row.filled() > 1 && !row.cell(image_column).contains(char::is_numeric);
        let header = above
            .iter()
            .rposition(|row| row.filled() > 1 && is_image_header(row.cell(image_column)));
        let header = header.or_else(|| above.iter().rposition(is_wordy));
        let titles =
            header.unwrap_or_else(|| above.iter().take_while(|row| row.filled() == 1).count());
        rows.drain(..titles);
        let header = header.map(|_| rows.remove(0));
        // Tables that were joined repeat it.
        rows.retain(|row| header.as_ref().is_none_or(|header| header.cells != row.cells));
        let is_known = |row: &Row| !images.candidates(row.cell(image_column)).is_empty();
        let (rows, strays) = rows.into_iter().partition(is_known);
        Some(Self { header, rows, strays, image_column })
    }

    /// A column's header as a key: `Class name` gives `classname`.
    pub fn key(&self, column: usize) -> String {
        self.header.as_ref().map(|header| key(header.cell(column))).unwrap_or_default()
    }

    /// A column, for a message.
    pub fn title(&self, column: usize) -> String {
        match self.header.as_ref().map(|header| header.cell(column)) {
            None | Some("") => format!("column {}", column + 1),
            Some(title) => crate::text::excerpt(title),
        }
    }

    pub fn filled(&self, column: usize) -> impl Iterator<Item = &str> {
        self.rows.iter().map(move |row| row.cell(column)).filter(|cell| !cell.is_empty())
    }

    pub fn distinct(&self, column: usize) -> usize {
        self.filled(column).collect::<HashSet<_>>().len()
    }
}

/// How well a column does as that of the images. Labels and row numbers can equal the stems of
/// numbered images, so whole names come first, then the count of different images, then a header.
fn fitness(rows: &[Row], column: usize, images: &Images) -> (usize, usize, bool) {
    let cells = rows.iter().filter(|row| row.filled() > 1).map(|row| row.cell(column));
    let named: HashSet<_> =
        cells.clone().filter(|cell| !images.candidates(cell).is_empty()).collect();
    let whole = named.iter().filter(|cell| path::has_image_extension(cell)).count();
    (whole, named.len(), cells.take(10).any(is_image_header))
}

fn key(header: &str) -> String {
    header.to_lowercase().replace(|c: char| !c.is_alphanumeric(), "")
}

fn is_image_header(cell: &str) -> bool {
    IMAGE_HEADERS.contains(&key(cell).as_str())
}

fn rows(text: &str, delimiter: u8, images: &Images) -> impl Iterator<Item = Row> {
    let mut builder = csv::ReaderBuilder::new();
    builder.has_headers(false).flexible(true).delimiter(delimiter);
    let records = builder.from_reader(text.as_bytes()).into_records().map_while(Result::ok);
    let row = move |record: csv::StringRecord| {
        // The reader's position is before the empty lines that it skipped.
        let position = record.position().map_or((1, 0), |at| (at.line(), at.byte() as usize));
        let skipped =
            text.as_bytes()[position.1..].iter().take_while(|&&byte| byte == b'\n').count();
        let cells = record.iter().map(unquoted);
        let cells = if delimiter == b' ' { words(cells, images) } else { cells.collect() };
        Row { line: position.0 + skipped as u64, cells }
    };
    records.map(row).filter(|row| row.filled() > 0)
}

/// The cells of a row that spaces divide, with a path that has spaces of its own in one piece.
fn words<'a>(cells: impl Iterator<Item = &'a str>, images: &Images) -> csv::StringRecord {
    let words: Vec<_> = cells.filter(|cell| !cell.is_empty()).collect();
    let (path, rest) = words.split_at(images.words_in_path(&words).min(words.len()));
    [&*path.join(" ")].into_iter().chain(rest.iter().copied()).collect()
}

/// The reader keeps the quotes of a cell that has a space before them.
fn unquoted(cell: &str) -> &str {
    let cell = cell.trim_matches(|c: char| c.is_whitespace() || c == '\u{200b}');
    let inside = |quote| cell.strip_prefix(quote)?.strip_suffix(quote);
    inside('"').or_else(|| inside('\'')).map_or(cell, str::trim)
}
