//! A static library, in the `ar` format that GNU ld and lld read.

use object::{Object, ObjectSymbol};

const MAGIC: &[u8] = b"!<arch>\n";
const HEADER_BYTES: usize = 60;

/// The library that holds the one ELF `object`, with the index of symbols that linkers need.
pub(crate) fn static_library(object: &[u8]) -> Vec<u8> {
    let elf = object::File::parse(object).expect("the build script made an ELF object");
    let exported = elf.symbols().filter(|symbol| symbol.is_global() && !symbol.is_undefined());
    let names: Vec<&[u8]> = exported.filter_map(|symbol| symbol.name_bytes().ok()).collect();
    let text: Vec<u8> = names.iter().flat_map(|name| [name, &b"\0"[..]].concat()).collect();

    let index_bytes = 4 * (1 + names.len()) + text.len();
    let offset = MAGIC.len() + HEADER_BYTES + index_bytes.next_multiple_of(2);
    let [count, offset] = [names.len(), offset].map(|number| (number as u32).to_be_bytes());
    let index = [&count[..], &offset.repeat(names.len()), &text].concat();
    [MAGIC, &member("/", &index), &member("nestling.o/", object)].concat()
}

fn member(name: &str, content: &[u8]) -> Vec<u8> {
    // The name, date, owner, group, mode and size.
    let header = format!("{name:16}{0:<12}{0:<6}{0:<6}{1:<8}{2:<10}`\n", 0, 644, content.len());
    [header.as_bytes(), content, &b"\n"[..content.len() % 2]].concat()
}
