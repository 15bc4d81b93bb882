//! The scratch file that takes the unpacked bytes, and counts them against the limits.

use std::fs::File;
use std::io::{self, BufWriter, Read, Seek, SeekFrom, Write};
use std::os::unix::fs::FileExt;
use std::path::Path;

use nestling_api::board::grouped;

use super::{Content, HEAD_BYTES};
use crate::Limits;
use crate::error::{ImportError, Result};

pub(super) struct Spool {
    file: BufWriter<File>,
    buffer: Vec<u8>,
    written: u64,
    /// With the litter, which is not written.
    unpacked: u64,
    files: u64,
    limits: Limits,
}

impl Spool {
    pub fn create(scratch: &Path, limits: &Limits) -> Result<Self> {
        let file = BufWriter::with_capacity(1 << 20, tempfile::tempfile_in(scratch)?);
        let buffer = vec![0; 1 << 16];
        Ok(Self { file, buffer, written: 0, unpacked: 0, files: 0, limits: limits.clone() })
    }

    /// Counts what an archive says is coming, so that too much is refused before it is unpacked.
    pub fn expect(&mut self, files: u64, bytes: u64) -> Result<()> {
        self.files = self.files.saturating_add(files);
        self.unpacked = self.unpacked.saturating_add(bytes);
        if self.files > self.limits.files {
            let limit = grouped(self.limits.files);
            let message = format!("the archive holds more than the limit of {limit} files");
            return Err(ImportError::too_large(message).help("upload a part of the dataset"));
        }
        if self.unpacked > self.limits.unpacked_bytes {
            return Err(past_limit("the archive unpacks to more than", self.limits.unpacked_bytes));
        }
        Ok(())
    }

    /// Copies a file in. Its `length`, if known, has been [expected](Self::expect), and must hold.
    pub fn add(&mut self, source: &mut impl Read, length: Option<u64>) -> Result<Content> {
        let mut content = Content { offset: self.written, length: 0, head: [0xff; HEAD_BYTES] };
        loop {
            let count = source.read(&mut self.buffer).map_err(damaged)?;
            let unfilled = content.head.iter_mut().skip(content.length as usize);
            unfilled.zip(&self.buffer[..count]).for_each(|(head, byte)| *head = *byte);
            content.length += count as u64;
            match length {
                Some(length) if content.length > length => {
                    return Err(damaged("a file is longer than it says"));
                }
                Some(length) if count == 0 && content.length < length => {
                    return Err(damaged("it ends in the middle of a file"));
                }
                Some(_) => {}
                None => self.expect(0, count as u64)?,
            }
            if count == 0 {
                return Ok(content);
            }
            self.file.write_all(&self.buffer[..count])?;
            self.written += count as u64;
        }
    }

    /// The file, for reading at offsets what has been added so far.
    pub fn reader(&mut self) -> Result<File> {
        self.file.flush()?;
        Ok(self.file.get_ref().try_clone()?)
    }
}

pub(super) fn damaged(cause: impl ToString) -> ImportError {
    let message = format!("the archive is damaged or cut short ({})", cause.to_string());
    ImportError::invalid(message).help("make the archive again, and upload all of it")
}

pub(crate) fn past_limit(what: &str, limit: u64) -> ImportError {
    let limit = match limit {
        _ if limit.is_multiple_of(1 << 30) => format!("{} GiB", limit >> 30),
        _ => format!("{} bytes", grouped(limit)),
    };
    ImportError::too_large(format!("{what} the limit of {limit}"))
        .help("reduce the images, or upload a part of the dataset")
}

/// A range of a file, with a position of its own.
#[derive(Clone, Copy)]
pub(super) struct Section<'a> {
    file: &'a File,
    start: u64,
    length: u64,
    position: u64,
}

impl<'a> Section<'a> {
    pub fn new(file: &'a File, start: u64, length: u64) -> Self {
        Self { file, start, length, position: 0 }
    }
}

impl Read for Section<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let position = self.position.min(self.length);
        let wanted = (self.length - position).min(buffer.len() as u64) as usize;
        let count = self.file.read_at(&mut buffer[..wanted], self.start + position)?;
        self.position += count as u64;
        Ok(count)
    }
}

impl Seek for Section<'_> {
    fn seek(&mut self, to: SeekFrom) -> io::Result<u64> {
        let position = match to {
            SeekFrom::Start(position) => Some(position),
            SeekFrom::End(step) => self.length.checked_add_signed(step),
            SeekFrom::Current(step) => self.position.checked_add_signed(step),
        };
        self.position = position.ok_or(io::ErrorKind::InvalidInput)?;
        Ok(self.position)
    }
}
