//! NestedCSR at each level is the masked dense matrix.

use nestling_compiler::graph::MatrixShape;
use nestling_compiler::mask::{Block, NestedMask};
use nestling_compiler::nested_csr::{Entry, NestedCsr};
use nestling_runtime::format::nested_csr::Reader;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

fn encode(weights: &[i8], mask: &NestedMask, levels: u8) -> (Vec<u8>, usize) {
    let (matrix, block) = (mask.matrix(), mask.block());
    let across = block.grid(matrix).columns;
    let mut sparse = NestedCsr::new(levels);
    for (row, weights) in weights.chunks(matrix.columns).enumerate() {
        sparse.push_row(weights.iter().enumerate().map(|(column, &weight)| {
            let depth = mask.depths()[row / block.rows * across + column / block.columns];
            Entry { column, weight, depth }
        }));
    }
    sparse.finish()
}

fn decode(encoded: &(Vec<u8>, usize), matrix: MatrixShape, levels: u8, level: usize) -> Vec<f32> {
    let mut reader = Reader::new(&encoded.0, encoded.1, levels.into()).unwrap();
    let mut dense = Vec::new();
    for _ in 0..matrix.rows {
        let mut row = vec![0.0; matrix.columns.next_multiple_of(2)];
        for (pair, weights) in reader.row(level).unwrap() {
            (0..2).for_each(|half| row[2 * pair as usize + half] += f32::from(weights[half]));
        }
        assert!(row[matrix.columns..].iter().all(|&weight| weight == 0.0));
        dense.extend(&row[..matrix.columns]);
    }
    assert!(reader.is_finished());
    dense
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn each_level_is_the_masked_dense_matrix(
        rows in 1..8usize,
        columns in prop_oneof![1..40usize, 500..3000usize],
        block in (1..5usize, 1..5usize),
        levels in 1..6u8,
        seed: u64,
    ) {
        let (matrix, block) = (MatrixShape { rows, columns }, Block { rows: block.0, columns: block.1 });
        let (grid, mut rng) = (block.grid(matrix), ChaCha8Rng::seed_from_u64(seed));
        let mut depths = Vec::new();
        for _ in 0..grid.rows {
            // Empty rows, rows with gaps longer than a step, and rows with counts longer than a byte.
            let density = [0.0, 0.002, 0.3, 1.0][rng.random_range(0..4)];
            let depth = |_| u8::from(rng.random_bool(density)) * rng.random_range(1..=levels);
            depths.extend((0..grid.columns).map(depth));
        }
        let mask = NestedMask::from_depths(matrix, block, depths).unwrap();
        let weights: Vec<i8> = (0..matrix.elements()).map(|_| rng.random()).collect();
        let encoded = encode(&weights, &mask, levels);
        for level in 0..levels.into() {
            let masked = weights.iter().zip(mask.factors(level)).map(|(&weight, kept)| f32::from(weight) * kept);
            prop_assert_eq!(decode(&encoded, matrix, levels, level), masked.collect::<Vec<_>>());
        }
    }
}

#[test]
fn a_row_has_the_documented_bytes() {
    let mut sparse = NestedCsr::new(2);
    let pairs = [(1, 2), (3, 1), (4, 2), (6, 1), (200, 1)];
    sparse.push_row(pairs.into_iter().flat_map(|(pair, depth)| {
        [(0, 10), (1, 20)].map(|(half, weight)| Entry {
            column: 2 * pair + half,
            weight: weight + pair.min(9) as i8,
            depth,
        })
    }));
    let group = [1, 3, -1i8 as u8, 3, 11, 14, 21, 24, 13, 16, 23, 26];
    let rest = [2, 4, 0, 0, 127, 19, 29, 67];
    assert_eq!(sparse.finish(), ([&group[..], &rest].concat(), 12));
}

#[test]
fn a_count_that_ends_on_the_escape_is_read_back() {
    let matrix = MatrixShape { rows: 1, columns: 2 * 255 };
    let mask = NestedMask::from_depths(matrix, Block::PAIR, vec![1; 255]).unwrap();
    assert_eq!(decode(&encode(&[1; 510], &mask, 1), matrix, 1, 0), [1.0; 510]);
}
