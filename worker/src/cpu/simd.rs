//! Sixteen floats in whichever vector registers the processor has, chosen at run time.

use std::sync::atomic::{AtomicUsize, Ordering};

use super::{LANES, Lane};

/// Arithmetic on a [`Lane`].
///
/// The types that implement this are private, and only [`dispatch`] names them, after asking the
/// processor. Code that is generic over `Simd` can therefore run each instruction that it uses.
pub(super) trait Simd: Copy {
    /// How many lanes a kernel can accumulate twice over without running out of registers.
    const UNROLL: usize;

    fn splat(value: f32) -> Self;
    fn load(from: &Lane) -> Self;
    fn lane(self) -> Lane;
    fn add(self, other: Self) -> Self;
    fn mul(self, other: Self) -> Self;
    /// `self * factor + addend`
    fn mul_add(self, factor: Self, addend: Self) -> Self;
    /// A NaN in `other` is returned.
    fn max(self, other: Self) -> Self;
    /// A NaN in `other` is returned.
    fn min(self, other: Self) -> Self;
    /// `self` where `low < value < high`, else zero.
    fn where_between(self, low: Self, value: Self, high: Self) -> Self;
    /// Partial sums of four lanes in one: the elements at `i`, `i + 4`, … add up to `lanes[i]`'s total.
    fn fold(lanes: [Self; 4]) -> Self;

    #[inline(always)]
    fn zero() -> Self {
        Self::splat(0.0)
    }

    #[inline(always)]
    fn total(self) -> f32 {
        let mut lane = self.lane();
        for half in [8, 4, 2, 1] {
            for i in 0..half {
                lane[i] += lane[i + half];
            }
        }
        lane[0]
    }
}

/// The total of each accumulator.
#[inline(always)]
pub(super) fn totals<S: Simd, const N: usize>(accumulators: &[[S; N]]) -> Vec<[f32; N]> {
    let mut totals = vec![[0.0; N]; accumulators.len()];
    for (total, accumulator) in
        totals.as_flattened_mut().iter_mut().zip(accumulators.as_flattened())
    {
        *total = accumulator.total();
    }
    totals
}

/// Asks for the lane `ahead` places after `lane`. The hardware's own prefetcher loses track of a
/// kernel that reads a little of every channel in turn.
#[inline(always)]
pub(super) fn prefetch(lane: *const Lane, ahead: usize) {
    let _wanted = lane.wrapping_add(ahead);
    #[cfg(target_arch = "x86_64")]
    // SAFETY: every x86-64 processor has the instruction, and it faults on no address.
    unsafe {
        std::arch::x86_64::_mm_prefetch::<{ std::arch::x86_64::_MM_HINT_T1 }>(_wanted.cast());
    }
}

/// Work that is compiled once for each instruction set. `run` and all that it calls must be
/// `#[inline(always)]`, and no closure may do vector arithmetic: it would lack the target features.
pub(super) trait Kernel {
    type Output;
    fn run<S: Simd>(self) -> Self::Output;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum InstructionSet {
    Avx512,
    Avx2,
    Neon,
    Portable,
}

/// How many of the available sets [`InstructionSet::select`] has passed over.
static SKIPPED: AtomicUsize = AtomicUsize::new(0);

impl InstructionSet {
    /// The sets that this processor has, the fastest first.
    pub fn available() -> impl Iterator<Item = Self> {
        [Self::Avx512, Self::Avx2, Self::Neon, Self::Portable].into_iter().filter(|set| match set {
            #[cfg(target_arch = "x86_64")]
            Self::Avx512 => is_x86_feature_detected!("avx512f"),
            #[cfg(target_arch = "x86_64")]
            Self::Avx2 => is_x86_feature_detected!("avx2") && is_x86_feature_detected!("fma"),
            Self::Neon => cfg!(all(target_arch = "aarch64", target_feature = "neon")),
            set => *set == Self::Portable,
        })
    }

    /// The set that the kernels use.
    pub fn current() -> Self {
        Self::available().nth(SKIPPED.load(Ordering::Relaxed)).unwrap_or(Self::Portable)
    }

    /// Makes the whole process use this set, or the fastest if the processor lacks it.
    pub fn select(self) {
        SKIPPED
            .store(Self::available().position(|set| set == self).unwrap_or(0), Ordering::Relaxed);
    }
}

pub(super) fn dispatch<K: Kernel>(kernel: K) -> K::Output {
    match InstructionSet::current() {
        // SAFETY: `current` returns only a set that the processor reports.
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx512 => unsafe { x86::with_avx512(kernel) },
        // SAFETY: as above.
        #[cfg(target_arch = "x86_64")]
        InstructionSet::Avx2 => unsafe { x86::with_avx2(kernel) },
        #[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
        InstructionSet::Neon => kernel.run::<neon::Neon>(),
        _ => kernel.run::<Portable>(),
    }
}

/// Defines a [`Simd`] type of `$count` registers from what each operation does to one register.
macro_rules! registers {
    ($name:ident: [$register:ty; $count:literal], unroll $unroll:literal,
     $(fn $method:ident($($operand:ident),*) $body:block)*
     fold($a:ident, $b:ident, $c:ident, $d:ident) $fold:block) => {
        #[derive(Clone, Copy)]
        pub(super) struct $name([$register; $count]);

        impl Simd for $name {
            const UNROLL: usize = $unroll;

            #[inline(always)]
            fn splat(value: f32) -> Self {
                Self::load(&[value; LANES])
            }

            #[inline(always)]
            fn load(from: &Lane) -> Self {
                // SAFETY: both types are 16 floats, and every bit pattern is valid in both.
                Self(unsafe { std::mem::transmute::<Lane, [$register; $count]>(*from) })
            }

            #[inline(always)]
            fn lane(self) -> Lane {
                // SAFETY: as in `load`.
                unsafe { std::mem::transmute::<[$register; $count], Lane>(self.0) }
            }

            $(registers!(@method $count, $method($($operand),*) $body);)*

            #[inline(always)]
            fn fold(lanes: [Self; 4]) -> Self {
                let mut out = lanes[0];
                for i in 0..$count {
                    let ($a, $b, $c, $d) = (lanes[0].0[i], lanes[1].0[i], lanes[2].0[i], lanes[3].0[i]);
                    // SAFETY: this type is used only where its instructions exist; see `Simd`.
                    out.0[i] = unsafe { $fold };
                }
                out
            }
        }
    };
    (@method $count:literal, $method:ident($first:ident $(, $rest:ident)*) $body:block) => {
        #[inline(always)]
        fn $method(mut self $(, $rest: Self)*) -> Self {
            for i in 0..$count {
                let ($first, $($rest),*) = (self.0[i], $($rest.0[i]),*);
                // SAFETY: this type is used only where its instructions exist; see `Simd`.
                self.0[i] = unsafe { $body };
            }
            self
        }
    };
}

#[cfg(target_arch = "x86_64")]
mod x86 {
    use std::arch::x86_64::*;

    use super::{Kernel, LANES, Lane, Simd};

    #[target_feature(enable = "avx512f")]
    pub(super) fn with_avx512<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Avx512>()
    }

    #[target_feature(enable = "avx2,fma")]
    pub(super) fn with_avx2<K: Kernel>(kernel: K) -> K::Output {
        kernel.run::<Avx2>()
    }

    registers! {
        Avx512: [__m512; 1], unroll 8,
        fn add(a, b) { _mm512_add_ps(a, b) }
        fn mul(a, b) { _mm512_mul_ps(a, b) }
        fn mul_add(a, b, c) { _mm512_fmadd_ps(a, b, c) }
        fn max(a, b) { _mm512_max_ps(a, b) }
        fn min(a, b) { _mm512_min_ps(a, b) }
        fn where_between(a, low, value, high) {
            let above = _mm512_cmp_ps_mask::<_CMP_LT_OQ>(low, value);
            _mm512_maskz_mov_ps(_mm512_mask_cmp_ps_mask::<_CMP_LT_OQ>(above, value, high), a)
        }
        fold(a, b, c, d) {
            let ab = _mm512_add_ps(_mm512_unpacklo_ps(a, b), _mm512_unpackhi_ps(a, b));
            let cd = _mm512_add_ps(_mm512_unpacklo_ps(c, d), _mm512_unpackhi_ps(c, d));
            _mm512_add_ps(_mm512_shuffle_ps::<0x44>(ab, cd), _mm512_shuffle_ps::<0xEE>(ab, cd))
        }
    }

    registers! {
        Avx2: [__m256; 2], unroll 2,
        fn add(a, b) { _mm256_add_ps(a, b) }
        fn mul(a, b) { _mm256_mul_ps(a, b) }
        fn mul_add(a, b, c) { _mm256_fmadd_ps(a, b, c) }
        fn max(a, b) { _mm256_max_ps(a, b) }
        fn min(a, b) { _mm256_min_ps(a, b) }
        fn where_between(a, low, value, high) {
            let above = _mm256_cmp_ps::<_CMP_LT_OQ>(low, value);
            _mm256_and_ps(a, _mm256_and_ps(above, _mm256_cmp_ps::<_CMP_LT_OQ>(value, high)))
        }
        fold(a, b, c, d) { _mm256_hadd_ps(_mm256_hadd_ps(a, b), _mm256_hadd_ps(c, d)) }
    }
}

#[cfg(all(target_arch = "aarch64", target_feature = "neon"))]
mod neon {
    use std::arch::aarch64::*;

    use super::{LANES, Lane, Simd};

    registers! {
        Neon: [float32x4_t; 4], unroll 2,
        fn add(a, b) { vaddq_f32(a, b) }
        fn mul(a, b) { vmulq_f32(a, b) }
        fn mul_add(a, b, c) { vfmaq_f32(c, a, b) }
        fn max(a, b) { vmaxq_f32(a, b) }
        fn min(a, b) { vminq_f32(a, b) }
        fn where_between(a, low, value, high) {
            vbslq_f32(vandq_u32(vcltq_f32(low, value), vcltq_f32(value, high)), a, vdupq_n_f32(0.0))
        }
        fold(a, b, c, d) { vpaddq_f32(vpaddq_f32(a, b), vpaddq_f32(c, d)) }
    }
}

#[derive(Clone, Copy)]
struct Portable(Lane);

impl Portable {
    #[inline(always)]
    fn each(element: impl Fn(usize) -> f32) -> Self {
        Self(std::array::from_fn(element))
    }
}

impl Simd for Portable {
    const UNROLL: usize = 1;

    #[inline(always)]
    fn splat(value: f32) -> Self {
        Self([value; LANES])
    }

    #[inline(always)]
    fn load(from: &Lane) -> Self {
        Self(*from)
    }

    #[inline(always)]
    fn lane(self) -> Lane {
        self.0
    }

    #[inline(always)]
    fn add(self, other: Self) -> Self {
        Self::each(|i| self.0[i] + other.0[i])
    }

    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        Self::each(|i| self.0[i] * other.0[i])
    }

    #[inline(always)]
    fn mul_add(self, factor: Self, addend: Self) -> Self {
        self.mul(factor).add(addend)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self::each(|i| if self.0[i] > other.0[i] { self.0[i] } else { other.0[i] })
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self::each(|i| if self.0[i] < other.0[i] { self.0[i] } else { other.0[i] })
    }

    #[inline(always)]
    fn where_between(self, low: Self, value: Self, high: Self) -> Self {
        Self::each(
            |i| if low.0[i] < value.0[i] && value.0[i] < high.0[i] { self.0[i] } else { 0.0 },
        )
    }

    #[inline(always)]
    fn fold(lanes: [Self; 4]) -> Self {
        Self::each(|i| lanes[i % 4].0[i / 4 * 4..][..4].iter().sum())
    }
}
