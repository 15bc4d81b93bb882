//! Chooses how much of a tensor's range its 256 values cover.

const BINS: usize = 512;
/// A single channel has few samples, so its range reaches this far beyond the greatest...
const CHANNEL_HEADROOM: f32 = 1.25;
/// ...and is at least this share of the tensor's, in case it was mostly silent in calibration.
const CHANNEL_FLOOR: f32 = 1.0 / 8.0;

/// The greatest magnitude, or 1 for a tensor of zeros.
pub(crate) fn greatest(batch: &[Vec<f32>]) -> f32 {
    let greatest = batch.iter().map(|values| magnitude(values)).fold(0.0, f32::max);
    if greatest > 1e-20 { greatest } else { 1.0 }
}

fn magnitude(values: &[f32]) -> f32 {
    values.iter().fold(0.0, |greatest, value| value.abs().max(greatest))
}

/// The range at which clipping and rounding to `steps` steps together have the least squared error.
pub(crate) fn of_tensor(batch: &[Vec<f32>], steps: f32) -> f32 {
    let bin_width = greatest(batch) / BINS as f32;
    let mut counts = [0u64; BINS + 1];
    for value in batch.iter().flatten() {
        counts[((value.abs() / bin_width + 0.999) as usize).min(BINS)] += 1;
    }
    // Bin 0 holds the zeros, which are exact at any range.
    let rounded = counts[1..].iter().sum::<u64>() as f64;
    let error = |range: usize| {
        let clipped =
            counts[range..].iter().zip(0u64..).map(|(count, by)| (count * by * by) as f64);
        clipped.sum::<f64>() + rounded * (range as f64 / f64::from(steps)).powi(2) / 12.0
    };
    let best = (BINS / 8..=BINS).rev().min_by(|&a, &b| error(a).total_cmp(&error(b)));
    best.unwrap_or(BINS) as f32 * bin_width
}

/// A range for each of the tensor's channels.
pub(crate) fn of_channels(batch: &[Vec<f32>], channels: usize, steps: f32) -> Vec<f32> {
    let whole = of_tensor(batch, steps);
    let pixels = batch[0].len() / channels;
    let range = |channel: usize| {
        let planes = batch.iter().map(|values| magnitude(&values[channel * pixels..][..pixels]));
        (planes.fold(0.0, f32::max) * CHANNEL_HEADROOM).clamp(whole * CHANNEL_FLOOR, whole)
    };
    (0..channels).map(range).collect()
}
