//! Random changes to training images.

use nestling_api::dataset::{Bounds, LabelledBox};
use nestling_datasets::{Image, resample};
use rand::RngExt;
use rand_chacha::ChaCha8Rng;

use crate::samples::Sample;

pub(crate) fn mirror(sample: &mut Sample) {
    let Image { width, channels, .. } = sample.image;
    for row in sample.image.pixels.chunks_mut(width * channels) {
        row.reverse();
        row.chunks_mut(channels).for_each(<[u8]>::reverse);
    }
    for LabelledBox { bounds, .. } in &mut sample.boxes {
        (bounds.left, bounds.right) = (1.0 - bounds.right, 1.0 - bounds.left);
    }
}

/// Moves an image by up to `most` pixels each way, reflecting it at its edges.
pub(crate) fn shift(image: &mut Image, most: usize, random: &mut ChaCha8Rng) {
    let mut sources = |size: usize| {
        let (offset, last) = (random.random_range(0..=2 * most), size - 1);
        (0..size).map(|at| last - last.abs_diff((at + offset).abs_diff(most))).collect::<Vec<_>>()
    };
    let (rows, columns) = (sources(image.height), sources(image.width));
    let mut pixels = Vec::with_capacity(image.pixels.len());
    for row in rows {
        let row = &image.pixels[row * image.width * image.channels..];
        for column in &columns {
            pixels.extend(row[column * image.channels..][..image.channels].iter().copied());
        }
    }
    image.pixels = pixels;
}

/// Changes brightness, contrast and saturation by up to `strength` of their range.
pub(crate) fn recolour(image: &mut Image, strength: f32, random: &mut ChaCha8Rng) {
    let [brightness, contrast, saturation] =
        [(); 3].map(|()| random.random_range(-strength..strength));
    for pixel in image.pixels.chunks_mut(image.channels) {
        let grey = pixel.iter().map(|&value| f32::from(value)).sum::<f32>() / pixel.len() as f32;
        for value in pixel {
            let saturated = grey + (f32::from(*value) - grey) * (1.0 + saturation);
            *value = ((saturated - 128.0) * (1.0 + contrast) + 128.5 + 100.0 * brightness) as u8;
        }
    }
}

/// A random window of `area` times `within`'s, up to a quarter wider or taller, that lies inside
/// `within` or contains it as far as it can.
fn window(within: Bounds, area: f32, random: &mut ChaCha8Rng) -> Bounds {
    let aspect = random.random_range(-0.22_f32..0.22).exp();
    let (width, height) =
        (within.width() * (area * aspect).sqrt(), within.height() * (area / aspect).sqrt());
    let left = within.left + random.random::<f32>() * (within.width() - width);
    let top = within.top + random.random::<f32>() * (within.height() - height);
    Bounds { left, top, right: left + width, bottom: top + height }
}

/// Zooms in on a part of a classifier's image.
pub(crate) fn zoom(image: &mut Image, random: &mut ChaCha8Rng) {
    let region =
        window(Bounds::WHOLE, random.random_range(0.55..0.95), random).intersection(Bounds::WHOLE);
    *image = resample(image, region.unwrap_or(Bounds::WHOLE), image.height, image.width, 0);
}

/// SSD's geometric augmentation: the view as it is, a zoom out onto a plain canvas, or a crop that
/// holds the centre of at least one box. Boxes whose centres fall outside are dropped.
pub(crate) fn reframe(
    sample: Sample,
    size: [usize; 2],
    fill: u8,
    random: &mut ChaCha8Rng,
) -> Sample {
    let inside = |region: Bounds| {
        let moved = |object: &LabelledBox| {
            let x = |at: f32| (at - region.left) / region.width();
            let y = |at: f32| (at - region.top) / region.height();
            let Bounds { left, top, right, bottom } = object.bounds;
            let centred = [x((left + right) / 2.0), y((top + bottom) / 2.0)]
                .iter()
                .all(|at| (0.0..1.0).contains(at));
            let bounds = Bounds { left: x(left), top: y(top), right: x(right), bottom: y(bottom) };
            Some(LabelledBox {
                bounds: bounds.intersection(Bounds::WHOLE).filter(|_| centred)?,
                ..*object
            })
        };
        sample.boxes.iter().filter_map(moved).collect::<Vec<_>>()
    };
    let view = sample.view.region;
    let region = match random.random_range(0..4) {
        0 => view,
        1 => window(view, random.random_range(1.0..2.5), random),
        _ => (0..20)
            .map(|_| window(view, random.random_range(0.3..1.0), random))
            .find(|&region| !inside(region).is_empty())
            .unwrap_or(view),
    };
    Sample {
        image: resample(&sample.image, region, size[0], size[1], fill),
        boxes: inside(region),
        ..sample
    }
}
