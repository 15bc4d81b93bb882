//! Bringing an image, and its boxes, to a network's input size.

use nestling_api::dataset::{Bounds, ImageSize, Resize};

use crate::Image;

/// The part of an image that a network's input shows. It may reach outside the image.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct View {
    pub region: Bounds,
}

impl View {
    pub fn new(image: ImageSize, height: usize, width: usize, mode: Resize) -> Self {
        // Above 1 when the image is of a wider shape than the input.
        let wider = (f64::from(image.width) * height as f64
            / (f64::from(image.height) * width as f64)) as f32;
        let (across, down) = match mode {
            Resize::Stretch => (1.0, 1.0),
            Resize::Crop => ((1.0 / wider).min(1.0), wider.min(1.0)),
            Resize::Fit => ((1.0 / wider).max(1.0), wider.max(1.0)),
        };
        let (left, top) = ((1.0 - across) / 2.0, (1.0 - down) / 2.0);
        Self { region: Bounds { left, top, right: 1.0 - left, bottom: 1.0 - top } }
    }

    /// What the input shows of a box of the image, if anything.
    pub fn to_input(self, bounds: Bounds) -> Option<Bounds> {
        let region = self.region;
        let seen = bounds.intersection(region)?;
        Some(Bounds {
            left: (seen.left - region.left) / region.width(),
            top: (seen.top - region.top) / region.height(),
            right: (seen.right - region.left) / region.width(),
            bottom: (seen.bottom - region.top) / region.height(),
        })
    }

    /// Where a box of the input lies in the image, cut to the image's edges.
    pub fn to_image(self, bounds: Bounds) -> Bounds {
        let region = self.region;
        let across = |x: f32| (region.left + x * region.width()).clamp(0.0, 1.0);
        let down = |y: f32| (region.top + y * region.height()).clamp(0.0, 1.0);
        Bounds {
            left: across(bounds.left),
            top: down(bounds.top),
            right: across(bounds.right),
            bottom: down(bounds.bottom),
        }
    }
}

/// `image` at the given size. One that has that size already is handed back untouched.
pub fn resize(image: Image, height: usize, width: usize, mode: Resize) -> Image {
    if (image.height, image.width) == (height, width) {
        return image;
    }
    resample(&image, View::new(image.size(), height, width, mode).region, height, width, 0)
}

/// `region` of `image` at the given size, with `fill` wherever it lies outside the image.
///
/// The filter is bilinear, and widens when reducing so that every source pixel counts.
pub fn resample(image: &Image, region: Bounds, height: usize, width: usize, fill: u8) -> Image {
    let channels = image.channels;
    let rows = Filter::new(image.height, region.top, region.bottom, height);
    let columns = Filter::new(image.width, region.left, region.right, width);
    let mut pixels = vec![fill; height * width * channels];

    // Rows are blended first: that runs along whole lines, which vectorises.
    let first = columns.taps.iter().map(|tap| tap.source).min().unwrap_or(0);
    let end = columns.taps.iter().map(|tap| tap.source + tap.count).max().unwrap_or(0);
    let mut line = vec![0.0f32; (end - first) * channels];
    for (row, weights) in rows.iter() {
        line.fill(0.0);
        for (step, weight) in weights.iter().enumerate() {
            let source = &image.pixels[((row.source + step) * image.width + first) * channels..];
            for (sum, &value) in line.iter_mut().zip(source) {
                *sum += weight * f32::from(value);
            }
        }
        let target = &mut pixels[row.target * width * channels..][..width * channels];
        match channels {
            1 => blend_columns::<1>(&line, first, &columns, target),
            _ => blend_columns::<3>(&line, first, &columns, target),
        }
    }
    Image { height, width, channels, pixels }
}

/// `line` starts at the source's column `first`.
fn blend_columns<const N: usize>(line: &[f32], first: usize, columns: &Filter, target: &mut [u8]) {
    let (line, target) = (line.as_chunks::<N>().0, target.as_chunks_mut::<N>().0);
    for (column, weights) in columns.iter() {
        let mut sums = [0.5f32; N];
        for (weight, pixel) in weights.iter().zip(&line[column.source - first..]) {
            for (sum, value) in sums.iter_mut().zip(pixel) {
                *sum += weight * value;
            }
        }
        target[column.target] = sums.map(|sum| sum as u8);
    }
}

/// A triangle filter along one direction.
struct Filter {
    taps: Vec<Tap>,
    weights: Vec<f32>,
}

/// The pixel `target` is a blend of `count` pixels from `source` on.
struct Tap {
    target: usize,
    source: usize,
    count: usize,
    weights: usize,
}

impl Filter {
    /// From the fractions `from..to` of `length` pixels, to `targets` pixels.
    fn new(length: usize, from: f32, to: f32, targets: usize) -> Self {
        let extent = length as f64;
        let step = f64::from(to - from) * extent / targets as f64;
        let radius = step.max(1.0);
        let mut filter = Self { taps: Vec::with_capacity(targets), weights: Vec::new() };
        for target in 0..targets {
            let centre = f64::from(from) * extent + (target as f64 + 0.5) * step;
            if !(0.0..extent).contains(&centre) {
                continue;
            }
            let source = (centre - radius + 0.5).max(0.0) as usize;
            let end = ((centre + radius + 0.5) as usize).min(length);
            let weight = |at: usize| (1.0 - (at as f64 + 0.5 - centre).abs() / radius).max(0.0);
            let total: f64 = (source..end).map(weight).sum();
            let weights = filter.weights.len();
            filter.taps.push(Tap { target, source, count: end - source, weights });
            filter.weights.extend((source..end).map(|at| (weight(at) / total) as f32));
        }
        filter
    }

    fn iter(&self) -> impl Iterator<Item = (&Tap, &[f32])> {
        self.taps.iter().map(|tap| (tap, &self.weights[tap.weights..][..tap.count]))
    }
}
