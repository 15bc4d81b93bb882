//! The checks that let the kernels go without any. Each error names the part at fault.

use core::ops::Range;

use crate::format::nested_csr::Reader;
use crate::format::{
    Fusion, Header, IMAGE, LayerRecord, MAX_ELEMENTS, MAX_IMAGE_CHANNELS, MAX_KERNEL,
};
use crate::{ALIGNMENT, Layer, LayerKind, Model, Resize, Shape, Task};

type Check = Result<(), &'static str>;

fn require(holds: bool, part: &'static str) -> Check {
    if holds { Ok(()) } else { Err(part) }
}

pub(crate) fn model(model: &Model) -> Check {
    let header = model.header;
    require(Resize::from_code(header.resize).is_some(), "resize mode")?;
    require(Task::from_code(header.task).is_some(), "task")?;
    require(is_tensor(model.input()) && model.input().channels <= MAX_IMAGE_CHANNELS, "input")?;
    require(!model.levels.is_empty(), "levels")?;
    let names = model.names.bytes().filter(|&byte| byte == 0).count() as u64;
    let named = u64::from(header.layers) + u64::from(header.classes);
    require(names == named && model.names.ends_with('\0'), "names")?;

    require(model.outputs.iter().all(|output| is_tensor(output.shape())), "outputs")?;
    let values: u64 = model.output_shapes().map(|shape| shape.elements() as u64).sum();
    require((1..=MAX_ELEMENTS).contains(&values), "outputs")?;
    let results = region(header.results, 2 * values as usize);
    require(results.start.is_multiple_of(2), "outputs")?;
    match model.task() {
        Task::Classification => {
            require(values == u64::from(header.classes) && header.detector.len == 0, "classes")?
        }
        Task::Detection => require(model.has_heads(), "detector")?,
    }

    for layer in model.layers() {
        shapes(layer.record, model.input())?;
        levels(&layer)?;
        weights(&layer)?;
    }
    let (mut arena_end, mut rest) = (results.end, model.layers);
    while let [layer, ..] = rest {
        let (end, layers) = match layer.strip_rows {
            0 => (placement(layer)?, 1),
            _ => (fused_placement(rest)?, Fusion::LAYERS),
        };
        (arena_end, rest) = (arena_end.max(end), &rest[layers..]);
    }
    require(arena_end.next_multiple_of(ALIGNMENT as u64) == header.arena_bytes.into(), "arena size")
}

fn is_tensor(shape: Shape) -> bool {
    let pixels = shape.height as u64 * shape.width as u64;
    (1..=MAX_ELEMENTS).contains(&pixels.saturating_mul(shape.channels as u64))
}

fn shapes(record: &LayerRecord, image: Shape) -> Check {
    let kind = LayerKind::from_code(record.kind).ok_or("layer kind")?;
    let input = record.input_shape();
    let (kernel, _, padding) = record.window();
    let window = (record.kernel, record.stride, record.padding);
    let window_suits = match kind {
        LayerKind::Dense | LayerKind::Sparse | LayerKind::Depthwise => {
            padding < kernel && window.0 <= MAX_KERNEL && (1..=MAX_KERNEL).contains(&window.1)
        }
        LayerKind::MaxPool => window == (2, 2, 0),
        _ => window == (1, 1, 0),
    };
    require(window_suits && input.height.min(input.width) + 2 * padding >= kernel, "window")?;
    require(is_tensor(input) && is_tensor(record.output_shape()), "layer shape")?;
    let plain = record.wide == 0 && record.input != IMAGE;
    let suits = match kind {
        LayerKind::Dense | LayerKind::Sparse => {
            record.wide <= 1 && (record.input != IMAGE || input == image)
        }
        _ => plain && record.channels == record.output_channels,
    };
    require(suits, "layer shape")
}

fn levels(layer: &Layer) -> Check {
    let record = layer.record;
    for level in 0..layer.levels {
        let (extent, _) = layer.level(level).ok_or("layer parameters")?;
        let channels_suit = match record.kind() {
            // Only the layer's own last channel can be without a partner.
            LayerKind::Dense | LayerKind::Sparse => {
                extent.channels == record.channels
                    || ((2..record.channels).contains(&extent.channels)
                        && extent.channels.is_multiple_of(2))
            }
            _ => extent.channels == extent.output_channels,
        };
        require(channels_suit && extent.output_channels <= record.output_channels, "level width")?;
    }
    Ok(())
}

fn weights(layer: &Layer) -> Check {
    let record = layer.record;
    let bytes = record.weights.of(layer.file).ok_or("weights")?;
    let offset = record.weights.offset as usize;
    require(offset >= size_of::<Header>() && offset.is_multiple_of(ALIGNMENT), "weights")?;
    let rows = u64::from(record.output_channels);
    let pairs = record.pairs(record.channels.into()) as u64;
    let expected = match record.kind() {
        LayerKind::Dense => rows.div_ceil(2) * pairs * 4,
        LayerKind::Depthwise => rows * u64::from(record.kernel).pow(2),
        LayerKind::Sparse => {
            let reader = Reader::new(bytes, record.group_bytes as usize, layer.levels);
            let mut reader = reader.ok_or("sparse matrix")?;
            for _ in 0..rows {
                let mut blocks = reader.row(0).ok_or("sparse matrix")?;
                require(blocks.all(|(pair, _)| (pair as u64) < pairs), "sparse index")?;
            }
            return require(reader.is_finished(), "sparse matrix");
        }
        _ => 0,
    };
    require(bytes.len() as u64 == expected, "weights")
}

fn region(offset: u32, bytes: usize) -> Range<u64> {
    offset.into()..u64::from(offset) + bytes as u64
}

fn apart(a: &Range<u64>, b: &Range<u64>) -> bool {
    a.end <= b.start || b.end <= a.start
}

/// The end of the arena as far as the fusion at the start of `layers` is concerned.
fn fused_placement(layers: &[LayerRecord]) -> Result<u64, &'static str> {
    let (Some(fusion), [expand, depthwise, project, ..]) = (Fusion::starting(layers), layers)
    else {
        return Err("fused layers");
    };
    let shared = [depthwise.input, depthwise.output, project.input] == [expand.output; 3];
    require(shared && depthwise.strip_rows == 0 && project.strip_rows == 0, "fused layers")?;
    let scratch = [expand, depthwise, project].map(|layer| layer.scratch_bytes() as u64);
    let regions = [
        region(expand.input, expand.input_shape().arena_bytes()),
        region(expand.output, fusion.buffer_bytes()),
        region(project.output, project.output_bytes()),
    ];
    for (index, region) in regions.iter().enumerate() {
        let above = scratch.iter().all(|&scratch| region.start >= scratch);
        let alone = regions[..index].iter().all(|other| apart(region, other));
        require(above && alone && region.start.is_multiple_of(4), "arena offset")?;
    }
    Ok(regions.iter().fold(0, |end, region| end.max(region.end)))
}

/// The end of the arena as far as this layer is concerned.
fn placement(record: &LayerRecord) -> Result<u64, &'static str> {
    let scratch = record.scratch_bytes() as u64;
    let output = region(record.output, record.output_bytes());
    let alignment = if record.wide == 0 { 4 } else { 2 };
    require(output.start >= scratch && output.start.is_multiple_of(alignment), "arena offset")?;
    let mut end = output.end;
    let in_place = matches!(record.kind(), LayerKind::Depthwise | LayerKind::Add)
        && record.output_shape().pitch() <= record.input_shape().pitch();
    let first = (record.input != IMAGE).then_some(record.input);
    let second = (record.kind() == LayerKind::Add).then_some(record.other);
    for offset in [first, second].into_iter().flatten() {
        let input = region(offset, record.input_shape().arena_bytes());
        require(input.start >= scratch && input.start.is_multiple_of(4), "arena offset")?;
        require(
            apart(&input, &output) || (in_place && input.start == output.start),
            "arena offset",
        )?;
        end = end.max(input.end);
    }
    Ok(end)
}
