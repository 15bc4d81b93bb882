//! Turns gradients into new parameters.

use burn::tensor::Tensor;

use crate::masks::Masks;
use crate::network::{Network, Parameter, Role};
use crate::recipe::Update;

const MOMENTUM: f64 = 0.9;
const ADAM_SQUARES: f64 = 0.99;
const ADAM_WEIGHT_DECAY: f64 = 0.02;

/// The many small parameters are updated as one long row, since an operator costs more to start
/// than to run on them.
pub(crate) struct Optimiser {
    update: Update,
    /// The row's first and second moments, and then each Muon matrix's momentum.
    pub state: Vec<Tensor<2>>,
}

impl Optimiser {
    pub fn new(update: Update, network: &Network) -> Self {
        let (matrices, rest): (Vec<_>, Vec<_>) =
            network.parameters.iter().partition(|parameter| muon_node(update, parameter).is_some());
        let row = join(rest.iter().map(|parameter| parameter.value.clone()));
        let shapes = [&row, &row].into_iter().chain(matrices.iter().map(|matrix| &matrix.value));
        Self { update, state: shapes.map(Tensor::zeros_like).collect() }
    }

    /// Takes step number `step`, counted from 0.
    pub fn step(
        &mut self,
        network: &mut Network,
        gradients: Vec<Tensor<2>>,
        masks: &Masks,
        step: usize,
        rate: f64,
    ) {
        let [mean, squares, momenta @ ..] = self.state.as_mut_slice() else {
            unreachable!("`new` makes two rows")
        };
        let (matrices, rest): (Vec<_>, Vec<_>) = (network.parameters.iter_mut().zip(gradients))
            .partition(|(parameter, _)| muon_node(self.update, parameter).is_some());
        let row = join(rest.iter().map(|(parameter, _)| parameter.value.clone()));
        let gradient = join(rest.iter().map(|(_, gradient)| gradient.clone()));

        let row = match self.update {
            Update::Sgd { weight_decay } => {
                mean.inplace(|mean| mean * MOMENTUM + gradient + row.clone() * weight_decay);
                row - mean.clone() * rate
            }
            Update::Muon { adam_share, pruned_decay } => {
                for ((parameter, gradient), momentum) in matrices.into_iter().zip(momenta) {
                    let kept =
                        muon_node(self.update, parameter).and_then(|node| masks.kept_share(node));
                    if let Some(kept) = kept {
                        let decay = (rate * pruned_decay).min(1.0);
                        parameter.value.inplace(|weights| weights * (kept * decay + (1.0 - decay)));
                    }
                    parameter.value.inplace(|weights| muon(weights, gradient, momentum, rate));
                }
                mean.inplace(|mean| mean * MOMENTUM + gradient.clone() * (1.0 - MOMENTUM));
                squares.inplace(|squares| {
                    squares * ADAM_SQUARES + gradient.square() * (1.0 - ADAM_SQUARES)
                });
                let seen = |decay: f64| 1.0 - decay.powf(step as f64 + 1.0);
                let direction =
                    mean.clone() / ((squares.clone() / seen(ADAM_SQUARES)).sqrt() + 1e-8);
                let rate = rate * adam_share;
                row * (1.0 - rate * ADAM_WEIGHT_DECAY) - direction * (rate / seen(MOMENTUM))
            }
        };
        let mut start = 0;
        for (parameter, _) in rest {
            let [rows, columns] = parameter.value.dims();
            parameter.value = row.clone().narrow(1, start, rows * columns).reshape([rows, columns]);
            start += rows * columns;
        }
    }
}

/// The node whose weights `parameter` is, if Muon updates them.
fn muon_node(update: Update, parameter: &Parameter) -> Option<usize> {
    match (update, parameter.role) {
        (Update::Muon { .. }, Role::Matrix(node)) => Some(node),
        _ => None,
    }
}

fn join(tensors: impl Iterator<Item = Tensor<2>>) -> Tensor<2> {
    Tensor::cat(tensors.map(|tensor| tensor.reshape([1, -1])).collect(), 1)
}

fn norm(matrix: &Tensor<2>) -> Tensor<2> {
    (matrix.clone().square().sum().sqrt() + 1e-12).reshape([1, 1])
}

/// A step along the orthogonalised Nesterov momentum. The batch norm that follows makes the
/// weights' scale meaningless, so it is held fixed and `rate` is a relative step.
fn muon(weights: Tensor<2>, gradient: Tensor<2>, momentum: &mut Tensor<2>, rate: f64) -> Tensor<2> {
    momentum.inplace(|momentum| momentum * MOMENTUM + gradient.clone());
    let direction = orthogonalise(gradient + momentum.clone() * MOMENTUM);
    let scale = norm(&weights).recip() * (weights.dims()[0] as f64).sqrt();
    weights * scale - direction * rate
}

/// Brings every singular value near 1 by Newton-Schulz iteration, with Muon's published quintic.
fn orthogonalise(matrix: Tensor<2>) -> Tensor<2> {
    let [rows, columns] = matrix.dims();
    if rows > columns {
        return orthogonalise(matrix.transpose()).transpose();
    }
    let mut x = matrix.clone() / norm(&matrix);
    for _ in 0..4 {
        let gram = x.clone().matmul(x.clone().transpose());
        let polynomial = gram.clone().matmul(gram.clone()) * 2.0315 - gram * 4.775;
        x = polynomial.matmul(x.clone()) + x * 3.4445;
    }
    x
}
