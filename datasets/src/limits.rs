//! How much an upload may hold.

/// A longer side than this is reduced to it at import. No network for a microcontroller takes more,
/// and a photo at full size would cost a hundred times the disk.
pub const MAX_SIDE: usize = 640;

const GIB: u64 = 1 << 30;

#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Limits {
    /// The archive.
    pub upload_bytes: u64,
    /// Its files together, and again their decoded pixels together.
    pub unpacked_bytes: u64,
    /// Its files and folders, and again its samples.
    pub files: u64,
    /// One image or label file, which is read into memory whole.
    pub file_bytes: u64,
    /// One image.
    pub pixels: u64,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            upload_bytes: 32 * GIB,
            unpacked_bytes: 64 * GIB,
            files: 2_000_000,
            file_bytes: GIB,
            pixels: 250_000_000,
        }
    }
}
