//! Bytes to text, in whatever encoding a label file was saved.

use std::str::Utf8Chunk;

use encoding_rs::{Encoding, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

use crate::code_page::CodePage;

/// A text file with `\n` for every line end, and the code page if that had to be guessed.
pub(crate) fn decode(bytes: &[u8]) -> (String, Option<CodePage>) {
    let marked = Encoding::for_bom(bytes).map(|(encoding, _)| encoding).or(match bytes {
        [1..=255, 0, 1..=255, 0, ..] => Some(UTF_16LE),
        [0, 1..=255, 0, 1..=255, ..] => Some(UTF_16BE),
        _ => None,
    });
    let (text, guess) = match (marked, str::from_utf8(bytes)) {
        (Some(encoding), _) => (encoding.decode(bytes).0.into_owned(), None),
        (None, Ok(text)) => (text.to_owned(), None),
        (None, Err(_)) if is_mostly_utf8(bytes) => {
            let stray = CodePage::Other(WINDOWS_1252);
            let piece =
                |chunk: Utf8Chunk| chunk.valid().to_owned() + &stray.decode(chunk.invalid());
            (bytes.utf8_chunks().map(piece).collect(), None)
        }
        (None, Err(_)) => {
            let declared = xml_encoding(bytes).map(|encoding| (CodePage::Other(encoding), false));
            let (page, guessed) = declared.unwrap_or_else(|| CodePage::of_text(bytes));
            (page.decode(bytes), guessed.then_some(page))
        }
    };
    let text = match text.contains(['\r', '\u{feff}', '\u{1a}']) {
        true => text.replace("\r\n", "\n").replace('\r', "\n").replace(['\u{feff}', '\u{1a}'], ""),
        false => text,
    };
    (text, guess)
}

/// Whether this is UTF-8 with a few letters pasted in from Windows-1252. In another code page, stray
/// bytes come in runs.
fn is_mostly_utf8(bytes: &[u8]) -> bool {
    let (mut sound, mut stray) = (0, 0);
    for chunk in bytes.utf8_chunks() {
        sound += chunk.valid().chars().filter(|c| !c.is_ascii()).count();
        stray += chunk.invalid().len();
        if stray > 1
            && !chunk.invalid().is_empty()
            && !chunk.valid().contains(|c: char| c.is_ascii())
        {
            return false;
        }
    }
    sound >= stray
}

/// The code page that an XML declaration names. Editors leave a Unicode one standing when they
/// save in another, so that is not believed of bytes that contradict it.
fn xml_encoding(bytes: &[u8]) -> Option<&'static Encoding> {
    let declaration = bytes.strip_prefix(b"<?xml")?.split(|&byte| byte == b'>').next()?;
    let (_, value) = str::from_utf8(declaration).ok()?.split_once("encoding")?;
    let encoding = Encoding::for_label(value.split(['"', '\'']).nth(1)?.as_bytes())?;
    (encoding.output_encoding() != encoding_rs::UTF_8).then_some(encoding)
}

/// A label or a cell without stray or invisible spaces, and with composed accents.
pub(crate) fn clean(text: &str) -> String {
    let is_space = |c: char| c.is_whitespace() || c.is_control();
    let words: Vec<_> = text.split(is_space).filter(|word| !word.is_empty()).collect();
    words.join(" ").nfc().filter(|c| !matches!(c, '\u{200b}' | '\u{feff}')).collect()
}

/// A finite number, with a point or a comma before its decimals.
pub(crate) fn number(text: &str) -> Option<f64> {
    let number: f64 = text.trim().replace(',', ".").replace('\u{2212}', "-").parse().ok()?;
    number.is_finite().then_some(number)
}

/// A count or an index, though it be written as `3.0`.
pub(crate) fn whole_number(text: &str) -> Option<usize> {
    number(text).filter(|number| number.fract() == 0.0 && *number >= 0.0).map(|n| n as usize)
}

/// The start of someone's text, to quote in a message.
pub(crate) fn excerpt(text: &str) -> String {
    let text = clean(text);
    match text.char_indices().nth(80) {
        Some((end, _)) => format!("`{}...`", &text[..end]),
        None => format!("`{text}`"),
    }
}
