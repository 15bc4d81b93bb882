//! The runtime against the plainest reading of docs/model-format.md: nested loops over whole
//! matrices, without tiles, strips, schedules or scratch memory. Tensors are kept apart, so an arena
//! in which two of them collide gives another result.

use std::collections::HashMap;

use nestling_runtime::format::nested_csr::Reader;
use nestling_runtime::format::{Header, Record};
use nestling_runtime::{Layer, LayerKind, Model};

use crate::networks::{SPARSITIES, cifar, fused_file, random_file, run, test_images};

/// A convolution's weights by row and column.
fn matrix(layer: &Layer, level: usize, levels: usize) -> Vec<Vec<i32>> {
    let (record, bytes) = (layer.record(), layer.weights());
    let pairs = record.pairs(layer.input().channels);
    let mut rows = vec![vec![0; 2 * pairs]; layer.output().channels];
    let mut reader = Reader::new(bytes, record.group_bytes as usize, levels).unwrap();
    for (index, row) in rows.iter_mut().enumerate() {
        if layer.kind() == LayerKind::Sparse {
            for (pair, weights) in reader.row(level).unwrap() {
                (0..2).for_each(|half| row[2 * pair as usize + half] += i32::from(weights[half]));
            }
        } else {
            for (column, weight) in row.iter_mut().enumerate() {
                *weight = (bytes[index / 2 * pairs * 4 + 2 * column + index % 2] as i8).into();
            }
        }
    }
    rows
}

fn rescale(word: u32, sum: i32) -> i64 {
    let signed = |field: u32, bits: u32| i64::from((field << (32 - bits)) as i32 >> (32 - bits));
    let multiplier = signed(word >> 8, 11) << (21 - word % 16);
    let bias = signed(word >> 19, 13) << (word / 16 % 16);
    ((i64::from(sum) + bias) * multiplier + (1 << 31)).div_euclid(1 << 32)
}

fn interpret(model: &Model, level: usize, pixels: &[u8]) -> Vec<i16> {
    let header = Header::table(model.bytes(), 0, 1).unwrap()[0];
    let (mut tensors, mut results) = (HashMap::<u32, Vec<u8>>::new(), vec![0; model.output_len()]);
    for layer in model.layers() {
        let (record, from, to) = (layer.record(), layer.input(), layer.output());
        let (extent, words) = layer.level(level).unwrap();
        let (kernel, stride, padding) = record.window();
        let (first, second) = (tensors.get(&record.input), tensors.get(&record.other));
        // `y` and `x` count from the edge of the padding.
        let read = |tensor: Option<&Vec<u8>>, c: usize, y: usize, x: usize| {
            let (y, x) = (y.wrapping_sub(padding), x.wrapping_sub(padding));
            i32::from(match (tensor, y < from.height && x < from.width) {
                (None, true) => pixels[(y * from.width + x) * from.channels + c],
                (None, false) => header.mean[c],
                (Some(planes), true) => planes[c * from.pixels() + y * from.width + x],
                (_, false) => record.zero_point,
            })
        };
        let is_full = matches!(layer.kind(), LayerKind::Dense | LayerKind::Sparse);
        let rows = if is_full { matrix(&layer, level, model.level_count()) } else { Vec::new() };
        let value = |c: usize, y: usize, x: usize| -> i64 {
            let taps = (0..kernel * kernel).map(|tap| (tap / kernel, tap % kernel));
            let at = |c, (dy, dx)| read(first, c, y * stride + dy, x * stride + dx);
            let plane = (0..from.pixels()).map(|p| at(c, (p / from.width, p % from.width)));
            match layer.kind() {
                LayerKind::Dense | LayerKind::Sparse => {
                    let inputs =
                        taps.flat_map(|tap| (0..extent.channels.into()).map(move |i| (tap, i)));
                    let products = inputs.map(|(tap, input)| {
                        let (pair, half) = record.column(tap.0, tap.1, input);
                        rows[c][2 * pair + half] * at(input, tap)
                    });
                    rescale(words[c], products.sum())
                }
                LayerKind::Depthwise => {
                    let weighted = taps.zip(&layer.weights()[c * kernel * kernel..]);
                    rescale(
                        words[c],
                        weighted.map(|(tap, &w)| i32::from(w as i8) * at(c, tap)).sum(),
                    )
                }
                LayerKind::Add => {
                    let sum = at(c, (0, 0)) * i32::from(words[0] as i16)
                        + read(second, c, y, x) * (words[0] as i32 >> 16);
                    (sum.wrapping_add(words[1] as i32) >> 12).into()
                }
                LayerKind::MaxPool => taps.map(|tap| at(c, tap)).max().unwrap().into(),
                LayerKind::GlobalMaxPool => plane.max().unwrap().into(),
                _ => {
                    let zero = i64::from(record.zero_point);
                    let sum: i64 = plane.map(|value| i64::from(value) - zero).sum();
                    ((sum * i64::from(words[0] as i32) + (1 << 23)) >> 24) + zero
                }
            }
        };
        let mut planes = Vec::new();
        for (c, pixel) in
            (0..extent.output_channels.into()).flat_map(|c| (0..to.pixels()).map(move |p| (c, p)))
        {
            let value = value(c, pixel / to.width, pixel % to.width);
            if record.wide == 0 {
                planes.push(value.clamp(0, 255) as u8);
            } else {
                let first = (record.output - header.results) as usize / 2;
                results[first + pixel * to.channels + c] = value.clamp(-32768, 32767) as i16;
            }
        }
        tensors.insert(record.output, planes);
    }
    results
}

fn assert_agrees(file: &[u8], seed: u64) {
    let model = Model::load(file).unwrap();
    for pixels in test_images(&model, seed) {
        for level in 0..model.level_count() {
            let expected = interpret(&model, level, &pixels);
            assert_eq!(run(&model, level, &pixels), expected, "seed {seed}, level {level}");
        }
    }
}

#[test]
fn the_runtime_equals_the_interpreter_on_random_networks() {
    (0..400).for_each(|seed| assert_agrees(&random_file(seed), seed));
}

#[test]
fn the_runtime_equals_the_interpreter_on_the_architectures() {
    for name in ["mobilenetv1", "resnet9"] {
        let block = nestling_compiler::mask::Block::PAIR;
        let file =
            nestling_compiler::seeded_file(cifar(name, 0.25), &SPARSITIES, block, 0).unwrap();
        assert_agrees(&nestling_runtime::Buffer::from(&file[..]), 0);
    }
}

#[test]
fn the_runtime_equals_the_interpreter_on_blocks_that_are_fused_over_rows() {
    (0..8).for_each(|seed| assert_agrees(&fused_file(seed), seed));
}
