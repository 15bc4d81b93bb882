//! One level of a model as an ONNX file.
//!
//! The input, `image`, is raw pixels: uint8, `[batch, height, width, channels]`. A classifier gives
//! `logits`, `[batch, classes]`. A detector gives each head's scores and box offsets, channels last.

mod builder;
mod float;
mod int8;
mod proto;
mod stored_conv;

use nestling_compiler::anchors::{CENTRE_VARIANCE, SIZE_VARIANCE};
use nestling_compiler::trained::TrainedModel;
use nestling_runtime::{Model, RunError};
use prost::Message;
use serde_json::json;

use self::builder::Builder;
use crate::ExportError;

/// The first with per-channel quantisation, so the oldest tools that could read the file do.
const OPSET: i64 = 13;
const IR_VERSION: i64 = 7;

/// The network as it was trained, with batch norm folded in and pruned weights as zeros.
/// `model` must have been compiled from `trained`.
pub fn float(model: &Model, trained: &TrainedModel, level: usize) -> Result<Vec<u8>, ExportError> {
    export(model, trained, level, |builder| Ok(float::build(builder, trained, level)))
}

/// The model file's own integers, between QuantizeLinear and DequantizeLinear nodes.
/// `model` must have been compiled from `trained`.
pub fn int8(model: &Model, trained: &TrainedModel, level: usize) -> Result<Vec<u8>, ExportError> {
    export(model, trained, level, |builder| int8::build(builder, model, level))
}

/// `build` adds the layers, and gives the value of each output.
fn export(
    model: &Model,
    trained: &TrainedModel,
    level: usize,
    build: impl FnOnce(&mut Builder) -> Result<Vec<String>, ExportError>,
) -> Result<Vec<u8>, ExportError> {
    let levels = model.level_count();
    if trained.levels.len() != levels {
        return Err(ExportError::Mismatch("the number of levels".into()));
    }
    let chosen = trained.levels.get(level).ok_or(RunError::NoSuchLevel { level, levels })?;
    let graph = trained.graph.slimmed(chosen.width);
    let mut builder = Builder::new(&graph, &trained.normalisation.mean);
    let outputs = build(&mut builder)?;

    let mut metadata = vec![
        ("classes", json!(model.class_names().collect::<Vec<_>>()).to_string()),
        ("resize", model.resize().name().to_owned()),
        ("level", level.to_string()),
        ("sparsity", chosen.sparsity.to_string()),
    ];
    if let Some(anchors) = &trained.anchors {
        metadata.extend([
            ("anchors", json!(anchors).to_string()),
            ("centre_variance", CENTRE_VARIANCE.to_string()),
            ("size_variance", SIZE_VARIANCE.to_string()),
        ]);
    }
    let entry = |(key, value): (&str, String)| proto::Entry { key: key.into(), value };
    let file = proto::Model {
        ir_version: IR_VERSION,
        producer_name: "nestling".into(),
        producer_version: env!("CARGO_PKG_VERSION").into(),
        graph: Some(builder.finish(&outputs)),
        opset_import: vec![proto::OperatorSet { version: OPSET }],
        metadata_props: metadata.into_iter().map(entry).collect(),
    };
    Ok(file.encode_to_vec())
}
