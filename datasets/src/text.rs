//! Bytes to text, in whatever encoding a label file or an archive's names were saved.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{Encoding, MACINTOSH, UTF_16BE, UTF_16LE, WINDOWS_1252};
use unicode_normalization::UnicodeNormalization;

/// The upper half of code page 850, in which Windows writes zip names in Western Europe. It has
/// the accented letters of code page 437, zip's own default, in the same places.
const DOS_LATIN: &str = "ÇüéâäàåçêëèïîìÄÅÉæÆôöòûùÿÖÜø£Ø×ƒáíóúñÑªº¿®¬½¼¡«»░▒▓│┤ÁÂÀ©╣║╗╝¢¥┐\
                         └┴┬├─┼ãÃ╚╔╩╦╠═╬¤ðÐÊËÈıÍÎÏ┘┌█▄¦Ì▀ÓßÔÒõÕµþÞÚÛÙýÝ¯´\u{ad}±‗¾¶§÷¸°¨·¹³²■\u{a0}";

/// An encoding from before Unicode.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum CodePage {
    DosLatin,
    Other(&'static Encoding),
}

impl CodePage {
    /// The likeliest code page of file names, and whether it is only a guess.
    pub fn of_names(names: &[u8]) -> (Self, bool) {
        let only_437 = names.iter().all(|&byte| byte <= 0xa8 || matches!(byte, 0xe1 | 0xf8));
        if only_437 && reads_as_latin(&Self::DosLatin.decode(names)) {
            return (Self::DosLatin, false);
        }
        (Self::likeliest(names, &[Self::Other(WINDOWS_1252), Self::DosLatin]), true)
    }

    /// The likeliest code page of a text file, and whether it is only a guess.
    fn of_text(text: &[u8]) -> (Self, bool) {
        let usual = Self::Other(WINDOWS_1252);
        let page = Self::likeliest(text, &[usual, Self::DosLatin, Self::Other(MACINTOSH)]);
        (page, page != usual || !reads_as_latin(&page.decode(text)))
    }

    /// The detector knows neither DOS's nor the Mac's code page, and is unsure of a few Western
    /// words, so those come first.
    fn likeliest(bytes: &[u8], western: &[Self]) -> Self {
        western.iter().copied().find(|page| reads_as_latin(&page.decode(bytes))).unwrap_or_else(
            || {
                let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
                detector.feed(bytes, true);
                Self::Other(detector.guess(None, Utf8Detection::Deny))
            },
        )
    }

    pub fn decode(self, bytes: &[u8]) -> String {
        let dos = |&byte: &u8| match byte.checked_sub(0x80) {
            Some(upper) => DOS_LATIN.chars().nth(upper.into()).unwrap_or('\u{fffd}'),
            None => char::from(byte),
        };
        match self {
            Self::DosLatin => bytes.iter().map(dos).collect(),
            Self::Other(encoding) => encoding.decode_without_bom_handling(bytes).0.into_owned(),
        }
    }

    pub fn name(self) -> &'static str {
        match self {
            Self::DosLatin => "code page 850",
            Self::Other(encoding) => encoding.name(),
        }
    }
}

/// Whether every word beyond ASCII could be one of a Western language. Text in another code page
/// comes out with symbols inside words, capitals after small letters, or accents in long runs.
fn reads_as_latin(text: &str) -> bool {
    let is_gap = |c: char| (c.is_ascii() && !c.is_ascii_alphabetic()) || "\u{a0}°–—’€".contains(c);
    text.split(is_gap).filter(|word| !word.is_ascii()).all(|word| {
        let letters: Vec<char> = word.chars().collect();
        let is_latin = |c: &char| c.is_alphabetic() && !"ƒˆªºµ".contains(*c);
        let follows_badly = |&[before, after]: &[char; 2]| {
            let accented = !before.is_ascii() || !after.is_ascii();
            (accented && before.is_lowercase() && before != 'ß' && after.is_uppercase())
                || (after == 'ß' && !"aeiouäöüAEIOU".contains(before))
        };
        letters.iter().all(is_latin)
            && (letters.iter().any(char::is_ascii) || word == "à")
            && letters[0] != 'ß'
            && !letters.array_windows().any(follows_badly)
            && !letters.windows(3).any(|run| !run.iter().any(char::is_ascii))
    })
}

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
