//! Places tensors in the arena by their lifetimes.
//!
//! Each step's scratch memory is at offset 0, where a board has its fastest RAM. Tensors lie above
//! the scratch memory of every step that they live through.

use std::cmp::Reverse;

use nestling_runtime::ALIGNMENT;

/// A byte in a tensor.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Place {
    tensor: usize,
    within: usize,
}

impl Place {
    pub fn after(self, bytes: usize) -> Self {
        Self { within: self.within + bytes, ..self }
    }
}

struct Tensor {
    /// Tensors that overwrite one another share a buffer, and so an offset.
    buffer: usize,
    bytes: usize,
    /// The first and the last step that use it.
    first: usize,
    last: usize,
}

#[derive(Default)]
pub(crate) struct Arena {
    tensors: Vec<Tensor>,
    buffers: Vec<Vec<usize>>,
    scratch: Vec<usize>,
}

pub(crate) struct Plan {
    /// By tensor.
    offsets: Vec<usize>,
    bytes: usize,
}

impl Plan {
    pub fn offset(&self, place: Place) -> usize {
        self.offsets[place.tensor] + place.within
    }

    pub fn bytes(&self) -> usize {
        self.bytes
    }
}

impl Arena {
    pub fn allocate(&mut self, bytes: usize) -> Place {
        self.buffers.push(Vec::new());
        self.add(self.buffers.len() - 1, bytes)
    }

    /// A tensor that is computed in place of `spent`.
    pub fn overwrite(&mut self, spent: Place, bytes: usize) -> Place {
        self.add(self.tensors[spent.tensor].buffer, bytes)
    }

    fn add(&mut self, buffer: usize, bytes: usize) -> Place {
        let (tensor, bytes) = (self.tensors.len(), bytes.next_multiple_of(ALIGNMENT));
        self.buffers[buffer].push(tensor);
        self.tensors.push(Tensor { buffer, bytes, first: usize::MAX, last: 0 });
        Place { tensor, within: 0 }
    }

    /// Records the next step. Every tensor must be used by one.
    pub fn step(&mut self, scratch: usize, uses: impl IntoIterator<Item = Place>) {
        let step = self.scratch.len();
        self.scratch.push(scratch.next_multiple_of(ALIGNMENT));
        for place in uses {
            let tensor = &mut self.tensors[place.tensor];
            (tensor.first, tensor.last) = (tensor.first.min(step), step);
        }
    }

    /// The best of first-fit in a few orders. The problem is NP-hard, and each order has networks
    /// that defeat it.
    pub fn plan(&self) -> Plan {
        let mut load = self.scratch.clone();
        for tensor in &self.tensors {
            load[tensor.first..=tensor.last].iter_mut().for_each(|load| *load += tensor.bytes);
        }
        let greatest = |buffer: usize, of: &dyn Fn(&Tensor) -> usize| {
            self.buffers[buffer].iter().map(|&tensor| of(&self.tensors[tensor])).max()
        };
        let size = |buffer| greatest(buffer, &|tensor| tensor.bytes);
        let peak = |buffer| greatest(buffer, &|tensor| during(&load, tensor));
        let floor = |buffer| greatest(buffer, &|tensor| during(&self.scratch, tensor));

        let mut orders = [(); 4].map(|()| (0..self.buffers.len()).collect::<Vec<_>>());
        orders[1].sort_by_key(|&buffer| Reverse(size(buffer)));
        orders[2].sort_by_key(|&buffer| (Reverse(peak(buffer)), Reverse(size(buffer))));
        orders[3].sort_by_key(|&buffer| (Reverse(peak(buffer)), floor(buffer)));
        let [first, rest @ ..] = orders.map(|order| self.first_fit(&order));
        rest.into_iter().fold(first, |best, plan| if plan.bytes < best.bytes { plan } else { best })
    }

    fn first_fit(&self, order: &[usize]) -> Plan {
        let mut plan = Plan { offsets: vec![0; self.tensors.len()], bytes: 0 };
        let mut placed: Vec<usize> = Vec::new();
        for members in order.iter().map(|&buffer| &self.buffers[buffer]) {
            // The offsets at which a member would overlap something, as half-open ranges.
            let mut barred = Vec::new();
            for tensor in members.iter().map(|&member| &self.tensors[member]) {
                barred.push((0, during(&self.scratch, tensor)));
                for &index in &placed {
                    let (other, start) = (&self.tensors[index], plan.offsets[index]);
                    if other.first <= tensor.last && tensor.first <= other.last {
                        barred
                            .push(((start + 1).saturating_sub(tensor.bytes), start + other.bytes));
                    }
                }
            }
            barred.sort_unstable();
            let offset =
                barred.into_iter().fold(
                    0,
                    |offset, (start, end)| if start <= offset { offset.max(end) } else { offset },
                );
            for &member in members {
                plan.offsets[member] = offset;
                plan.bytes = plan.bytes.max(offset + self.tensors[member].bytes);
            }
            placed.extend(members);
        }
        plan
    }
}

/// The greatest of `by_step` in the tensor's lifetime.
fn during(by_step: &[usize], tensor: &Tensor) -> usize {
    by_step[tensor.first..=tensor.last].iter().copied().max().unwrap_or(0)
}
