//! Predicts the instructions that a model takes on a Cortex-M7.
//!
//! A layer's [`Work`] counts how often each loop of its kernels turns, and each count has a rate.
//! `make cost-model` fits the rates to untrained networks on the emulated board.

mod work;

use std::collections::BTreeMap;
use std::sync::LazyLock;

use nestling_runtime::format::nested_csr::Reader;
use nestling_runtime::format::{Extent, LayerRecord, for_each_part};
use nestling_runtime::{Layer, LayerKind, Model, Task};

pub use work::Work;

/// The instructions that one of each count takes.
pub type Rates = BTreeMap<String, f64>;

static RATES: LazyLock<Rates> = LazyLock::new(|| {
    serde_json::from_str(include_str!("rates.json")).expect("`make cost-model` wrote the file")
});

/// How much of a layer one level uses.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Load {
    pub extent: Extent,
    /// Of a sparse matrix: the 1x2 blocks, and the rows that have any.
    pub blocks: f64,
    pub filled_rows: f64,
}

impl Work {
    pub fn instructions(&self) -> f64 {
        self.counts().map(|(name, count)| count * RATES.get(name).unwrap_or(&0.0)).sum()
    }
}

/// The work of each layer at `level` and then, for a detector, that of finding its boxes.
pub fn work(model: &Model, level: usize) -> Vec<Work> {
    let records: Vec<LayerRecord> = model.layers().map(|layer| *layer.record()).collect();
    let loads: Vec<Load> = model.layers().map(|layer| load(model, &layer, level)).collect();
    let classes = (model.task() == Task::Detection).then(|| model.class_count());
    of_layers(&records, &loads, classes)
}

/// As [`work`]. Only a detector has `classes`.
pub(crate) fn of_layers(
    records: &[LayerRecord],
    loads: &[Load],
    classes: Option<usize>,
) -> Vec<Work> {
    let mut layers = vec![Work::default(); records.len()];
    for_each_part(records, &mut |index, part| {
        layers[index].add_part(&records[index], part, &loads[index]);
    });
    layers.extend(classes.map(|classes| Work::boxes(records, classes)));
    layers
}

fn load(model: &Model, layer: &Layer, level: usize) -> Load {
    let extent = layer.level(level).map(|(extent, _)| extent).unwrap_or_default();
    let mut load = Load { extent, ..Load::default() };
    let groups = layer.record().group_bytes as usize;
    if layer.kind() == LayerKind::Sparse
        && let Some(mut reader) = Reader::new(layer.weights(), groups, model.level_count())
    {
        for row in (0..extent.output_channels).map_while(|_| reader.row(level)) {
            let blocks = row.count() as f64;
            load.blocks += blocks;
            load.filled_rows += blocks.min(1.0);
        }
    }
    load
}
