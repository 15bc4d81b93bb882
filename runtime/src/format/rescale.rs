//! From a sum of products to an output value.

/// An add gives `(a * factor_a + b * factor_b + bias) >> ADD_SHIFT`.
pub const ADD_SHIFT: u32 = 12;
/// An average's factor has this many fractional bits.
pub const AVERAGE_SHIFT: u32 = 24;

/// One channel at one level gives `round((sum + bias) * multiplier / 2^32)`, saturated.
///
/// The file holds it in one word, as two small floats. From the lowest bit: the multiplier's right
/// shift (4 bits), the bias's left shift (4), and their signed mantissas (11 and 13).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[repr(C)]
pub struct Rescale {
    pub bias: i32,
    pub multiplier: i32,
}

impl Rescale {
    /// The greatest bias that a word can hold.
    pub const MAX_BIAS: i32 = 4095 << 15;

    #[inline(always)]
    pub fn unpack(word: u32) -> Self {
        let multiplier = ((word >> 8 << 21) as i32) >> (word & 15);
        Self { bias: (word as i32 >> 19) << ((word >> 4) & 15), multiplier }
    }

    /// The word that unpacks to the nearest values.
    pub fn pack(self) -> u32 {
        let (left, bias) = nearest(self.bias, 4095, 0..=15);
        let (step, multiplier) = nearest(self.multiplier, 1023, 6..=21);
        (bias as u32) << 19 | (multiplier as u32 & 0x7FF) << 8 | left << 4 | (21 - step)
    }

    /// The output before saturation.
    #[inline(always)]
    pub fn apply(self, sum: i32) -> i32 {
        let product = i64::from(sum.wrapping_add(self.bias)) * i64::from(self.multiplier);
        ((product + (1 << 31)) >> 32) as i32
    }
}

/// The least shift, and the mantissa within `limit`, for which `mantissa << shift` is about `value`.
fn nearest(value: i32, limit: i64, shifts: core::ops::RangeInclusive<u32>) -> (u32, i32) {
    let mantissa = |shift: u32| (i64::from(value) + (1 << shift >> 1)) >> shift;
    let last = *shifts.end();
    let shift = shifts.into_iter().find(|&shift| mantissa(shift).abs() <= limit).unwrap_or(last);
    (shift, mantissa(shift).clamp(-limit, limit) as i32)
}
