//! A single-shot detector with a MobileNetV2 backbone and depthwise-separable heads.

use crate::anchors::{ANCHORS_PER_CELL, BOX_OFFSETS};
use crate::graph::{Activation, Conv, Graph, IMAGE, Post, Shape, TensorId};

/// Expansion, output channels at width 1, repeats and first stride of each stage.
#[rustfmt::skip]
const STAGES: [(usize, usize, usize, usize); 7] = [
    (1, 16, 1, 1), (6, 24, 2, 2), (6, 32, 3, 2), (6, 64, 4, 2), (6, 96, 3, 1), (6, 160, 3, 2), (6, 320, 1, 1),
];

/// The blocks whose expanded input feeds a head: the last at strides 8 and 16. The head at stride 8
/// is there because, at 160 pixels, many objects are smaller than a cell of the next.
const TAPPED_BLOCKS: [usize; 2] = [7, 14];

pub(super) fn graph(width: f64, input: Shape, classes: usize) -> Graph {
    let mut graph = Graph::new(input);
    let mut x = graph.conv("stem", IMAGE, channels(32, width), relu6(Conv::new(3, 2).dense()));
    let blocks = STAGES.into_iter().flat_map(|(expansion, outputs, repeats, stride)| {
        (0..repeats).map(move |repeat| {
            (expansion, channels(outputs, width), if repeat == 0 { stride } else { 1 })
        })
    });
    let mut taps = Vec::new();
    for (block, (expansion, outputs, stride)) in (1..).zip(blocks) {
        let (skip, inputs) = (x, graph.shape(x).channels);
        if expansion > 1 {
            x = graph.conv(
                &format!("expand{block}"),
                x,
                inputs * expansion,
                pointwise(inputs * inputs * expansion),
            );
        }
        if TAPPED_BLOCKS.contains(&block) {
            taps.push(x);
        }
        x = graph.conv(
            &format!("dw{block}"),
            x,
            inputs * expansion,
            relu6(Conv::depthwise(stride)),
        );
        let project =
            Conv { activation: Activation::None, ..pointwise(inputs * expansion * outputs) };
        x = graph.conv(&format!("project{block}"), x, outputs, project);
        if stride == 1 && inputs == outputs {
            x = graph.add(&format!("add{block}"), x, skip);
        }
    }
    x = graph.conv("top", x, channels(640, width), relu6(Conv::new(1, 1)));
    taps.push(x);
    x = graph.conv("extra_dw", x, channels(640, width), relu6(Conv::depthwise(2)));
    taps.push(graph.conv("extra_pw", x, channels(320, width), relu6(Conv::new(1, 1))));
    for (index, tap) in (1..).zip(taps) {
        head(&mut graph, &format!("head{index}"), tap, classes);
    }
    graph
}

fn head(graph: &mut Graph, name: &str, input: TensorId, classes: usize) {
    let x = graph.conv(
        &format!("{name}_dw"),
        input,
        graph.shape(input).channels,
        relu6(Conv::depthwise(1)),
    );
    for (part, values) in [("scores", classes + 1), ("boxes", BOX_OFFSETS)] {
        let output = graph.conv(
            &format!("{name}_{part}"),
            x,
            ANCHORS_PER_CELL * values,
            Conv::linear(Post::Bias),
        );
        graph.outputs.push(output);
    }
}

/// A 1x1 convolution with this many weights. The smallest stay dense: at 90 % they would keep
/// about one block for each output channel, and everything later is seen through them.
fn pointwise(weights: usize) -> Conv {
    Conv { prunable: weights >= 1024, ..relu6(Conv::new(1, 1)) }
}

fn relu6(conv: Conv) -> Conv {
    Conv { activation: Activation::Relu6, ..conv }
}

/// MobileNetV2 rounds to multiples of 8, and never down by more than a tenth.
fn channels(full: usize, width: f64) -> usize {
    let exact = full as f64 * width;
    let rounded = ((exact / 8.0).round() as usize).max(1) * 8;
    if (rounded as f64) < 0.9 * exact { rounded + 8 } else { rounded }
}
