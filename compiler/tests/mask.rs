use nestling_compiler::graph::MatrixShape;
use nestling_compiler::mask::{Block, NestedMask};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

#[test]
fn blocks_are_ranked_by_their_l2_norm() {
    // By L1 norm the first block would beat the second.
    let weights = [3.0, 3.0, -5.0, 0.0, 0.1, 0.1, 1.0, -1.0];
    let mask =
        NestedMask::rank(&weights, MatrixShape { rows: 2, columns: 4 }, Block::PAIR, &[0.25, 0.75]);
    assert_eq!(mask.factors(0), [1.0, 1.0, 1.0, 1.0, 0.0, 0.0, 1.0, 1.0]);
    assert_eq!(mask.factors(1), [0.0, 0.0, 1.0, 1.0, 0.0, 0.0, 0.0, 0.0]);
}

#[test]
fn masks_nest_and_hit_their_sparsity_even_among_ties() {
    let mut random = ChaCha8Rng::seed_from_u64(1);
    let sparsities = [0.3, 0.7, 0.8, 0.9];
    for _ in 0..200 {
        let block = Block { rows: random.random_range(1..4), columns: random.random_range(1..5) };
        let (down, across) = (random.random_range(3..12), random.random_range(4..12));
        let matrix = MatrixShape { rows: down * block.rows, columns: across * block.columns };
        let weights: Vec<f32> =
            (0..matrix.elements()).map(|_| random.random_range(-2..3) as f32).collect();
        let mask = NestedMask::rank(&weights, matrix, block, &sparsities);
        let mut previous = vec![1.0; weights.len()];
        for (level, sparsity) in sparsities.into_iter().enumerate() {
            let factors = mask.factors(level);
            assert!(factors.iter().zip(&previous).all(|(now, before)| now <= before));
            let pruned = factors.iter().filter(|&&factor| factor == 0.0).count() as f64;
            let half_a_block = 0.501 / (down * across) as f64;
            assert!((pruned / weights.len() as f64 - sparsity).abs() <= half_a_block);
            previous = factors;
        }
    }
}
