//! Lays out a model file, and amends one.

use std::mem::offset_of;

use nestling_runtime::format::{
    CHECKED_FROM, DetectorRecord, Extent, Header, LayerRecord, LevelRecord, MAGIC, MILLION,
    OutputRecord, Record, Span, VERSION, checksum,
};
use nestling_runtime::{ALIGNMENT, Buffer, Model, Resize, Task};

use crate::anchors::{ANCHORS_PER_CELL, Anchors, CENTRE_VARIANCE, SIZE_VARIANCE};
use crate::cost::Work;
use crate::graph::Graph;
use crate::trained::TrainedModel;
use crate::{CompileError, cost};

pub(crate) struct EncodedLayer {
    pub name: String,
    /// Complete but for the file offsets.
    pub record: LayerRecord,
    pub levels: Vec<(Extent, Vec<u32>)>,
    pub weights: Vec<u8>,
}

pub(crate) struct Contents<'a> {
    pub model: &'a TrainedModel,
    pub resize: Resize,
    pub class_names: Vec<String>,
    pub layers: Vec<EncodedLayer>,
    /// For each level, one for each output.
    pub scales: Vec<f32>,
    pub results: u32,
    pub arena_bytes: u32,
}

/// The size of the header and the tables that follow it.
pub(crate) fn table_bytes(graph: &Graph, levels: usize, layers: usize) -> usize {
    size_of::<Header>()
        + levels * size_of::<LevelRecord>()
        + layers * size_of::<LayerRecord>()
        + graph.outputs.len() * (size_of::<OutputRecord>() + levels * size_of::<f32>())
}

pub(crate) fn detector(anchors: &Anchors) -> Vec<u8> {
    let record = DetectorRecord {
        anchors: ANCHORS_PER_CELL as u32,
        centre_variance: CENTRE_VARIANCE,
        size_variance: SIZE_VARIANCE,
    };
    record
        .bytes()
        .iter()
        .chain(anchors.0.iter().flatten().flat_map(Record::bytes))
        .copied()
        .collect()
}

pub(crate) fn write(contents: &Contents) -> Result<Vec<u8>, CompileError> {
    let Contents { model, layers, .. } = contents;
    let graph = &model.graph;
    let too_large = || CompileError::network("it is too large for a model file");
    let mut file = vec![0; table_bytes(graph, model.levels.len(), layers.len())];
    let mut records = Vec::new();
    for layer in layers {
        let levels = layer.levels.iter().flat_map(|(extent, words)| {
            extent.bytes().iter().chain(words.iter().flat_map(Record::bytes)).copied()
        });
        let levels = append(&mut file, levels).offset;
        let weights = append(&mut file, layer.weights.iter().copied());
        records.push(LayerRecord { levels, weights, ..layer.record });
    }
    let detector = append(&mut file, model.anchors.iter().flat_map(detector));
    let names = layers.iter().map(|layer| &layer.name).chain(&contents.class_names);
    if let Some(name) = names.clone().find(|name| name.contains('\0')) {
        return Err(CompileError::Name(name.clone()));
    }
    let names = append(&mut file, names.flat_map(|name| name.bytes().chain([0])));

    let task = if model.anchors.is_some() { Task::Detection } else { Task::Classification };
    let header = Header {
        magic: MAGIC,
        version: VERSION,
        length: file.len().try_into().map_err(|_| too_large())?,
        checksum: 0,
        arena_bytes: contents.arena_bytes,
        height: graph.input.height as u16,
        width: graph.input.width as u16,
        channels: graph.input.channels as u8,
        resize: contents.resize as u8,
        task: task as u8,
        levels: model.levels.len() as u8,
        mean: std::array::from_fn(|c| model.normalisation.mean.get(c).copied().unwrap_or(0)),
        layers: layers.len().try_into().map_err(|_| too_large())?,
        outputs: graph.outputs.len() as u16,
        classes: contents.class_names.len() as u32,
        results: contents.results,
        names,
        detector,
    };
    let tables = tables(contents, &header, &records);
    file[..tables.len()].copy_from_slice(&tables);
    seal(&mut file);

    let aligned = Buffer::from(&file[..]);
    let loaded = Model::load(&aligned)?;
    let cost =
        |level| cost::work(&loaded, level).iter().map(Work::instructions).sum::<f64>() as u32;
    let costs = (0..loaded.level_count()).map(|level| cost(level).to_le_bytes());
    amend_levels(&mut file, offset_of!(LevelRecord, cost), costs);
    Ok(file)
}

fn tables(contents: &Contents, header: &Header, records: &[LayerRecord]) -> Vec<u8> {
    let model = contents.model;
    let mut tables = header.bytes().to_vec();
    for level in &model.levels {
        let record = LevelRecord {
            sparsity: (level.sparsity * MILLION).round() as u32,
            width: (level.width * MILLION).round() as u32,
            cost: 0,
            margin: f32::INFINITY,
        };
        tables.extend(record.bytes());
    }
    tables.extend(records.iter().flat_map(Record::bytes));
    for shape in model.graph.outputs.iter().map(|&output| model.graph.shape(output)) {
        let (height, width) = (shape.height as u16, shape.width as u16);
        tables.extend(OutputRecord { height, width, channels: shape.channels as u32 }.bytes());
    }
    tables.extend(contents.scales.iter().flat_map(Record::bytes));
    tables
}

/// Appends `bytes`, and zeros up to the next word.
fn append(file: &mut Vec<u8>, bytes: impl Iterator<Item = u8>) -> Span {
    let offset = file.len();
    file.extend(bytes);
    let span = Span { offset: offset as u32, len: (file.len() - offset) as u32 };
    file.resize(file.len().next_multiple_of(ALIGNMENT), 0);
    span
}

fn seal(file: &mut [u8]) {
    let sum = checksum(&file[CHECKED_FROM..]);
    file[offset_of!(Header, checksum)..][..4].copy_from_slice(&sum.to_le_bytes());
}

/// Sets the field at `offset` in each level's record.
fn amend_levels(file: &mut [u8], offset: usize, values: impl Iterator<Item = [u8; 4]>) {
    let levels = file[size_of::<Header>()..].chunks_mut(size_of::<LevelRecord>());
    levels.zip(values).for_each(|(level, value)| level[offset..][..4].copy_from_slice(&value));
    seal(file);
}

/// The model `file` with the margin at which a cascade stops at each level. With an infinite margin,
/// which is what [`compile`](crate::compile) gives every level, the cascade skips that level.
pub fn with_margins(file: &[u8], margins: &[f32]) -> Result<Vec<u8>, CompileError> {
    let aligned = Buffer::from(file);
    let model = Model::load(&aligned)?;
    if margins.len() != model.level_count() || margins.iter().any(|margin| margin.is_nan()) {
        return Err(CompileError::network("a cascade needs a margin for each level"));
    }
    let mut file = model.bytes().to_vec();
    let margins = margins.iter().map(|margin| margin.to_le_bytes());
    amend_levels(&mut file, offset_of!(LevelRecord, margin), margins);
    Ok(file)
}
