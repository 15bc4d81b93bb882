mod choices;
mod detection;
mod gradient;
mod jobs;
mod operators;

use std::sync::RwLock;

use rand::RngExt;
use rand_chacha::ChaCha8Rng;

/// The choice of instruction set is the whole process's: a test writes to change it, and reads to
/// keep it as it is.
pub static INSTRUCTION_SET: RwLock<()> = RwLock::new(());

pub fn uniform(random: &mut ChaCha8Rng, count: usize) -> Vec<f32> {
    (0..count).map(|_| random.random_range(-1.0..1.0)).collect()
}

/// Every value is within `tolerance` of the expected one, relative to the largest expected.
#[track_caller]
pub fn assert_close(actual: &[f32], expected: &[f32], tolerance: f32, what: &str) {
    assert_eq!(actual.len(), expected.len(), "{what}");
    let largest = expected.iter().fold(1e-3_f32, |largest, value| largest.max(value.abs()));
    for (index, (actual, expected)) in actual.iter().zip(expected).enumerate() {
        assert!(
            (actual - expected).abs() <= tolerance * largest,
            "{what}[{index}]: {actual} against {expected} (largest {largest})"
        );
    }
}
