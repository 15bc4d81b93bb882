//! An upload's files, unpacked into one unnamed scratch file.
//!
//! No name from an archive ever reaches the file system, so none can escape or be left behind.

mod folder;
mod names;
mod spool;
mod unpack;

use std::collections::BTreeSet;
use std::fs::File;
use std::os::unix::fs::FileExt;
use std::path::Path;

pub use folder::pack_folder;
pub(crate) use spool::past_limit;
use spool::{Section, Spool};

use crate::error::{ImportError, Result};
use crate::warnings::Warnings;
use crate::{Limits, decode, path, text};

/// How many of a file's first bytes are kept at hand, to tell what it is.
const HEAD_BYTES: usize = 20;
const OTHER_ARCHIVES: [&str; 7] = ["7z", "rar", "bz2", "tbz2", "xz", "txz", "zst"];

pub(crate) struct Archive {
    spool: File,
    /// In the order of their paths, without litter.
    entries: Vec<Entry>,
    file_bytes: u64,
}

#[derive(Clone, Debug)]
pub(crate) struct Entry {
    pub path: String,
    pub content: Content,
}

/// Where a file's bytes are in the spool.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Content {
    offset: u64,
    pub length: u64,
    /// Padded with 0xff.
    pub head: [u8; HEAD_BYTES],
}

impl Entry {
    /// By its content or, for one that will turn out unreadable, by its extension.
    pub fn is_image(&self) -> bool {
        decode::sniff(&self.content.head).is_some() || path::has_image_extension(&self.path)
    }

    fn is_packed(&self) -> bool {
        path::has_extension(&self.path, &["zip", "tar", "tgz", "gz"]) && !self.is_image()
    }
}

impl Archive {
    pub fn unpack(
        upload: &Path,
        scratch: &Path,
        limits: &Limits,
        warnings: &mut Warnings,
    ) -> Result<Self> {
        let upload = File::open(upload)?;
        let length = upload.metadata()?.len();
        if length > limits.upload_bytes {
            return Err(past_limit("the upload is larger than", limits.upload_bytes));
        }
        let mut spool = Spool::create(scratch, limits)?;
        let members = unpack::archive(Section::new(&upload, 0, length), &mut spool)?;
        let mut entries = names::settle(members, &mut spool, warnings)?;
        entries = unpack_inner(entries, &mut spool, warnings)?;

        // Stable, so that of two files with one name the later is kept, as tar would.
        entries.reverse();
        entries.sort_by(|a, b| a.path.cmp(&b.path));
        entries.dedup_by(|earlier, kept| {
            let same = earlier.path == kept.path;
            if same {
                let warning =
                    format!("{}: the archive holds it twice; the later is used", kept.path);
                warnings.add("repeated names", warning);
            }
            same
        });
        warn_of_unread(&entries, warnings);
        Ok(Self { spool: spool.reader()?, entries, file_bytes: limits.file_bytes })
    }

    pub fn entries(&self) -> &[Entry] {
        &self.entries
    }

    pub fn with_extension<'a>(&'a self, extensions: &[&str]) -> Vec<&'a Entry> {
        let wanted = |entry: &&Entry| path::has_extension(&entry.path, extensions);
        self.entries.iter().filter(wanted).filter(|entry| !entry.is_image()).collect()
    }

    pub fn read(&self, entry: &Entry) -> Result<Vec<u8>> {
        self.read_part(entry, 0, entry.content.length)
    }

    /// The range must lie within the file.
    pub fn read_part(&self, entry: &Entry, from: u64, length: u64) -> Result<Vec<u8>> {
        if length > self.file_bytes {
            let error = past_limit("the file is larger than", self.file_bytes);
            return Err(error.in_file(&entry.path));
        }
        let mut bytes = vec![0; length as usize];
        self.spool.read_exact_at(&mut bytes, entry.content.offset + from)?;
        Ok(bytes)
    }

    pub fn text(&self, entry: &Entry, warnings: &mut Warnings) -> Result<String> {
        let (text, guess) = text::decode(&self.read(entry)?);
        if let Some(page) = guess {
            let example = text.lines().find(|line| !line.is_ascii()).unwrap_or_default();
            let warning = format!(
                "{}: it is not Unicode and was read as {}, giving {}; if that is wrong, save it as \
                 UTF-8",
                entry.path,
                page.name(),
                text::excerpt(example)
            );
            warnings.add("files in a guessed encoding", warning);
        }
        Ok(text)
    }
}

/// Opens the archives inside an archive, if they are the bulk of it. Beside a greater weight of
/// images they are more likely backups.
fn unpack_inner(
    entries: Vec<Entry>,
    spool: &mut Spool,
    warnings: &mut Warnings,
) -> Result<Vec<Entry>> {
    let (packed, mut entries): (Vec<_>, Vec<_>) = entries.into_iter().partition(Entry::is_packed);
    let images = entries.iter().filter(|entry| entry.is_image());
    let image_bytes: u64 = images.map(|entry| entry.content.length).sum();
    let are_bulk = packed.iter().map(|entry| entry.content.length).sum::<u64>() > image_bytes;
    let source = spool.reader()?;
    // An archive beside what it would unpack to is most likely a copy, and a lone gzip surely is.
    let paths = entries.iter().filter(|_| !packed.is_empty()).map(|entry| entry.path.clone());
    let loose: BTreeSet<_> = paths.collect();

    for Entry { path: outer, content } in packed {
        let target = &outer[..outer.rfind('.').unwrap_or(outer.len())];
        let target = target.strip_suffix(".tar").unwrap_or(target);
        let mut inside = loose.range(format!("{target}/")..format!("{target}0"));
        if loose.contains(target) && outer == format!("{target}.gz") {
            continue;
        }
        if loose.contains(target) || inside.next().is_some() {
            let reason = format!(
                "it is taken for a copy of {target}; if it holds anything more, unpack it there"
            );
            warnings.skip("inner archives", &outer, &reason);
            continue;
        }
        if !are_bulk {
            warnings.skip("inner archives", &outer, "it is an archive among loose images");
            continue;
        }
        let section = Section::new(&source, content.offset, content.length);
        let blame = |error: ImportError| error.in_file(&outer);
        if let Some(content) = unpack::lone_gzip(section, spool).map_err(blame)? {
            entries.push(Entry { path: target.to_owned(), content });
            continue;
        }
        let members = unpack::archive(section, spool).map_err(blame)?;
        let inner = names::settle(members, spool, warnings)?;
        let own_name = Some(path::name(target));
        let is_wrapped = inner.iter().all(|entry| path::folders(&entry.path).next() == own_name);
        entries.extend(inner.into_iter().map(|Entry { path, content }| Entry {
            path: format!("{target}/{}", path::below(&path, is_wrapped.into())),
            content,
        }));
    }
    Ok(entries)
}

/// Names the files that may be or hold images, and that no layout will look at.
fn warn_of_unread(entries: &[Entry], warnings: &mut Warnings) {
    for entry in entries.iter().filter(|entry| !entry.is_image()) {
        if entry.is_packed() {
            let reason = "it is an archive inside an inner archive; unpack it first";
            warnings.skip("inner archives", &entry.path, reason);
        } else if path::has_extension(&entry.path, &OTHER_ARCHIVES) {
            let reason = "it is not a zip, tar or tar.gz archive; unpack it first";
            warnings.skip("inner archives", &entry.path, reason);
        } else if path::has_foreign_image_extension(&entry.path) {
            let reason = format!("it is not a {} image", decode::FORMATS);
            warnings.skip("images in other formats", &entry.path, &reason);
        }
    }
}
