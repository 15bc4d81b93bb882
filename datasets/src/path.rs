//! Paths inside an archive: relative, in composed Unicode, with `/` between their parts.

use unicode_normalization::UnicodeNormalization;

/// Extensions that promise one of a dataset's images, some that we cannot decode included.
const IMAGE_EXTENSIONS: [&str; 15] = [
    "png", "jpg", "jpeg", "jpe", "jfif", "bmp", "webp", "tif", "tiff", "gif", "heic", "heif",
    "avif", "ppm", "pgm",
];

/// Images that we cannot decode, and that are often a logo or the original of a JPEG beside them.
/// They take no part in a layout, where they would add classes and make names ambiguous.
const FOREIGN_IMAGE_EXTENSIONS: [&str; 29] = [
    "jp2", "j2k", "jpx", "jxl", "jxr", "tga", "pbm", "pnm", "pam", "pcx", "qoi", "dds", "exr",
    "hdr", "dcm", "dicom", "psd", "xcf", "svg", "eps", "cr2", "cr3", "crw", "raf", "nef", "arw",
    "dng", "orf", "rw2",
];

const LITTER: [&str; 11] = [
    "__macosx",
    "__pycache__",
    "$recycle.bin",
    "@eadir",
    "desktop.ini",
    "ehthumbs.db",
    "icon\r",
    "lost+found",
    "paxheader",
    "system volume information",
    "thumbs.db",
];

/// A path as someone wrote it, with forward slashes and composed accents.
pub(crate) fn tidy(written: &str) -> String {
    let path = written.replace('\\', "/");
    if path.is_ascii() { path } else { path.nfc().collect() }
}

/// `written`, taken from `folder`. `None` if it leads out of the archive.
pub(crate) fn resolve(folder: &str, written: &str) -> Option<String> {
    let written = tidy(written);
    if matches!(written.as_bytes(), [b'/', ..] | [b'A'..=b'Z' | b'a'..=b'z', b':', b'/', ..]) {
        return None;
    }
    let mut parts = Vec::new();
    for part in folder.split('/').chain(written.split('/')) {
        match part {
            "" | "." => {}
            ".." => drop(parts.pop()?),
            _ => parts.push(part),
        }
    }
    Some(parts.join("/"))
}

/// Whether an operating system, an editor or a notebook left this behind.
pub(crate) fn is_litter(path: &str) -> bool {
    path.split('/').any(|part| {
        part.starts_with('.')
            || part.starts_with("~$")
            || part.ends_with("Zone.Identifier")
            || LITTER.iter().any(|litter| part.eq_ignore_ascii_case(litter))
    })
}

pub(crate) fn folder(path: &str) -> &str {
    path.rsplit_once('/').map_or("", |(folder, _)| folder)
}

/// The folders that lead to a file, outermost first.
pub(crate) fn folders(path: &str) -> impl DoubleEndedIterator<Item = &str> + Clone {
    folder(path).split('/').filter(|part| !part.is_empty())
}

pub(crate) fn name(path: &str) -> &str {
    path.rsplit_once('/').map_or(path, |(_, name)| name)
}

/// The name without its extension.
pub(crate) fn stem(path: &str) -> &str {
    let name = name(path);
    name.rsplit_once('.').map_or(name, |(stem, _)| stem)
}

pub(crate) fn has_extension(path: &str, extensions: &[&str]) -> bool {
    let extension = name(path).rsplit_once('.').map_or("", |(_, extension)| extension);
    extensions.iter().any(|wanted| extension.eq_ignore_ascii_case(wanted))
}

pub(crate) fn has_image_extension(path: &str) -> bool {
    has_extension(path, &IMAGE_EXTENSIONS)
}

pub(crate) fn has_foreign_image_extension(path: &str) -> bool {
    has_extension(path, &FOREIGN_IMAGE_EXTENSIONS)
}

/// How many leading folders two files share.
pub(crate) fn shared_depth(one: &str, other: &str) -> usize {
    folders(one).zip(folders(other)).take_while(|(a, b)| a == b).count()
}

/// `path` without its first `depth` folders.
pub(crate) fn below(path: &str, depth: usize) -> &str {
    path.splitn(depth + 1, '/').last().unwrap_or(path)
}
