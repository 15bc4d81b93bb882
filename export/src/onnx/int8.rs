//! The int8 network, in QDQ form, from the very integers that a board runs.
//!
//! A model file keeps only the ratios between scales. Any scales with those ratios give the same
//! integers, so a tensor's scale is 1 unless an add or a pool ties it to another's.

use nestling_compiler::graph::{Graph, IMAGE, Node, Op};
use nestling_runtime::format::{ADD_SHIFT, AVERAGE_SHIFT};
use nestling_runtime::{Buffer, Layer, Model};

use super::builder::Builder;
use super::proto::{Attribute, Element};
use super::stored_conv::{self, Row};
use crate::ExportError;

/// A multiplier is a fraction of this.
const ONE: f64 = (1u64 << 32) as f64;

/// How a tensor's bytes stand for numbers.
#[derive(Clone, Copy)]
struct Grid {
    scale: f32,
    zero_point: u8,
}

/// A node as the model file has it.
struct Stored<'a> {
    layer: Layer<'a>,
    /// For an add or a pool: each input, and its scale over the output's.
    ratios: Vec<(usize, f32)>,
}

/// Gives the value of each output.
pub(super) fn build(
    builder: &mut Builder,
    model: &Model,
    level: usize,
) -> Result<Vec<String>, ExportError> {
    let graph = builder.graph;
    let stored =
        graph.nodes.iter().map(|node| find(graph, node, model, level).ok_or(mismatch(node)));
    let stored = stored.collect::<Result<Vec<_>, _>>()?;
    let grids = grids(graph, &stored, &output_scales(model, level)?);

    // Bytes, but for the image and the outputs, which are floats.
    let mut values = vec![builder.centred_image()];
    for ((node, stored), tensor) in graph.nodes.iter().zip(&stored).zip(1..) {
        builder.enter(node);
        let mut read = |input: usize, scale: f32| match input {
            IMAGE => values[IMAGE].clone(),
            _ => {
                convert(builder, "DequantizeLinear", &values[input], Grid { scale, ..grids[input] })
            }
        };
        let mut inputs: Vec<String> = match node.op {
            Op::Conv(_) => vec![read(node.input, grids[node.input].scale)],
            _ => (stored.ratios.iter())
                .map(|&(input, ratio)| read(input, ratio * grids[tensor].scale))
                .collect(),
        };
        if let Op::Conv(conv) = node.op {
            let rows = stored_conv::rows(&stored.layer, level, model.level_count());
            let rows = rows.ok_or_else(|| mismatch(node))?;
            let channels = if conv.depthwise { 1 } else { graph.shape(node.input).channels };
            let zero = |channel: usize| match node.input {
                IMAGE => builder.mean[channel] as i64,
                input => grids[input].zero_point.into(),
            };
            let sum_at_zero = |row: &Row| -> i64 {
                let taps = (0..conv.kernel).flat_map(|y| (0..conv.kernel).map(move |x| (y, x)));
                let weights =
                    taps.flat_map(|(y, x)| (0..channels).map(move |channel| (y, x, channel)));
                weights
                    .map(|(y, x, channel)| i64::from(row.weight(y, x, channel)) * zero(channel))
                    .sum()
            };
            let sums: Vec<i64> = rows.iter().map(sum_at_zero).collect();
            inputs.extend(filter_and_bias(
                builder,
                node,
                &rows,
                &sums,
                grids[node.input],
                grids[tensor],
            ));
        }
        let result = builder.layer(node, &inputs.iter().map(String::as_str).collect::<Vec<_>>());
        // Saturating to a byte is the activation.
        values.push(match graph.outputs.contains(&tensor) {
            true => result,
            false => convert(builder, "QuantizeLinear", &result, grids[tensor]),
        });
    }
    Ok(graph.outputs.iter().map(|&tensor| values[tensor].clone()).collect())
}

fn mismatch(node: &Node) -> ExportError {
    ExportError::Mismatch(format!("the layer {}", node.name))
}

fn find<'a>(graph: &Graph, node: &Node, model: &Model<'a>, level: usize) -> Option<Stored<'a>> {
    let layer = model.layers().find(|layer| layer.name() == node.name)?;
    let (extent, words) = layer.level(level)?;
    let ratios = match (node.op, words) {
        (Op::Conv(conv), _) => {
            let found = [extent.channels, extent.output_channels, layer.record().kernel.into()];
            let expected = [graph.shape(node.input).channels, node.shape.channels, conv.kernel];
            (found.map(usize::from) == expected).then(Vec::new)?
        }
        (Op::Add(other), &[factors, _]) => {
            let ratio = |factor: u32| f32::from(factor as i16) / (1 << ADD_SHIFT) as f32;
            vec![(node.input, ratio(factors)), (other, ratio(factors >> 16))]
        }
        (Op::GlobalAveragePool, &[factor]) => {
            let pixels = graph.shape(node.input).pixels() as f32;
            vec![(node.input, factor as f32 * pixels / (1 << AVERAGE_SHIFT) as f32)]
        }
        (Op::MaxPool | Op::GlobalMaxPool, _) => vec![(node.input, 1.0)],
        _ => return None,
    };
    Some(Stored { layer, ratios })
}

/// The runtime gives these only with a run's outputs.
fn output_scales(model: &Model, level: usize) -> Result<Vec<f32>, ExportError> {
    let mut arena = Buffer::zeroed(model.arena_bytes());
    let outputs = model.run(level, &vec![0; model.input().elements()], &mut arena)?;
    Ok(outputs.tensors().map(|tensor| tensor.scale).collect())
}

/// By tensor.
fn grids(graph: &Graph, stored: &[Stored], output_scales: &[f32]) -> Vec<Grid> {
    let mut grids = vec![Grid { scale: 1.0, zero_point: 0 }; graph.nodes.len() + 1];
    for (&tensor, &scale) in graph.outputs.iter().zip(output_scales) {
        grids[tensor].scale = scale;
    }
    for (node, stored) in graph.nodes.iter().zip(stored).filter(|(node, _)| node.input != IMAGE) {
        grids[node.input].zero_point = stored.layer.record().zero_point;
    }
    for (index, stored) in stored.iter().enumerate().rev() {
        for &(input, ratio) in stored.ratios.iter().filter(|&&(_, ratio)| ratio > 0.0) {
            grids[input].scale = ratio * grids[index + 1].scale;
        }
    }
    grids
}

/// The runtime multiplies bytes as they are, and its bias makes up for both zero points. Here they
/// are taken out of the bias again. `sums` has each row's sum for an input that stands for zero.
fn filter_and_bias(
    builder: &mut Builder,
    node: &Node,
    rows: &[Row],
    sums: &[i64],
    input: Grid,
    output: Grid,
) -> [String; 2] {
    // Scales must be positive, so a multiplier's sign moves to the weights and the bias.
    let sign = |row: &Row| row.rescale.multiplier.signum();
    let step = |row: &Row| f64::from(row.rescale.multiplier).abs().max(1.0) / ONE;
    let bias = |(row, sum): (&Row, &i64)| {
        let total = (i64::from(row.rescale.bias) + sum) * i64::from(sign(row));
        (total as f64 - f64::from(output.zero_point) / step(row)).round() as i32
    };
    let biases: Vec<i32> = rows.iter().zip(sums).map(bias).collect();
    let scale = |row: &Row| (step(row) * f64::from(output.scale) / f64::from(input.scale)) as f32;
    // Our short multipliers make exact halves common. We round them up and ONNX rounds them to even,
    // so each scale is the next float up, which tips them our way.
    let filter_scales: Vec<f32> = rows.iter().map(scale).map(f32::next_up).collect();
    let bias_scales: Vec<f32> = filter_scales.iter().map(|scale| scale * input.scale).collect();

    let filter = builder.filter(node, |row, y, x, channel| {
        rows[row].weight(y, x, channel).saturating_mul(sign(&rows[row]) as i8)
    });
    let bias = builder.constant("bias", &[biases.len()], &biases);
    [
        by_channel(builder, &filter, &filter_scales, 0i8),
        by_channel(builder, &bias, &bias_scales, 0i32),
    ]
}

fn by_channel<T: Element>(
    builder: &mut Builder,
    integers: &str,
    scales: &[f32],
    zero: T,
) -> String {
    let sizes = [scales.len()];
    let zeros = builder.constant("zero_point", &sizes, &vec![zero; scales.len()]);
    let scales = builder.constant("scale", &sizes, scales);
    builder.operator("DequantizeLinear", &[integers, &scales, &zeros], &[Attribute::int("axis", 0)])
}

fn convert(builder: &mut Builder, operator: &str, value: &str, grid: Grid) -> String {
    let scale = builder.constant("scale", &[], &[grid.scale]);
    let zero_point = builder.constant("zero_point", &[], &[grid.zero_point]);
    builder.operator(operator, &[value, &scale, &zero_point], &[])
}
