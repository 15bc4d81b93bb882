//! The fused operators as methods on tensors.

use burn::backend::flex::FlexTensor;
use burn::backend::{Dispatch, Flex};
use burn::tensor::{Gradients, Tensor};
use nestling_compiler::graph::Activation;

use super::Unit;
use super::extension::{FusedOps, Pending};
use crate::cpu::LANES;

/// `[groups, channels, height, width, 16]` raw sums, with the batch norm and activation that are
/// still to be applied to them.
///
/// To autodiff the tensor stands for the finished values: the gradient that reaches it is theirs.
/// So it must reach no stock operator but through [`Packed::into_values`].
#[derive(Clone)]
pub(super) struct Packed {
    raw: Tensor<5>,
    pending: Pending,
}

impl Packed {
    pub fn new(values: Tensor<5>) -> Self {
        Self { pending: Pending::identity(values.dims()[1]), raw: values }
    }

    pub fn pack(tensor: Tensor<4>) -> Self {
        let [images, channels, height, width] = tensor.dims();
        Self::new(
            tensor
                .reshape([images / LANES, LANES, channels, height, width])
                .permute([0, 2, 3, 4, 1]),
        )
    }

    pub fn into_values(self) -> Tensor<5> {
        Tensor::from_dispatch(Dispatch::finish(self.raw.into_dispatch(), self.pending))
    }

    pub fn into_pixels(self) -> Tensor<3> {
        let [groups, channels, height, width, _] = self.raw.dims();
        self.into_values().permute([0, 4, 2, 3, 1]).reshape([
            groups * LANES,
            height * width,
            channels,
        ])
    }

    pub fn convolve(self, unit: Unit) -> (Self, Tensor<2>) {
        let (raw, norm) = Dispatch::convolve(
            self.raw.into_dispatch(),
            unit.weights.into_dispatch(),
            unit.affine.into_dispatch(),
            unit.mask.map(constant),
            unit.moments.map(constant),
            self.pending,
            unit.conv,
        );
        let norm = Tensor::<2>::from_dispatch(norm);
        let pending = Pending::from_norm(&super::to_vec(norm.clone()), unit.conv.activation);
        (Self { raw: Tensor::from_dispatch(raw), pending }, norm.narrow(0, 0, 2))
    }

    pub fn plus(self, other: Self) -> Self {
        let sum = Dispatch::plus(
            self.raw.into_dispatch(),
            other.raw.into_dispatch(),
            self.pending,
            other.pending,
        );
        Self::new(Tensor::from_dispatch(sum))
    }

    pub fn cut(&self) -> Self {
        Self { raw: self.raw.clone().detach().require_grad(), pending: self.pending.clone() }
    }

    pub fn take_gradient(&self, gradients: &mut Gradients) -> Option<Self> {
        self.raw.grad_remove(gradients).map(Self::new)
    }

    pub fn seeded(self, gradient: Self) -> Tensor<1> {
        Tensor::from_dispatch(Dispatch::plant(self.raw.into_dispatch(), constant(gradient.raw)))
    }

    pub fn max_pool(self) -> Self {
        Self::new(Tensor::from_dispatch(Dispatch::pool(self.raw.into_dispatch(), self.pending)))
    }
}

fn constant<const D: usize>(tensor: Tensor<D>) -> FlexTensor {
    tensor
        .without_autodiff()
        .try_into_primitive::<Flex>()
        .expect("the fused operators run on the CPU")
}

impl Pending {
    fn identity(channels: usize) -> Self {
        let norm = [0.0, 1.0, 1.0, 0.0].map(|value| vec![value; channels]).concat();
        Self::from_norm(&norm, Activation::None)
    }
}
