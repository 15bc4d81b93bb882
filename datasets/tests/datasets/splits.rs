//! The splits that we make, and the warnings about those that we are given.

use nestling_api::dataset::{Split, SplitCounts};

use crate::packing::*;

fn folder(name: &str, numbers: std::ops::Range<usize>) -> Files {
    Files(numbers.map(|number| (format!("{name}/{number}.png"), picture(number).png())).collect())
}

#[test]
fn each_class_gives_a_tenth_to_each_missing_split() {
    let unsplit = folder("a", 0..100).and(folder("b", 100..130)).and(folder("c", 130..144));
    let counts = |train, val, test| SplitCounts { train, val, test };
    let made = unsplit.import().summary.class_counts;
    assert_eq!(made, [counts(80, 10, 10), counts(24, 3, 3), counts(12, 1, 1)]);

    let train = unsplit.renamed(|name| format!("train/{name}"));
    let made = train.clone().and(folder("test/a", 200..207)).import().summary.class_counts;
    assert_eq!(made, [counts(90, 10, 7), counts(27, 3, 0), counts(13, 1, 0)]);
    assert_eq!(train.and(folder("val/a", 200..207)).import().counts(), [130, 7, 14]);
}

#[test]
fn the_draw_depends_on_the_pixels_and_not_on_names_or_order() {
    let by_number = Files::pets(|number, class| format!("{class}/{number}.png")).import();
    let backwards = Files::pets(|number, class| format!("{class}/x{}.png", 100 - number)).import();
    assert_eq!(by_number.labels(), backwards.labels());
    let drawn: Vec<_> =
        by_number.labels().iter().filter(|one| one.2 != Split::Train).map(|one| one.0).collect();
    assert!(drawn != [0, 1, 2, 3] && drawn != [20, 21, 22, 23], "{drawn:?}");
}

#[test]
fn copies_of_an_image_are_drawn_together() {
    let once = folder("a", 0..50).and(folder("b", 50..100));
    let twice = once.clone().and(once.renamed(|name| name.replace(".png", " copy.png")));
    assert_eq!(twice.import().warns(&[]).counts(), [160, 20, 20]);
}

#[test]
fn a_tiny_class_keeps_an_image_to_train_on() {
    let imported = folder("a", 0..1).and(folder("b", 1..3)).import();
    imported.warns(&["the val split is empty", "class `a` is missing from a split"]);
    assert_eq!(imported.counts(), [2, 0, 1]);
    assert_says(
        &Files::clean().without(|name| name.starts_with("train")).refusal(),
        &["none to train on"],
    );
}

#[test]
fn what_would_spoil_training_is_pointed_out() {
    let no_test_dogs = Files::clean().without(|name| name.starts_with("test/dog"));
    no_test_dogs.import().warns(&["class `dog` is missing from a split: it has no images in test"]);

    let many_cats = Files::clean().and(folder("train/cat", 100..172));
    many_cats.import().warns(&["imbalance: `cat` has 80 training images and `dog` has 8"]);
    Files::clean().and(folder("train/cat", 100..171)).import().warns(&[]);

    let spelt_twice = folder("Cat", 0..5).and(folder("cat", 5..10)).import();
    assert_eq!(
        spelt_twice.warns(&["`Cat` and `cat` differ only in case"]).summary.classes.len(),
        2
    );

    let leak = Files::clean().with("test/cat/again.png", picture(2).png());
    leak.import().warns(&[
        "in train and in test, which flatters the score: train/cat/02.png and test/cat/again.png",
    ]);
    Files::clean().with("train/dog/again.png", picture(2).png()).import().warns(&["two labels"]);
}
