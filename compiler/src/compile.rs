//! From a trained model to a model file.

use nestling_runtime::format::{Extent, LayerRecord};
use nestling_runtime::{LayerKind, Resize};

use crate::calibrate::{Calibration, Parameters, zero_points};
use crate::file::{self, Contents, EncodedLayer};
use crate::graph::Graph;
use crate::lower::{extent, lower};
use crate::nested_csr::{Entry, NestedCsr};
use crate::quantise::{Int8Matrix, Quantisation};
use crate::trained::TrainedModel;
use crate::{CompileError, check};

/// Calibration holds a few float tensors of every image at once. It uses fewer images rather than
/// more memory than this.
const CALIBRATION_BYTES: usize = 512 << 20;
const LIVE_TENSORS: usize = 4;

#[derive(Clone, Debug, Default)]
pub struct CompileOptions {
    pub quantisation: Quantisation,
    /// One for each class, without a detector's background. If empty, classes are numbered from 0.
    pub class_names: Vec<String>,
    pub resize: Resize,
}

/// Quantises, calibrates and encodes `model`. The same arguments always give the same file.
///
/// `images` are raw training images with their channels innermost; a few hundred are enough.
pub fn compile(
    model: &TrainedModel,
    options: &CompileOptions,
    images: &[&[u8]],
) -> Result<Vec<u8>, CompileError> {
    check::model(model)?;
    let graph = &model.graph;
    let class_names = class_names(graph, options)?;
    let images = calibration_images(graph, images)?;

    let quantisation = options.quantisation;
    let slimmed: Vec<Graph> = model.levels.iter().map(|level| graph.slimmed(level.width)).collect();
    let quantise = |node| Int8Matrix::new(model, node, &slimmed, quantisation);
    let matrices = &(0..graph.nodes.len()).map(quantise).collect::<Vec<_>>();
    let zero_points = &zero_points(graph);
    let calibrate = |(level, graph)| {
        Calibration { model, matrices, quantisation, zero_points, level, graph }.run(&images)
    };
    let parameters = slimmed.iter().enumerate().map(calibrate).collect::<Result<Vec<_>, _>>()?;

    let program = lower(graph, |node| {
        let mask = model.layers[node].as_ref().and_then(|layer| layer.mask.as_ref());
        mask.is_some_and(|mask| {
            mask.depths().iter().any(|&depth| usize::from(depth) < slimmed.len())
        })
    })?;
    let encode = |(node, record): (usize, &LayerRecord)| {
        let matrix = matrices[node].as_ref();
        let (weights, group_bytes) =
            matrix.map(|matrix| encode_weights(record, matrix, slimmed.len())).unwrap_or_default();
        let level = |level: usize| {
            let depths = matrix.iter().flat_map(|matrix| &matrix.depths);
            let weights = depths.filter(|&&depth| usize::from(depth) > level).count() as u32;
            let mut words = parameters[level][node].words.clone();
            words.resize(record.parameter_words(), 0);
            (Extent { weights, ..extent(&slimmed[level], node) }, words)
        };
        EncodedLayer {
            name: graph.nodes[node].name.clone(),
            record: LayerRecord { group_bytes: group_bytes as u32, ..*record },
            levels: (0..slimmed.len()).map(level).collect(),
            weights,
        }
    };
    let output_scales = |nodes: &Vec<Parameters>| -> Vec<f32> {
        graph.outputs.iter().map(|&output| nodes[output - 1].scale).collect()
    };
    file::write(&Contents {
        model,
        resize: options.resize,
        class_names,
        layers: program.records.iter().enumerate().map(encode).collect(),
        scales: parameters.iter().flat_map(output_scales).collect(),
        results: program.results,
        arena_bytes: program.arena_bytes,
    })
}

fn class_names(graph: &Graph, options: &CompileOptions) -> Result<Vec<String>, CompileError> {
    let (expected, found) = (check::classes(graph)?, options.class_names.len());
    match found {
        0 => Ok((0..expected).map(|class| class.to_string()).collect()),
        _ if found == expected => Ok(options.class_names.clone()),
        _ => Err(CompileError::ClassCount { expected, found }),
    }
}

/// As many of `images` as fit in memory, evenly spread in case they are ordered by class.
fn calibration_images<'a>(
    graph: &Graph,
    images: &[&'a [u8]],
) -> Result<Vec<&'a [u8]>, CompileError> {
    let expected = graph.input.elements();
    if let Some((index, image)) =
        images.iter().enumerate().find(|(_, image)| image.len() != expected)
    {
        return Err(CompileError::ImageSize { index, expected, found: image.len() });
    }
    let largest = graph.nodes.iter().map(|node| node.shape.elements()).fold(expected, usize::max);
    let room = (CALIBRATION_BYTES / (LIVE_TENSORS * size_of::<f32>() * largest)).max(1);
    match images.len().min(room) {
        0 => Err(CompileError::NoImages),
        count => Ok((0..count).map(|index| images[index * images.len() / count]).collect()),
    }
}

/// A layer's weights as the file has them, and how many of the bytes are NestedCSR groups.
fn encode_weights(record: &LayerRecord, matrix: &Int8Matrix, levels: usize) -> (Vec<u8>, usize) {
    let row_count = usize::from(record.output_channels);
    let rows = (0..row_count).map(|row| row * matrix.columns..(row + 1) * matrix.columns);
    if record.kind() == LayerKind::Depthwise {
        return (matrix.values.iter().map(|&weight| weight as u8).collect(), 0);
    }
    let (kernel, channels) = (usize::from(record.kernel), usize::from(record.channels));
    let columns: Vec<(usize, usize)> = (0..matrix.columns)
        .map(|column| (column / channels, column % channels))
        .map(|(tap, channel)| record.column(tap / kernel, tap % kernel, channel))
        .collect();
    if record.kind() == LayerKind::Sparse {
        let mut sparse = NestedCsr::new(levels as u8);
        for row in rows {
            sparse.push_row(row.zip(&columns).map(|(at, &(pair, half))| Entry {
                column: 2 * pair + half,
                weight: matrix.values[at],
                depth: matrix.depths[at],
            }));
        }
        return sparse.finish();
    }
    let pairs = record.pairs(channels);
    let mut bytes = vec![0; row_count.div_ceil(2) * pairs * 4];
    for (index, row) in rows.enumerate() {
        for (at, &(pair, half)) in row.zip(&columns) {
            bytes[(index / 2 * pairs + pair) * 4 + 2 * half + index % 2] = matrix.values[at] as u8;
        }
    }
    (bytes, 0)
}
