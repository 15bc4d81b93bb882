//! The operators without weights: the residual add and max pooling.

use super::partition::{Cut, Part, for_each_part};
use super::simd::{Kernel, Simd, dispatch};
use super::{Dims, LANES, Lane, Source};

/// Writes one plane of a tensor.
trait PlaneWriter: Copy + Sync {
    fn write<S: Simd>(self, group: usize, channel: usize, plane: &mut [Lane]);
}

fn write_planes(dims: Dims, output: &mut [Lane], writer: impl PlaneWriter) {
    struct Planes<'a, W>(W, Part<'a>);

    impl<W: PlaneWriter> Kernel for Planes<'_, W> {
        type Output = ();

        #[inline(always)]
        fn run<S: Simd>(self) {
            let Self(writer, mut part) = self;
            for group in part.groups.clone() {
                for channel in part.channels.clone() {
                    writer.write::<S>(group, channel, part.plane(group, channel));
                }
            }
        }
    }

    for_each_part(dims, Some(output), Cut::Groups, |part| dispatch(Planes(writer, part)));
}

/// Writes the sum of the values of one or more `terms` of one shape.
pub fn sum(terms: &[Source], output: &mut [Lane]) {
    #[derive(Clone, Copy)]
    struct Sum<'a>(&'a [Source<'a>]);

    impl PlaneWriter for Sum<'_> {
        #[inline(always)]
        fn write<S: Simd>(self, group: usize, channel: usize, plane: &mut [Lane]) {
            for (index, term) in self.0.iter().enumerate() {
                let reader = term.reader::<S>(channel);
                for (lane, raw) in plane.iter_mut().zip(term.plane(group, channel)) {
                    *lane = if index == 0 {
                        reader.read(raw)
                    } else {
                        S::load(lane).add(reader.read(raw))
                    }
                    .lane();
                }
            }
        }
    }

    write_planes(terms[0].dims, output, Sum(terms));
}

/// The indices of the 2x2 input pixels under output pixel `index`.
#[inline(always)]
fn corners(input: Dims, index: usize) -> [usize; 4] {
    let across = input.width / 2;
    let first = 2 * (index / across) * input.width + 2 * (index % across);
    [first, first + 1, first + input.width, first + input.width + 1]
}

pub fn max_pool(input: Source, output: &mut [Lane]) {
    #[derive(Clone, Copy)]
    struct Pool<'a>(Source<'a>);

    impl PlaneWriter for Pool<'_> {
        #[inline(always)]
        fn write<S: Simd>(self, group: usize, channel: usize, plane: &mut [Lane]) {
            let (reader, raw) = (self.0.reader::<S>(channel), self.0.plane(group, channel));
            for (index, lane) in plane.iter_mut().enumerate() {
                let mut greatest = S::splat(f32::NEG_INFINITY);
                for corner in corners(self.0.dims, index) {
                    greatest = greatest.max(reader.read(&raw[corner]));
                }
                *lane = greatest.lane();
            }
        }
    }

    write_planes(input.dims.pooled(), output, Pool(input));
}

/// Hands each `gradient` to the first greatest value of its window.
pub fn max_pool_backward(input: Source, gradient: &[Lane], input_gradient: &mut [Lane]) {
    #[derive(Clone, Copy)]
    struct Route<'a>(Source<'a>, &'a [Lane]);

    impl PlaneWriter for Route<'_> {
        #[inline(always)]
        fn write<S: Simd>(self, group: usize, channel: usize, plane: &mut [Lane]) {
            let Self(input, gradient) = self;
            let (reader, raw) = (input.reader::<S>(channel), input.plane(group, channel));
            let (below, minus_one) = (S::splat(f32::NEG_INFINITY), S::splat(-1.0));
            plane.fill([0.0; LANES]);
            for (index, gradient) in
                input.dims.pooled().plane_of(gradient, group, channel).iter().enumerate()
            {
                let corners = corners(input.dims, index);
                let (mut values, mut greatest) = ([below; 4], below);
                for (value, &corner) in values.iter_mut().zip(&corners) {
                    *value = reader.read(&raw[corner]);
                    greatest = greatest.max(*value);
                }
                // What a lesser value cannot take moves on to the next corner.
                let mut left = S::load(gradient);
                for (value, corner) in values.into_iter().zip(corners) {
                    let passed = left.where_between(below, value, greatest);
                    plane[corner] = passed.mul_add(minus_one, left).lane();
                    left = passed;
                }
            }
        }
    }

    write_planes(input.dims, input_gradient, Route(input, gradient));
}
