//! The cascade, and choosing a level by deadline.

use std::time::Duration;

use nestling_compiler::mask::Block;
use nestling_compiler::{seeded_file, seeded_images, with_margins};
use nestling_runtime::{Buffer, Model, Speed};

use crate::networks::{SPARSITIES, cifar, run};

fn file() -> Vec<u8> {
    seeded_file(cifar("mobilenetv1", 0.25), &SPARSITIES, Block::PAIR, 0).unwrap()
}

#[test]
fn a_cascade_stops_at_the_first_level_that_is_sure() {
    let (file, never) = (file(), f32::INFINITY);
    let pixels = seeded_images(cifar("mobilenetv1", 0.25).input, 1, 5).remove(0);
    let plain = Buffer::from(&file[..]);
    let plain = Model::load(&plain).unwrap();
    let mut arena = Buffer::zeroed(plain.arena_bytes());
    let [_, middle, cheapest] = [0, 1, 2].map(|level| {
        let logits = plain.run(level, &pixels, &mut arena).unwrap().tensors().next().unwrap();
        let mut sorted = logits.values.to_vec();
        sorted.sort_unstable();
        f32::from(sorted[9] - sorted[8]) * logits.scale
    });
    for (margins, ran) in [
        ([never, middle, cheapest], &[2][..]),
        ([never, middle, cheapest.next_up()], &[2, 1]),
        ([never, middle.next_up(), cheapest.next_up()], &[2, 1, 0]),
        ([never, never, cheapest.next_up()], &[2, 0]),
        ([never; 3], &[0]),
    ] {
        let amended = Buffer::from(&with_margins(&file, &margins).unwrap()[..]);
        let model = Model::load(&amended).unwrap();
        let cascade = model.run_cascade(&pixels, &mut arena).unwrap();
        let cost = |&level: &usize| u64::from(model.levels().nth(level).unwrap().cost);
        assert_eq!((cascade.level, cascade.cost), (ran[ran.len() - 1], ran.iter().map(cost).sum()));
        assert_eq!(cascade.outputs.values(), run(&plain, cascade.level, &pixels));
    }
    assert!(with_margins(&file, &[1.0]).is_err());
}

#[test]
fn a_deadline_gets_the_best_level_that_meets_it() {
    let file = Buffer::from(&file()[..]);
    let model = Model::load(&file).unwrap();
    let middle = model.levels().nth(1).unwrap();
    let speed = Speed::measured(middle, Duration::from_micros(9000));
    let within = |micros| model.level_within(Duration::from_micros(micros), speed);
    assert_eq!([100_000, 9000, 8999, 1000].map(within), [Some(0), Some(1), Some(2), None]);
    let speed = Speed::instructions_per_second(middle.cost);
    assert_eq!(model.level_within(Duration::from_secs(1), speed), Some(1));
}
