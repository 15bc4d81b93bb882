//! The backend extension that puts the CPU kernels under burn's dispatch and autodiff.

use std::borrow::Cow;
use std::sync::Arc;

use burn::backend::autodiff::checkpoint::base::Checkpointer;
use burn::backend::autodiff::checkpoint::strategy::CheckpointStrategy;
use burn::backend::autodiff::grads::Gradients;
use burn::backend::autodiff::ops::{Backward, Ops, OpsKind};
use burn::backend::flex::FlexTensor;
use burn::backend::tensor::FloatTensor;
use burn::backend::{Autodiff, Backend, Flex, backend_extension};
use burn::tensor::TensorData;
use nestling_compiler::graph::{Activation, Conv};

use super::buffers;
use crate::cpu::{self, Dims, Filters, Lane, Moments, Source, Upstream};

/// A batch norm and activation that a tensor's reader has yet to apply.
#[derive(Clone, Debug)]
pub struct Pending {
    /// Four rows with a value for each channel: mean, variance, scale and shift.
    norm: Arc<[f32]>,
    activation: Activation,
}

impl Pending {
    pub(super) fn from_norm(norm: &[f32], activation: Activation) -> Self {
        Self { norm: norm.into(), activation }
    }

    fn row(&self, index: usize) -> &[f32] {
        let channels = self.norm.len() / 4;
        &self.norm[index * channels..][..channels]
    }
}

#[backend_extension(Autodiff, Flex)]
pub trait FusedOps: Backend {
    /// Returns the raw sums and their norm, as [`Pending`] holds it. See [`super::Unit`].
    /// The mask and the moments are constants, so they bypass the dispatch.
    fn convolve(
        input: FloatTensor<Self>,
        weights: FloatTensor<Self>,
        affine: FloatTensor<Self>,
        mask: Option<FlexTensor>,
        moments: Option<FlexTensor>,
        pending: Pending,
        conv: Conv,
    ) -> (FloatTensor<Self>, FloatTensor<Self>);

    /// Applies what is pending.
    fn finish(input: FloatTensor<Self>, pending: Pending) -> FloatTensor<Self>;

    fn plus(
        left: FloatTensor<Self>,
        right: FloatTensor<Self>,
        left_pending: Pending,
        right_pending: Pending,
    ) -> FloatTensor<Self>;

    fn pool(input: FloatTensor<Self>, pending: Pending) -> FloatTensor<Self>;

    /// A zero whose backward pass hands `gradient` to `input`.
    fn plant(input: FloatTensor<Self>, gradient: FlexTensor) -> FloatTensor<Self>;
}

/// A tensor's values in order, copied only if it is a strided view.
fn values(tensor: &FlexTensor) -> Cow<'_, [f32]> {
    tensor
        .as_slice()
        .map_or_else(|| tensor.to_contiguous().storage().to_vec().into(), Cow::Borrowed)
}

fn lanes(values: &[f32]) -> &[Lane] {
    values.as_chunks().0
}

fn matrix(values: Vec<f32>, rows: usize) -> FlexTensor {
    let shape = [rows, values.len() / rows];
    FlexTensor::from_data(TensorData::new(values, shape))
}

/// Raw sums that a kernel can read.
#[derive(Clone, Debug)]
struct Operand(FlexTensor, Pending);

impl Operand {
    fn new(raw: &FlexTensor, pending: Pending) -> Self {
        Self(
            if raw.as_slice::<f32>().is_some() { raw.clone() } else { raw.to_contiguous() },
            pending,
        )
    }

    fn source(&self) -> Source<'_> {
        let Self(raw, pending) = self;
        let [groups, channels, height, width, _] = raw.layout().shape().dims();
        Source {
            raw: lanes(raw.as_slice().expect("`new` made it contiguous")),
            dims: Dims { groups, channels, height, width },
            scale: pending.row(2),
            shift: pending.row(3),
            range: pending.activation.range(),
        }
    }
}

fn sum(terms: &[Source]) -> FlexTensor {
    buffers::tensor(terms[0].dims, |output| cpu::sum(terms, output)).0
}

impl FusedOps for Flex {
    fn convolve(
        input: FlexTensor,
        weights: FlexTensor,
        affine: FlexTensor,
        mask: Option<FlexTensor>,
        moments: Option<FlexTensor>,
        pending: Pending,
        conv: Conv,
    ) -> (FlexTensor, FlexTensor) {
        let (input, rows) = (Operand::new(&input, pending), weights.layout().shape()[0]);
        let (input, weights, mask) = (input.source(), values(&weights), mask.as_ref().map(values));
        let filters = Filters { conv, rows, weights: &weights, mask: mask.as_deref() };
        let (raw, own) =
            buffers::tensor(input.dims.after(conv, rows), |raw| cpu::convolve(input, filters, raw));
        let moments = moments.as_ref().map(values).map_or(own, |given| Moments {
            mean: given[..rows].to_vec(),
            variance: given[rows..].to_vec(),
        });
        let affine = values(&affine);
        let (scale, shift) = moments.scale_and_shift(&affine[..rows], &affine[rows..]);
        (raw, matrix([moments.mean, moments.variance, scale, shift].concat(), 4))
    }

    fn finish(input: FlexTensor, pending: Pending) -> FlexTensor {
        sum(&[Operand::new(&input, pending).source()])
    }

    fn plus(
        left: FlexTensor,
        right: FlexTensor,
        left_pending: Pending,
        right_pending: Pending,
    ) -> FlexTensor {
        sum(&[
            Operand::new(&left, left_pending).source(),
            Operand::new(&right, right_pending).source(),
        ])
    }

    fn pool(input: FlexTensor, pending: Pending) -> FlexTensor {
        let input = Operand::new(&input, pending);
        buffers::tensor(input.source().dims.pooled(), |output| {
            cpu::max_pool(input.source(), output)
        })
        .0
    }

    fn plant(_: FlexTensor, _: FlexTensor) -> FlexTensor {
        FlexTensor::from_data(TensorData::from([0.0_f32]))
    }
}

impl<C: CheckpointStrategy> FusedOps for Autodiff<Flex, C> {
    fn convolve(
        input: FloatTensor<Self>,
        weights: FloatTensor<Self>,
        affine: FloatTensor<Self>,
        mask: Option<FlexTensor>,
        moments: Option<FlexTensor>,
        pending: Pending,
        conv: Conv,
    ) -> (FloatTensor<Self>, FloatTensor<Self>) {
        let nodes = [input.node(), weights.node(), affine.node()];
        let (input, weights) = (Operand::new(input.primitive(), pending), weights.into_primitive());
        let from_batch = moments.is_none();
        let (raw, norm) = Flex::convolve(
            input.0.clone(),
            weights.clone(),
            affine.into_primitive(),
            mask.clone(),
            moments,
            input.1.clone(),
            conv,
        );
        let raw = match ConvolveBackward.prepare::<C>(nodes).compute_bound().stateful() {
            OpsKind::Tracked(op) => {
                let output =
                    Operand::new(&raw, Pending::from_norm(&values(&norm), conv.activation));
                op.finish(Convolved { conv, input, weights, mask, output, from_batch }, raw)
            }
            OpsKind::UnTracked(op) => op.finish(raw),
        };
        (raw, FloatTensor::<Self>::new(norm))
    }

    fn finish(input: FloatTensor<Self>, pending: Pending) -> FloatTensor<Self> {
        let op = PassOn.prepare::<C>([input.node()]).compute_bound();
        op.stateless(Flex::finish(input.into_primitive(), pending))
    }

    fn plus(
        left: FloatTensor<Self>,
        right: FloatTensor<Self>,
        left_pending: Pending,
        right_pending: Pending,
    ) -> FloatTensor<Self> {
        let op = PassOn.prepare::<C>([left.node(), right.node()]).compute_bound();
        op.stateless(Flex::plus(
            left.into_primitive(),
            right.into_primitive(),
            left_pending,
            right_pending,
        ))
    }

    fn pool(input: FloatTensor<Self>, pending: Pending) -> FloatTensor<Self> {
        let output = Flex::pool(input.primitive().clone(), pending.clone());
        match PoolBackward.prepare::<C>([input.node()]).compute_bound().stateful() {
            OpsKind::Tracked(op) => op.finish(Operand::new(input.primitive(), pending), output),
            OpsKind::UnTracked(op) => op.finish(output),
        }
    }

    fn plant(input: FloatTensor<Self>, gradient: FlexTensor) -> FloatTensor<Self> {
        let zero = Flex::plant(input.primitive().clone(), gradient.clone());
        match Plant.prepare::<C>([input.node()]).compute_bound().stateful() {
            OpsKind::Tracked(op) => op.finish(gradient, zero),
            OpsKind::UnTracked(op) => op.finish(zero),
        }
    }
}

/// What a convolution's forward pass leaves for its backward pass.
#[derive(Clone, Debug)]
struct Convolved {
    conv: Conv,
    input: Operand,
    weights: FlexTensor,
    mask: Option<FlexTensor>,
    output: Operand,
    from_batch: bool,
}

#[derive(Debug)]
struct ConvolveBackward;

impl Backward<Flex, 3> for ConvolveBackward {
    type State = Convolved;

    fn backward(self, ops: Ops<Convolved, 3>, grads: &mut Gradients, _: &mut Checkpointer) {
        let Convolved { conv, input, weights, mask, output, from_batch } = &ops.state;
        let gradient = grads.consume::<Flex>(&ops.node);
        let (gradient, weights, mask) =
            (values(&gradient), values(weights), mask.as_ref().map(values));
        let (input, rows) = (input.source(), output.source().dims.channels);
        let filters = Filters { conv: *conv, rows, weights: &weights, mask: mask.as_deref() };
        let upstream = Upstream {
            gradient: lanes(&gradient),
            output: output.source(),
            mean: output.1.row(0),
            variance: output.1.row(1),
            from_batch: *from_batch,
        };
        let [input_node, weights_node, affine_node] = ops.parents;
        let gradients = match input_node {
            Some(node) => {
                let (input_gradient, gradients) = buffers::tensor(input.dims, |to| {
                    cpu::convolve_backward(input, filters, upstream, Some(to))
                });
                grads.register::<Flex>(node.id, input_gradient);
                gradients
            }
            None => cpu::convolve_backward(input, filters, upstream, None),
        };
        if let Some(node) = weights_node {
            grads.register::<Flex>(node.id, matrix(gradients.weights, rows));
        }
        if let Some(node) = affine_node {
            grads.register::<Flex>(node.id, matrix(gradients.affine, 2));
        }
    }
}

/// Every input gets the output's gradient as it is, since each stands for its finished values.
#[derive(Debug)]
struct PassOn;

impl<const N: usize> Backward<Flex, N> for PassOn {
    type State = ();

    fn backward(self, ops: Ops<(), N>, grads: &mut Gradients, _: &mut Checkpointer) {
        let gradient = grads.consume::<Flex>(&ops.node);
        for node in ops.parents.into_iter().flatten() {
            grads.register::<Flex>(node.id, gradient.clone());
        }
    }
}

#[derive(Debug)]
struct Plant;

impl Backward<Flex, 1> for Plant {
    type State = FlexTensor;

    fn backward(self, ops: Ops<FlexTensor, 1>, grads: &mut Gradients, _: &mut Checkpointer) {
        if let [Some(node)] = ops.parents {
            grads.register::<Flex>(node.id, ops.state);
        }
    }
}

#[derive(Debug)]
struct PoolBackward;

impl Backward<Flex, 1> for PoolBackward {
    type State = Operand;

    fn backward(self, ops: Ops<Operand, 1>, grads: &mut Gradients, _: &mut Checkpointer) {
        let (gradient, input) = (grads.consume::<Flex>(&ops.node), ops.state.source());
        if let [Some(node)] = ops.parents {
            let routed =
                |to: &mut [Lane]| cpu::max_pool_backward(input, lanes(&values(&gradient)), to);
            grads.register::<Flex>(node.id, buffers::tensor(input.dims, routed).0);
        }
    }
}
