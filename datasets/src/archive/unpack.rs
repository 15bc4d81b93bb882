//! Zip, tar and gzip, told apart by their content.

use std::cell::Cell;
use std::io::{self, BufRead, BufReader, Read};

use flate2::bufread::GzDecoder;
use zip::{CompressionMethod, ZipArchive};

use super::names::{Member, Target, is_wanted};
use super::spool::{Section, Spool, damaged};
use crate::decode;
use crate::error::{ImportError, Result};

const TAR_BLOCK: usize = 512;
/// What a tar may spend on one file's names and attributes, which are read into memory, or on
/// the padding after its end.
const TAR_OVERHEAD: u64 = 16 << 20;
const LONGEST_LINK: u64 = 4096;
const GZIP_MAGIC: [u8; 2] = [0x1f, 0x8b];

pub(super) fn archive(section: Section, spool: &mut Spool) -> Result<Vec<Member>> {
    let head = first_block(section)?;
    if is_tar(&head) {
        tar(BufReader::with_capacity(1 << 16, section), spool)
    } else if head.starts_with(b"PK") {
        zip(section, spool)
    } else if head.starts_with(&GZIP_MAGIC) && is_tar(&first_block(Gzip::new(section))?) {
        tar(BufReader::with_capacity(1 << 16, Gzip::new(section)), spool)
    } else {
        Err(not_an_archive(&head))
    }
}

/// Unpacks a gzip that holds a single file. `None` if it is anything else.
pub(super) fn lone_gzip(section: Section, spool: &mut Spool) -> Result<Option<super::Content>> {
    if !first_block(section)?.starts_with(&GZIP_MAGIC) || is_tar(&first_block(Gzip::new(section))?)
    {
        return Ok(None);
    }
    spool.add(&mut Gzip::new(section), None).map(Some)
}

fn first_block(source: impl Read) -> Result<Vec<u8>> {
    let mut block = Vec::new();
    source.take(TAR_BLOCK as u64).read_to_end(&mut block).map_err(damaged)?;
    Ok(block)
}

/// By its header's checksum, since the oldest tars have no magic. An empty tar is all zeros.
fn is_tar(block: &[u8]) -> bool {
    if block.len() < TAR_BLOCK {
        return false;
    }
    let header = tar::Header::from_byte_slice(block);
    let mut summed = header.clone();
    summed.set_cksum();
    block.iter().all(|&byte| byte == 0) || header.cksum().ok() == summed.cksum().ok()
}

fn not_an_archive(head: &[u8]) -> ImportError {
    let repack =
        "pack the dataset as zip, tar or tar.gz, or give its folder to `nestling dataset add`";
    let (what, help) = match head {
        [] => ("empty", repack),
        [b'7', b'z', 0xbc, ..] => ("a 7z archive", repack),
        [b'R', b'a', b'r', b'!', ..] => ("a RAR archive", repack),
        [b'B', b'Z', b'h', ..] => ("compressed with bzip2", repack),
        [0xfd, b'7', b'z', ..] => ("compressed with xz", repack),
        [0x28, 0xb5, 0x2f, 0xfd, ..] => ("compressed with zstd", repack),
        [0x1f, 0x8b, ..] => ("a single gzipped file", "pack the images and their labels together"),
        [b'-', b'-', ..] => ("a web form", "send the archive itself: `curl --data-binary @FILE`"),
        _ if decode::sniff(head).is_some() => ("a single image", repack),
        _ => ("of an unknown kind", repack),
    };
    ImportError::invalid(format!("the file is {what}, not a zip, tar or tar.gz archive")).help(help)
}

fn zip(section: Section, spool: &mut Spool) -> Result<Vec<Member>> {
    let mut zip = ZipArchive::new(BufReader::new(section)).map_err(damaged)?;
    spool.expect(zip.len() as u64, 0)?;
    let mut wanted = Vec::new();
    for index in 0..zip.len() {
        let entry = zip.by_index_data(index).map_err(damaged)?;
        let name = String::from_utf8_lossy(entry.name_raw());
        spool.expect(0, entry.size())?;
        let is_folder = name.ends_with('/') || (name.ends_with('\\') && entry.size() == 0);
        if !(is_wanted(entry.name_raw())? || entry.is_symlink()) || is_folder {
            continue;
        }
        let readable =
            [CompressionMethod::STORE, CompressionMethod::DEFLATE, CompressionMethod::DEFLATE64];
        let refusal = if entry.encrypted() {
            "it is protected by a password"
        } else if !readable.contains(&entry.compression()) {
            "it is compressed by a method other than Deflate"
        } else {
            wanted.push(index);
            continue;
        };
        let error = ImportError::invalid(refusal).in_file(&name);
        return Err(error.help("zip the dataset again, with the default settings"));
    }

    let mut member = |index| {
        let mut file = zip.by_index(index).map_err(damaged)?;
        let name = file.name_raw().to_vec();
        let target = if file.is_symlink() {
            let mut link = Vec::new();
            file.by_ref().take(LONGEST_LINK).read_to_end(&mut link).map_err(damaged)?;
            Target::SymbolicLink(link)
        } else {
            let length = file.size();
            let content = spool.add(&mut file, Some(length));
            Target::File(content.map_err(|error| error.in_file(&String::from_utf8_lossy(&name)))?)
        };
        Member::new(name, target)
    };
    wanted.into_iter().map(&mut member).collect()
}

fn tar(source: impl Read, spool: &mut Spool) -> Result<Vec<Member>> {
    let (allowance, ended) = (Cell::new(TAR_OVERHEAD), Cell::new(false));
    let mut tar = tar::Archive::new(Metered { source, allowance: &allowance, ended: &ended });
    let mut members = Vec::new();
    for entry in tar.entries().map_err(damaged)? {
        let mut entry = entry.map_err(damaged)?;
        let (name, length) = (entry.path_bytes().into_owned(), entry.size());
        spool.expect(1, length)?;
        allowance.set(length.saturating_add(TAR_OVERHEAD));

        let kind = entry.header().entry_type();
        let link = entry.link_name_bytes().unwrap_or_default().into_owned();
        let is_file = kind.is_file() || kind.is_contiguous() || kind.is_gnu_sparse();
        let target = if kind.is_pax_global_extensions() {
            None
        } else if kind.is_symlink() {
            Some(Target::SymbolicLink(link))
        } else if kind.is_hard_link() {
            Some(Target::HardLink(link))
        } else if is_wanted(&name)? && is_file && !name.ends_with(b"/") {
            Some(Target::File(spool.add(&mut entry, Some(length))?))
        } else {
            None
        };
        io::copy(&mut entry, &mut io::sink()).map_err(damaged)?;
        allowance.set(TAR_OVERHEAD);
        members.extend(target.map(|target| Member::new(name, target)).transpose()?);
    }
    if ended.get() {
        return Err(damaged("its end marker is missing"));
    }
    // Reading on to the end is also what makes gzip compare its checksum.
    let mut padding = Vec::new();
    tar.into_inner().read_to_end(&mut padding).map_err(damaged)?;
    if padding.chunks(TAR_BLOCK).any(|block| block.iter().any(|&byte| byte != 0) && is_tar(block)) {
        return Err(ImportError::invalid("the file is several tars, one after another")
            .help("put them into one archive; they need not be unpacked first"));
    }
    Ok(members)
}

/// A reader that fails past an allowance, and notes that it met the end.
struct Metered<'a, R> {
    source: R,
    allowance: &'a Cell<u64>,
    ended: &'a Cell<bool>,
}

impl<R: Read> Read for Metered<'_, R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.source.read(buffer)?;
        self.ended.set(count == 0 && !buffer.is_empty());
        let left = self.allowance.get().checked_sub(count as u64);
        self.allowance.set(left.ok_or_else(|| io::Error::other("it has data outside any file"))?);
        Ok(count)
    }
}

/// Any number of gzip members. Unlike flate2's reader, it allows the zeros that bsdtar pads with.
struct Gzip<'a>(Option<GzDecoder<BufReader<Section<'a>>>>);

impl<'a> Gzip<'a> {
    fn new(section: Section<'a>) -> Self {
        Self(Some(GzDecoder::new(BufReader::with_capacity(1 << 16, section))))
    }
}

impl Read for Gzip<'_> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while let Some(member) = &mut self.0 {
            let count = member.read(buffer)?;
            if count > 0 || buffer.is_empty() {
                return Ok(count);
            }
            let has_next = member.get_mut().fill_buf()?.first() == Some(&GZIP_MAGIC[0]);
            self.0 =
                self.0.take().filter(|_| has_next).map(|done| GzDecoder::new(done.into_inner()));
        }
        Ok(0)
    }
}
