//! From the names that an archive stores to paths: decoded, checked, and with links followed.

use std::collections::{BTreeMap, BTreeSet};

use super::spool::Spool;
use super::{Content, Entry};
use crate::code_page::CodePage;
use crate::error::{ImportError, Result};
use crate::path;
use crate::text::excerpt;
use crate::warnings::Warnings;

const LONGEST_NAME: usize = 4096;
/// How many links may lead through one another.
const LINK_DEPTH: usize = 8;

pub(super) struct Member {
    name: Vec<u8>,
    target: Target,
}

pub(super) enum Target {
    File(Content),
    /// A path from the link's folder.
    SymbolicLink(Vec<u8>),
    /// A path from the archive's root.
    HardLink(Vec<u8>),
}

impl Member {
    pub fn new(name: Vec<u8>, target: Target) -> Result<Self> {
        let member = Self { name, target };
        member.locate(|name| String::from_utf8_lossy(name).into_owned())?;
        Ok(member)
    }

    /// Its path and, for a link, the path that it leads to.
    fn locate(&self, decode: impl Fn(&[u8]) -> String) -> Result<(String, Option<String>)> {
        let path = inside(&decode(&self.name))?;
        let (folder, link) = match &self.target {
            Target::File(_) => return Ok((path, None)),
            Target::SymbolicLink(link) => (path::folder(&path), decode(link)),
            Target::HardLink(link) => ("", decode(link)),
        };
        let Some(target) = path::resolve(folder, &link).filter(|_| link.len() <= LONGEST_NAME)
        else {
            let message =
                format!("it is a link to {}, which is outside the archive", excerpt(&link));
            let error = ImportError::invalid(message).in_file(&printable(&path));
            return Err(error.help("pack the files themselves, as `tar --dereference` does"));
        };
        Ok((path, Some(target)))
    }
}

/// Whether a file is worth unpacking. A name that leaves the archive is refused on the spot.
pub(super) fn is_wanted(name: &[u8]) -> Result<bool> {
    Ok(!path::is_litter(&inside(&String::from_utf8_lossy(name))?))
}

fn inside(name: &str) -> Result<String> {
    if name.len() > LONGEST_NAME {
        let message = format!("the name {} is longer than {LONGEST_NAME} bytes", excerpt(name));
        return Err(ImportError::invalid(message));
    }
    path::resolve("", name).ok_or_else(|| {
        ImportError::invalid("the path leads outside the archive")
            .in_file(&printable(name))
            .help("pack the dataset from its own folder, with relative paths")
    })
}

/// Names end up in terminals and logs.
fn printable(name: &str) -> String {
    name.replace(char::is_control, "\u{fffd}")
}

pub(super) fn settle(
    members: Vec<Member>,
    spool: &mut Spool,
    warnings: &mut Warnings,
) -> Result<Vec<Entry>> {
    let decoder = NameDecoder::new(&members, warnings);
    let (mut entries, mut links) = (Vec::new(), Vec::new());
    for member in members {
        match (member.locate(|name| decoder.decode(name))?, member.target) {
            ((path, _), _) if path::is_litter(&path) => {}
            ((path, _), Target::File(content)) => {
                entries.push(Entry { path: printable(&path), content })
            }
            ((path, target), _) => {
                links.push((printable(&path), printable(&target.unwrap_or_default())))
            }
        }
    }
    if !links.is_empty() {
        follow(links, &mut entries, spool, warnings)?;
    }
    Ok(entries)
}

/// Adds what each link leads to, a file or a folder's files, under the link's own path.
fn follow(
    mut links: Vec<(String, String)>,
    entries: &mut Vec<Entry>,
    spool: &mut Spool,
    warnings: &mut Warnings,
) -> Result<()> {
    let mut files: BTreeMap<_, _> =
        entries.iter().map(|entry| (entry.path.clone(), entry.content)).collect();
    for _ in 0..LINK_DEPTH {
        let waiting: BTreeSet<_> = links.iter().map(|(link, _)| link.clone()).collect();
        for (link, target) in std::mem::take(&mut links) {
            // `0` is the character after `/`, so this range is the folder's content.
            let content = format!("{target}/")..format!("{target}0");
            let file = files.get_key_value(&target);
            let found = file.into_iter().chain(files.range(content.clone()));
            let is_ready = waiting.range(content).next().is_none();
            let copies: Vec<_> = (found.filter(|_| is_ready))
                .map(|(path, &content)| (format!("{link}{}", &path[target.len()..]), content))
                .collect();
            if copies.is_empty() {
                links.push((link, target));
            }
            for (path, content) in copies {
                spool.expect(file_count(&path, &waiting), content.length)?;
                files.insert(path.clone(), content);
                entries.push(Entry { path, content });
            }
        }
    }
    for (link, target) in links {
        let reason = format!("it is a link to `{target}`, which leads to no file in the archive");
        warnings.skip("broken links", &link, &reason);
    }
    Ok(())
}

/// A link to a file has been counted already, as a member of the archive.
fn file_count(path: &str, links: &BTreeSet<String>) -> u64 {
    (!links.contains(path)).into()
}

/// Decodes all of an archive's names alike, since one name is too short to tell a code page by.
struct NameDecoder {
    page: Option<CodePage>,
    /// A short name in a Chinese code page can be valid UTF-8 by chance.
    trusts_utf8: bool,
}

impl NameDecoder {
    fn new(members: &[Member], warnings: &mut Warnings) -> Self {
        let parts = members.iter().flat_map(|member| member.name.split(|&byte| byte == b'/'));
        let foreign: BTreeSet<_> = parts.filter(|part| !part.is_ascii()).collect();
        let (utf8, legacy): (Vec<&[u8]>, Vec<&[u8]>) =
            foreign.into_iter().partition(|part| str::from_utf8(part).is_ok());
        let Some(example) = legacy.first() else { return Self { page: None, trusts_utf8: true } };

        let (page, guessed) = CodePage::of_names(&legacy.join(&b' '));
        if guessed {
            let warning = format!(
                "the archive's names are not Unicode and were read as {}, giving {}; if that is \
                 wrong, give the folder to `nestling dataset add`",
                page.name(),
                excerpt(&page.decode(example))
            );
            warnings.add("archives in a guessed encoding", warning);
        }
        let is_multibyte = matches!(page, CodePage::Other(encoding) if !encoding.is_single_byte());
        Self { page: Some(page), trusts_utf8: !is_multibyte || utf8.len() > legacy.len() }
    }

    fn decode(&self, name: &[u8]) -> String {
        let part = |part: &[u8]| match (self.page, str::from_utf8(part)) {
            (_, Ok(text)) if self.trusts_utf8 => text.to_owned(),
            (Some(page), _) => page.decode(part),
            (None, _) => String::from_utf8_lossy(part).into_owned(),
        };
        name.split(|&byte| byte == b'/').map(part).collect::<Vec<_>>().join("/")
    }
}
