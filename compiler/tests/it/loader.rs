//! A damaged file gives an error, never a fault.

use nestling_runtime::format::CHECKED_FROM;
use nestling_runtime::{Buffer, LoadError, Model};
use rand::{RngExt, SeedableRng};
use rand_chacha::ChaCha8Rng;

use crate::networks::{fused_file, random_file, reseal};

const GUARD: usize = 1024;

#[test]
fn every_truncation_is_refused() {
    let file = random_file(0);
    for found in 0..file.len() {
        let error = Model::load(&file[..found]).unwrap_err();
        assert!(matches!(error, LoadError::Truncated { .. }), "{found} bytes gave {error}");
    }
}

#[test]
fn every_flipped_bit_is_refused() {
    let mut file = random_file(2);
    for bit in 0..8 * file.len() {
        file[bit / 8] ^= 1 << (bit % 8);
        assert!(Model::load(&file).is_err(), "bit {bit} went unnoticed");
        file[bit / 8] ^= 1 << (bit % 8);
    }
}

#[test]
fn errors_name_what_is_wrong_with_a_file() {
    let mut file = random_file(0);
    let shifted = Buffer::from(&[&[0], &file[..]].concat()[..]);
    assert_eq!(Model::load(&shifted[1..]).unwrap_err(), LoadError::Misaligned);
    assert_eq!(Model::load(b"\x89PNG\r\n").unwrap_err(), LoadError::NotAModel);
    file[4] = 9;
    assert_eq!(Model::load(&file).unwrap_err(), LoadError::UnsupportedVersion(9));
}

#[test]
fn a_file_may_be_followed_by_erased_flash() {
    let file = random_file(0);
    let flash = Buffer::from(&[&file[..], &[0xFF; 64]].concat()[..]);
    assert_eq!(Model::load(&flash).unwrap().bytes(), &file[..]);
}

fn mutate(file: &mut [u8], rng: &mut ChaCha8Rng) {
    // Half of the changes go to the header and the tables.
    let end = if rng.random_bool(0.5) { file.len().min(400) } else { file.len() };
    let at = rng.random_range(CHECKED_FROM..end);
    let source = rng.random_range(0..end / 4) * 4;
    match rng.random_range(0..6) {
        0 => file[at] = rng.random(),
        1 => file[at] ^= 1 << rng.random_range(0..8),
        2 => file[at] = file[at].wrapping_add([1, 4, 0xFF, 0xFC][rng.random_range(0..4)]),
        3 => file[at & !1..][..2].fill([0, 0xFF][rng.random_range(0..2)]),
        4 => file[at & !3..][..4].fill([0, 0xFF][rng.random_range(0..2)]),
        _ => file.copy_within(source..source + 4, at & !3),
    }
}

/// Uses everything that a model offers, and checks that the arena's surroundings are untouched.
fn exercise(model: &Model) {
    assert_eq!(model.class_names().count(), model.class_count());
    let pixels = vec![200; model.input().elements()];
    let mut memory = Buffer::zeroed(model.arena_bytes() + 2 * GUARD);
    memory.fill(0xC3);
    for level in 0..model.level_count() {
        std::hint::black_box(model.macs(level));
        let outputs =
            model.run(level, &pixels, &mut memory[GUARD..][..model.arena_bytes()]).unwrap();
        assert_eq!(
            outputs.tensors().map(|tensor| tensor.values.len()).sum::<usize>(),
            model.output_len()
        );
    }
    let mut guards = memory[..GUARD].iter().chain(&memory[GUARD + model.arena_bytes()..]);
    assert!(guards.all(|&byte| byte == 0xC3));
}

/// The checksum is made right after each change, so that the checks behind it are reached.
/// `NESTLING_FUZZ_SEEDS` lengthens the run.
#[test]
fn a_forged_file_is_refused_or_runs_within_its_arena() {
    let seeds = std::env::var("NESTLING_FUZZ_SEEDS").map_or(60, |seeds| seeds.parse().unwrap());
    let (mut refused, mut ran) = (0, 0);
    for seed in 0..seeds {
        let original = if seed % 30 == 29 { fused_file(seed / 7 % 8) } else { random_file(seed) };
        let mut rng = ChaCha8Rng::seed_from_u64(seed);
        for _ in 0..400 {
            let mut file = original.clone();
            (0..rng.random_range(1..4)).for_each(|_| mutate(&mut file, &mut rng));
            reseal(&mut file);
            match Model::load(&file) {
                Ok(model) if model.arena_bytes() > 1 << 20 => {}
                Ok(model) => {
                    exercise(&model);
                    ran += 1;
                }
                Err(_) => refused += 1,
            }
        }
    }
    println!("{refused} forged files were refused and {ran} ran");
    assert!(refused > 40 * seeds && ran > 40 * seeds, "the changes miss one of the two cases");
}
