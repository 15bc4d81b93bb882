//! Recycles the memory of feature maps. Every step asks for the same sizes, and fresh memory
//! would have to be faulted in and cleared each time.

use std::cell::RefCell;
use std::collections::HashMap;
use std::sync::Arc;

use burn::backend::flex::{FlexTensor, Layout};
use burn::tensor::{Bytes, DType, Shape};

use crate::cpu::{Dims, LANES, Lane};

thread_local! {
    /// By length, the most recently used last. A buffer is free when no tensor shares it.
    static BUFFERS: RefCell<HashMap<usize, Vec<Arc<Bytes>>>> = RefCell::default();
}

/// A tensor that `write` fills, starting from whatever the buffer last held.
pub(super) fn tensor<T>(dims: Dims, write: impl FnOnce(&mut [Lane]) -> T) -> (FlexTensor, T) {
    let shape = Shape::new([dims.groups, dims.channels, dims.height, dims.width, LANES]);
    let length = shape.num_elements();
    let free = BUFFERS.with_borrow_mut(|buffers| {
        let buffers = buffers.entry(length).or_default();
        buffers
            .iter()
            .rposition(|buffer| Arc::strong_count(buffer) == 1)
            .map(|index| buffers.remove(index))
    });
    let mut buffer =
        free.unwrap_or_else(|| Arc::new(Bytes::from_elems(vec![0.0_f32; length + LANES])));
    let values: &mut [f32] =
        bytemuck::cast_slice_mut(Arc::get_mut(&mut buffer).expect("the buffer is free"));
    // A lane that straddled two cache lines would cost two accesses.
    let start = values.as_ptr().align_offset(size_of::<Lane>()) % LANES;
    let result = write(values[start..][..length].as_chunks_mut().0);
    BUFFERS.with_borrow_mut(|buffers| buffers.entry(length).or_default().push(buffer.clone()));
    let strides = Layout::contiguous(shape.clone()).strides().to_vec();
    (FlexTensor::from_arc(buffer, Layout::new(shape, strides, start), DType::F32), result)
}
