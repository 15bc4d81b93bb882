//! The operators that a network is made of, each in two forms that agree: fused CPU kernels
//! behind a backend extension, and burn's stock operators, which run on any device.

mod buffers;
mod extension;
mod fused;
mod stock;

use burn::tensor::{Device, Gradients, Tensor, TensorData};
use nestling_compiler::graph::{Conv, Op, Shape};

use crate::cpu::LANES;

/// Which form of the operators runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operators {
    /// Only on the CPU device, and for batches that are a multiple of 16.
    Fused,
    Stock,
}

impl Operators {
    /// How many images are interleaved in the layout that [`Features::from_values`] takes.
    pub fn lanes(self) -> usize {
        match self {
            Self::Fused => LANES,
            Self::Stock => 1,
        }
    }
}

/// A convolution with its batch norm and activation.
#[derive(Clone)]
pub struct Unit {
    pub conv: Conv,
    /// `[rows, columns]`
    pub weights: Tensor<2>,
    /// Multiplies the weights, and so their gradient too.
    pub mask: Option<Tensor<2>>,
    /// `[2, rows]`: gamma and beta.
    pub affine: Tensor<2>,
    /// `[2, rows]`: the mean and variance to normalise by. `None` uses the batch's own.
    pub moments: Option<Tensor<2>>,
}

/// A batch of feature maps, in the layout of the operators that made it.
#[derive(Clone)]
pub struct Features(Form);

#[derive(Clone)]
enum Form {
    Fused(fused::Packed),
    /// `[images, channels, height, width]`
    Stock(Tensor<4>),
}

impl Features {
    /// Takes `values` laid out `[images / lanes][channels][height][width][lanes]`.
    pub fn from_values(
        values: Vec<f32>,
        shape: Shape,
        operators: Operators,
        device: &Device,
    ) -> Self {
        let Shape { height, width, channels } = shape;
        let groups = values.len() / shape.elements() / operators.lanes();
        Self(match operators {
            Operators::Fused => {
                let data = TensorData::new(values, [groups, channels, height, width, LANES]);
                Form::Fused(fused::Packed::new(Tensor::from_data(data, device)))
            }
            Operators::Stock => Form::Stock(Tensor::from_data(
                TensorData::new(values, [groups, channels, height, width]),
                device,
            )),
        })
    }

    /// Takes `[images, channels, height, width]`, and keeps its gradient flowing.
    pub fn from_tensor(tensor: Tensor<4>, operators: Operators) -> Self {
        Self(match operators {
            Operators::Fused => Form::Fused(fused::Packed::pack(tensor)),
            Operators::Stock => Form::Stock(tensor),
        })
    }

    /// `[images, height * width, channels]`
    pub fn into_pixels(self) -> Tensor<3> {
        match self.0 {
            Form::Fused(packed) => packed.into_pixels(),
            Form::Stock(tensor) => tensor.flatten::<3>(2, 3).swap_dims(1, 2),
        }
    }

    /// Also returns the mean and variance that were normalised by, as `[2, rows]`.
    pub fn convolve(self, unit: Unit) -> (Self, Tensor<2>) {
        match self.0 {
            Form::Fused(packed) => {
                let (output, moments) = packed.convolve(unit);
                (Self(Form::Fused(output)), moments)
            }
            Form::Stock(tensor) => {
                let (output, moments) = stock::convolve(tensor, unit);
                (Self(Form::Stock(output)), moments)
            }
        }
    }

    pub fn plus(self, other: Self) -> Self {
        Self(match (self.0, other.0) {
            (Form::Fused(left), Form::Fused(right)) => Form::Fused(left.plus(right)),
            (Form::Stock(left), Form::Stock(right)) => Form::Stock(left + right),
            _ => unreachable!("one network uses one form of the operators"),
        })
    }

    /// The same features, at which a backward pass stops and leaves their gradient.
    pub fn cut(&self) -> Self {
        Self(match &self.0 {
            Form::Fused(packed) => Form::Fused(packed.cut()),
            Form::Stock(tensor) => Form::Stock(tensor.clone().detach().require_grad()),
        })
    }

    /// The gradient that a backward pass left at a [`cut`](Self::cut).
    pub fn take_gradient(&self, gradients: &mut Gradients) -> Option<Self> {
        Some(Self(match &self.0 {
            Form::Fused(packed) => Form::Fused(packed.take_gradient(gradients)?),
            Form::Stock(tensor) => Form::Stock(tensor.grad_remove(gradients)?),
        }))
    }

    /// A number whose backward pass goes on from these features with `gradient`.
    pub fn seeded(self, gradient: Self) -> Tensor<1> {
        match (self.0, gradient.0) {
            (Form::Fused(features), Form::Fused(gradient)) => features.seeded(gradient),
            (Form::Stock(features), Form::Stock(gradient)) => (features * gradient).sum(),
            _ => unreachable!("one network uses one form of the operators"),
        }
    }

    pub fn max_pool(self) -> Self {
        Self(match self.0 {
            Form::Fused(packed) => Form::Fused(packed.max_pool()),
            Form::Stock(tensor) => Form::Stock(stock::max_pool(tensor)),
        })
    }

    /// Takes the maximum over all pixels for [`Op::GlobalMaxPool`], and otherwise their mean.
    pub fn global_pool(self, op: Op) -> Self {
        let pool = |pixels: Tensor<4>| {
            if op == Op::GlobalMaxPool { pixels.max_dim(2) } else { pixels.mean_dim(2) }
        };
        Self(match self.0 {
            Form::Fused(packed) => Form::Fused(fused::Packed::new(
                pool(packed.into_values().flatten(2, 3)).unsqueeze_dim(2),
            )),
            Form::Stock(tensor) => Form::Stock(pool(tensor.flatten::<3>(2, 3).unsqueeze_dim(3))),
        })
    }
}

/// A tensor's values on the host.
pub fn to_vec<const D: usize>(tensor: Tensor<D>) -> Vec<f32> {
    tensor.try_into_vec_as().expect("the device returns a tensor that it computed")
}

/// A matrix with `rows` rows.
pub fn matrix(values: Vec<f32>, rows: usize, device: &Device) -> Tensor<2> {
    let shape = [rows, values.len() / rows];
    Tensor::from_data(TensorData::new(values, shape), device)
}
