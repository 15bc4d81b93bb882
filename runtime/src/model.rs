//! A model file that has been checked, and what it says about itself.

use crate::format::{
    CHECKED_FROM, Header, LayerRecord, LevelRecord, MAGIC, MILLION, OutputRecord, Record, VERSION,
    checksum,
};
use crate::{ALIGNMENT, Layer, LoadError, Resize, Shape, Task, validate};

/// One sub-network. Level 0 is the costliest.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Level {
    /// The share of prunable weights that it drops.
    pub sparsity: f64,
    /// The share of each layer's channels that it uses: 1 unless the model is slimmable.
    pub width: f64,
    /// The instructions that the compiler expects one run to take on a Cortex-M7.
    pub cost: u32,
    /// A cascade stops here when the best logit leads the next by at least this.
    pub margin: f32,
}

/// A model whose every offset and index is known to be in bounds.
#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub(crate) file: &'a [u8],
    pub(crate) header: &'a Header,
    pub(crate) levels: &'a [LevelRecord],
    pub(crate) layers: &'a [LayerRecord],
    pub(crate) outputs: &'a [OutputRecord],
    /// For each level, one for each output.
    pub(crate) scales: &'a [f32],
    pub(crate) names: &'a str,
}

impl<'a> Model<'a> {
    /// Checks the file at the start of `bytes`, which must be aligned to [`ALIGNMENT`].
    /// This reads the whole file, so keep the result rather than load it for each run.
    pub fn load(bytes: &'a [u8]) -> Result<Self, LoadError> {
        let (header, file) = sealed(bytes)?;
        let mut offset = size_of::<Header>();
        let levels = next_table(file, &mut offset, header.levels.into())?;
        let layers = next_table(file, &mut offset, header.layers.into())?;
        let outputs = next_table(file, &mut offset, header.outputs.into())?;
        let scales = next_table(file, &mut offset, levels.len() * outputs.len())?;
        let names = header.names.of(file).and_then(|names| str::from_utf8(names).ok());
        let names = names.ok_or(LoadError::Malformed("names"))?;
        let model = Self { file, header, levels, layers, outputs, scales, names };
        validate::model(&model).map_err(LoadError::Malformed)?;
        Ok(model)
    }

    /// The file, without anything that followed it.
    pub fn bytes(&self) -> &'a [u8] {
        self.file
    }

    pub fn checksum(&self) -> u32 {
        self.header.checksum
    }

    /// The image that it takes: raw bytes, row by row, with the channels innermost.
    pub fn input(&self) -> Shape {
        let Header { height, width, channels, .. } = *self.header;
        Shape { height: height.into(), width: width.into(), channels: channels.into() }
    }

    pub fn resize(&self) -> Resize {
        Resize::from_code(self.header.resize).unwrap_or_default()
    }

    pub fn task(&self) -> Task {
        Task::from_code(self.header.task).unwrap_or(Task::Classification)
    }

    /// The exact size of the arena that a run needs, at any level.
    pub fn arena_bytes(&self) -> usize {
        self.header.arena_bytes as usize
    }

    pub fn level_count(&self) -> usize {
        self.levels.len()
    }

    pub fn levels(&self) -> impl ExactSizeIterator<Item = Level> + Clone + use<'a> {
        self.levels.iter().map(|level| Level {
            sparsity: f64::from(level.sparsity) / MILLION,
            width: f64::from(level.width) / MILLION,
            cost: level.cost,
            margin: level.margin,
        })
    }

    pub fn class_count(&self) -> usize {
        self.header.classes as usize
    }

    /// In the file each name is followed by a zero byte, so C can use it as it is.
    pub fn class_names(&self) -> impl Iterator<Item = &'a str> + Clone + use<'a> {
        self.names.split_terminator('\0').skip(self.layers.len())
    }

    pub fn layer_count(&self) -> usize {
        self.layers.len()
    }

    /// In the order in which they run.
    pub fn layers(&self) -> impl Iterator<Item = Layer<'a>> + Clone + use<'a> {
        let (file, levels) = (self.file, self.levels.len());
        let named = self.layers.iter().zip(self.names.split_terminator('\0'));
        named.map(move |(record, name)| Layer { file, record, name, levels })
    }

    /// Multiply-accumulates of one run at `level`.
    pub fn macs(&self, level: usize) -> u64 {
        self.layers().map(|layer| layer.macs(level)).sum()
    }

    pub fn output_shapes(&self) -> impl ExactSizeIterator<Item = Shape> + Clone + use<'a> {
        self.outputs.iter().map(OutputRecord::shape)
    }

    /// The number of values in all the outputs.
    pub fn output_len(&self) -> usize {
        self.output_shapes().map(Shape::elements).sum()
    }
}

impl core::fmt::Debug for Model<'_> {
    fn fmt(&self, f: &mut core::fmt::Formatter<'_>) -> core::fmt::Result {
        f.debug_struct("Model").field("header", self.header).finish_non_exhaustive()
    }
}

impl OutputRecord {
    pub(crate) fn shape(&self) -> Shape {
        let (height, width) = (self.height.into(), self.width.into());
        Shape { height, width, channels: self.channels as usize }
    }
}

/// The header and the file, once magic, version, length and checksum hold.
fn sealed(bytes: &[u8]) -> Result<(&Header, &[u8]), LoadError> {
    if !MAGIC.starts_with(&bytes[..bytes.len().min(MAGIC.len())]) {
        return Err(LoadError::NotAModel);
    }
    let truncated = |expected| LoadError::Truncated { expected, found: bytes.len() };
    if bytes.len() < size_of::<Header>() {
        return Err(truncated(size_of::<Header>()));
    }
    let Some([header]) = Header::table(bytes, 0, 1) else { return Err(LoadError::Misaligned) };
    const { assert!(align_of::<Header>() == ALIGNMENT) };
    if header.version != VERSION {
        return Err(LoadError::UnsupportedVersion(header.version));
    }
    let length = header.length as usize;
    let file = bytes.get(..length).ok_or(truncated(length))?;
    if length < size_of::<Header>() || checksum(&file[CHECKED_FROM..]) != header.checksum {
        return Err(LoadError::BadChecksum);
    }
    Ok((header, file))
}

fn next_table<'a, T: Record>(
    file: &'a [u8],
    offset: &mut usize,
    count: usize,
) -> Result<&'a [T], LoadError> {
    let table = T::table(file, *offset, count).ok_or(LoadError::Malformed("tables"))?;
    *offset += size_of_val(table);
    Ok(table)
}
