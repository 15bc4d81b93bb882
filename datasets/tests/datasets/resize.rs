//! Resizing, and the way of boxes through it.

use image::imageops::{self, FilterType};
use nestling_api::dataset::{Bounds, ImageSize, Resize};
use nestling_datasets::{Image, View, resize};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

#[test]
fn each_mode_treats_a_wide_image_its_own_way() {
    let wide =
        Image { height: 2, width: 4, channels: 1, pixels: vec![10, 20, 30, 40, 50, 60, 70, 80] };
    assert_eq!(resize(wide.clone(), 2, 2, Resize::Crop).pixels, [20, 30, 60, 70]);
    assert_eq!(
        resize(wide.clone(), 4, 4, Resize::Fit).pixels,
        [&[0; 4][..], &wide.pixels, &[0; 4]].concat()
    );
    // Halving weighs three pixels by 3/7, 3/7 and 1/7.
    assert_eq!(resize(wide, 2, 2, Resize::Stretch).pixels, [17, 33, 57, 73]);
}

#[test]
fn a_box_maps_into_the_input_and_back() {
    let bounds = |left, top, right, bottom| Bounds { left, top, right, bottom };
    let view = |mode| View::new(ImageSize { height: 100, width: 200 }, 32, 32, mode);
    let object = bounds(0.375, 0.0, 0.5, 0.5);
    for (mode, seen) in [
        (Resize::Stretch, object),
        (Resize::Crop, bounds(0.25, 0.0, 0.5, 0.5)),
        (Resize::Fit, bounds(0.375, 0.25, 0.5, 0.5)),
    ] {
        assert_eq!(view(mode).to_input(object), Some(seen));
        assert_eq!(view(mode).to_image(seen), object);
    }
    assert_eq!(view(Resize::Crop).to_input(bounds(0.0, 0.0, 0.25, 1.0)), None);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 100, rng_seed: RngSeed::Fixed(1), ..Default::default() })]

    #[test]
    fn stretching_is_within_one_of_the_image_crate_s_triangle_filter(sizes in [1..60usize, 1..60, 1..60, 1..60]) {
        let [height, width, to_height, to_width] = sizes;
        let image = Image::from_fn(height, width, 3, |row, column, channel| (row * 97 + column * column * 31 + channel * 70) as u8);
        let theirs = image::RgbImage::from_raw(width as u32, height as u32, image.pixels.clone()).unwrap();
        let theirs = imageops::resize(&theirs, to_width as u32, to_height as u32, FilterType::Triangle);
        let ours = resize(image, to_height, to_width, Resize::Stretch);
        prop_assert_eq!(ours.pixels.len(), theirs.len());
        prop_assert!(ours.pixels.iter().zip(theirs.iter()).all(|(a, b)| a.abs_diff(*b) <= 1));
    }

    #[test]
    fn cropping_leaves_no_bar(sizes in [1..300usize, 1..300, 1..40, 1..40]) {
        let flat = Image::from_fn(sizes[0], sizes[1], 1, |_, _, _| 255);
        prop_assert!(resize(flat, sizes[2], sizes[3], Resize::Crop).pixels.iter().all(|&value| value == 255));
    }
}
