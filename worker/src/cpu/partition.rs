//! Shares a tensor among the cores. The split depends only on the shapes and the thread count,
//! and results are combined in order, so a run repeats bit for bit.

use std::marker::PhantomData;
use std::ops::Range;
use std::ptr::NonNull;

use rayon::prelude::*;

use super::{Dims, Lane};

/// Some channels of some groups of a tensor, with the sole right to write them.
///
/// They are not one slice, since other parts' channels lie between the groups.
pub(super) struct Part<'a> {
    pub groups: Range<usize>,
    pub channels: Range<usize>,
    dims: Dims,
    /// The whole tensor, if there is one to write.
    data: Option<NonNull<Lane>>,
    borrow: PhantomData<&'a mut [Lane]>,
}

// SAFETY: a part stands for `&mut` slices that no other part overlaps.
unsafe impl Send for Part<'_> {}

/// One channel of a part, in all of the part's groups.
pub(super) struct Channel<'a>(NonNull<Lane>, PhantomData<&'a mut [Lane]>);

impl Part<'_> {
    pub fn is_writable(&self) -> bool {
        self.data.is_some()
    }

    #[inline(always)]
    fn start(&self, group: usize, channel: usize) -> NonNull<Lane> {
        assert!(self.groups.contains(&group) && self.channels.contains(&channel));
        let data = self.data.expect("the part has a tensor");
        // SAFETY: the plane is in the tensor, whose size `for_each_part` checked.
        unsafe { data.add(group * self.dims.group() + channel * self.dims.plane()) }
    }

    #[inline(always)]
    pub fn plane(&mut self, group: usize, channel: usize) -> &mut [Lane] {
        // SAFETY: `start` checked that the plane is this part's, and the part is borrowed meanwhile.
        unsafe {
            NonNull::slice_from_raw_parts(self.start(group, channel), self.dims.plane()).as_mut()
        }
    }

    #[inline(always)]
    pub fn channel(&mut self, channel: usize) -> Channel<'_> {
        Channel(self.start(self.groups.start, channel), PhantomData)
    }
}

impl Channel<'_> {
    /// # Safety
    /// `offset` is `group * dims.group() + pixel`, for a group counted from the part's first and
    /// within it, and a pixel within a plane.
    #[inline(always)]
    pub unsafe fn lane(&mut self, offset: usize) -> &mut Lane {
        // SAFETY: such an offset stays in this channel of the part.
        unsafe { self.0.add(offset).as_mut() }
    }
}

/// Which axis to cut first. The other is cut only if threads are left over.
#[derive(Clone, Copy)]
pub(super) enum Cut {
    /// The usual choice: a core then reads what it wrote in the layer before.
    Groups,
    Channels,
}

/// Runs `work` on every part of a tensor. Channels are cut at even indices, so pairs stay whole.
pub(super) fn for_each_part<T: Send>(
    dims: Dims,
    data: Option<&mut [Lane]>,
    cut: Cut,
    work: impl Fn(Part) -> T + Sync + Send,
) -> Vec<T> {
    let (threads, pairs) = (rayon::current_num_threads(), dims.channels.div_ceil(2));
    let group_parts = match cut {
        Cut::Groups => threads.min(dims.groups),
        Cut::Channels => threads.div_ceil(pairs).min(dims.groups),
    };
    let channel_parts = threads.div_ceil(group_parts).min(pairs);
    let mut parts = Vec::with_capacity(group_parts * channel_parts);
    let data = data.map(|data| {
        assert_eq!(data.len(), dims.groups * dims.group());
        NonNull::from(data).cast()
    });
    for groups in ranges(dims.groups, group_parts) {
        for pairs in ranges(pairs, channel_parts) {
            let channels = 2 * pairs.start..dims.channels.min(2 * pairs.end);
            parts.push(Part { groups: groups.clone(), channels, dims, data, borrow: PhantomData });
        }
    }
    parts.into_par_iter().map(work).collect()
}

/// Runs `work` on every part, and adds up the `N` sums that it gives for each of its channels.
pub(super) fn sum_by_channel<const N: usize>(
    dims: Dims,
    data: Option<&mut [Lane]>,
    cut: Cut,
    work: impl Fn(Part) -> Vec<[f32; N]> + Sync + Send,
) -> Vec<[f64; N]> {
    let mut totals = vec![[0.0; N]; dims.channels];
    for (first, sums) in for_each_part(dims, data, cut, |part| (part.channels.start, work(part))) {
        for (total, sum) in totals[first..].as_flattened_mut().iter_mut().zip(sums.as_flattened()) {
            *total += f64::from(*sum);
        }
    }
    totals
}

fn ranges(length: usize, count: usize) -> impl Iterator<Item = Range<usize>> {
    (0..count).map(move |i| i * length / count..(i + 1) * length / count)
}
