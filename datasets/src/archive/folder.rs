//! A local folder as a tar, so that it takes the same way in as any upload.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::path::{Path, PathBuf};

use crate::path::is_litter;

/// Writes the files under `folder` as a tar, without litter. Links are followed: on their owner's
/// machine they are simply where the files are.
pub fn pack_folder(folder: &Path, output: impl Write) -> io::Result<()> {
    let mut tar = tar::Builder::new(Gate { output, is_open: true });
    let packed = pack(&mut tar, folder, Path::new(""), &mut Vec::new());
    // The builder writes an end marker even when it is dropped, which would make a part of the
    // folder pass for the whole.
    tar.get_mut().is_open = packed.is_ok();
    packed?;
    tar.into_inner()?.flush()
}

fn pack(
    tar: &mut tar::Builder<impl Write>,
    source: &Path,
    name: &Path,
    ancestors: &mut Vec<PathBuf>,
) -> io::Result<()> {
    let named =
        |error: io::Error| io::Error::new(error.kind(), format!("{}: {error}", source.display()));
    let metadata = fs::metadata(source).map_err(named)?;
    if metadata.is_file() {
        let mut header = tar::Header::new_gnu();
        header.set_size(metadata.len());
        header.set_mode(0o644);
        let file = File::open(source).map_err(named)?;
        return tar.append_data(&mut header, name, file.take(metadata.len()));
    }
    let real = fs::canonicalize(source).map_err(named)?;
    if !metadata.is_dir() || ancestors.contains(&real) {
        return Ok(());
    }
    let children = fs::read_dir(source).map_err(named)?.map(|child| Ok(child?.file_name()));
    let mut children = children.collect::<io::Result<Vec<_>>>().map_err(named)?;
    children.sort();
    ancestors.push(real);
    for child in children.iter().filter(|child| !is_litter(&child.to_string_lossy())) {
        pack(tar, &source.join(child), &name.join(child), ancestors)?;
    }
    ancestors.pop();
    Ok(())
}

struct Gate<W> {
    output: W,
    is_open: bool,
}

impl<W: Write> Write for Gate<W> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        if self.is_open { self.output.write(bytes) } else { Ok(bytes.len()) }
    }

    fn flush(&mut self) -> io::Result<()> {
        self.output.flush()
    }
}
