//! One inference.

use crate::format::{IMAGE, Part, Record, for_each_part};
use crate::ops::{self, Call};
use crate::{ALIGNMENT, Layer, LayerKind, Model, Outputs, RunError};

impl<'a> Model<'a> {
    /// Runs `level` on one image of [`input`](Self::input) raw pixels.
    ///
    /// The arena needs [`arena_bytes`](Self::arena_bytes) bytes, aligned to [`ALIGNMENT`], and may
    /// hold anything. Its start is the busiest part: put that in the fastest memory.
    pub fn run<'r>(
        &self,
        level: usize,
        pixels: &[u8],
        arena: &'r mut [u8],
    ) -> Result<Outputs<'r>, RunError>
    where
        'a: 'r,
    {
        self.run_with(level, pixels, arena, &mut |_| {})
    }

    /// As [`run`](Self::run), calling `after_layer` with each layer's index when it is done.
    /// Layers that are fused over rows take turns, so each is reported once for every strip.
    pub fn run_with<'r>(
        &self,
        level: usize,
        pixels: &[u8],
        arena: &'r mut [u8],
        after_layer: &mut dyn FnMut(usize),
    ) -> Result<Outputs<'r>, RunError>
    where
        'a: 'r,
    {
        self.check_call(level, pixels, arena)?;
        for_each_part(self.layers, &mut |index, part| {
            let record = &self.layers[index];
            let layer = Layer { file: self.file, record, name: "", levels: self.levels.len() };
            // SAFETY: the layer and its part are this model's, and `check_call` has passed.
            unsafe { self.run_part(layer, part, level, pixels, arena.as_mut_ptr()) };
            after_layer(index);
        });
        Ok(self.results(level, arena))
    }

    fn check_call(&self, level: usize, pixels: &[u8], arena: &[u8]) -> Result<(), RunError> {
        let (levels, expected) = (self.level_count(), self.input().elements());
        if level >= levels {
            Err(RunError::NoSuchLevel { level, levels })
        } else if pixels.len() != expected {
            Err(RunError::WrongInputSize { expected, found: pixels.len() })
        } else if arena.len() < self.arena_bytes() {
            Err(RunError::ArenaTooSmall { needed: self.arena_bytes(), found: arena.len() })
        } else if !arena.as_ptr().addr().is_multiple_of(ALIGNMENT) {
            Err(RunError::ArenaMisaligned)
        } else {
            Ok(())
        }
    }

    /// The outputs that a run at `level` has left in `arena`.
    pub(crate) fn results<'r>(&self, level: usize, arena: &'r [u8]) -> Outputs<'r>
    where
        'a: 'r,
    {
        let values = i16::table(arena, self.header.results as usize, self.output_len());
        let scales = self.scales.get(level * self.outputs.len()..).unwrap_or_default();
        Outputs { values: values.unwrap_or_default(), records: self.outputs, scales }
    }

    /// # Safety
    ///
    /// The layer and its part must be this model's, and the other arguments must pass `check_call`.
    unsafe fn run_part(
        &self,
        layer: Layer,
        part: &Part,
        level: usize,
        pixels: &[u8],
        arena: *mut u8,
    ) {
        let record = layer.record;
        let Some((extent, parameters)) = layer.level(level) else { return };
        if extent.output_channels == 0 {
            return;
        }
        let at = |offset: u32| arena.wrapping_add(offset as usize);
        let input = if record.input == IMAGE { pixels.as_ptr() } else { at(record.input) };
        let call = Call {
            record,
            part: part.narrowed(extent.channels, extent.output_channels),
            parameters,
            weights: self.file.as_ptr().wrapping_add(record.weights.offset as usize),
            scratch: arena,
            input: input.wrapping_add(part.input.skip),
            output: at(record.output).wrapping_add(part.output.skip),
        };
        // SAFETY: `validate` has checked the record against the file and the arena's size.
        unsafe {
            match record.kind() {
                LayerKind::Dense => ops::dense(&call, self.header.mean),
                LayerKind::Sparse => ops::sparse(&call, self.header.mean, level, layer.levels),
                LayerKind::Depthwise => ops::depthwise(&call),
                LayerKind::Add => ops::add(&call, at(record.other)),
                LayerKind::MaxPool => ops::max_pool(&call),
                LayerKind::GlobalAveragePool => ops::global_average_pool(&call),
                LayerKind::GlobalMaxPool => ops::global_max_pool(&call),
            }
        }
    }
}
