//! Telling which encoding from before Unicode some bytes are in.

use chardetng::{EncodingDetector, Iso2022JpDetection, Utf8Detection};
use encoding_rs::{BIG5, EUC_KR, Encoding, GBK, MACINTOSH, SHIFT_JIS, WINDOWS_1252};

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
    pub fn of_text(text: &[u8]) -> (Self, bool) {
        let usual = Self::Other(WINDOWS_1252);
        let page = Self::likeliest(text, &[usual, Self::DosLatin, Self::Other(MACINTOSH)]);
        (page, page != usual || !reads_as_latin(&page.decode(text)))
    }

    /// The detector knows neither DOS's nor the Mac's code page, and is unsure of a few Western
    /// words, so those come first.
    fn likeliest(bytes: &[u8], western: &[Self]) -> Self {
        if let Some(&page) = western.iter().find(|page| reads_as_latin(&page.decode(bytes))) {
            return page;
        }
        let mut detector = EncodingDetector::new(Iso2022JpDetection::Deny);
        detector.feed(bytes, true);
        let guess = detector.guess(None, Utf8Detection::Deny);
        // Class names may be a character or two each, which is too little for the detector.
        let mut candidates = [guess, SHIFT_JIS, EUC_KR, GBK, BIG5].into_iter();
        Self::Other(candidates.find(|encoding| is_everyday(bytes, encoding)).unwrap_or(guess))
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

/// Whether `bytes` are only the everyday characters of an East Asian code page. Each keeps those
/// together, apart from the rare ones.
fn is_everyday(bytes: &[u8], encoding: &'static Encoding) -> bool {
    let (leads, lowest_trail) = match encoding.name() {
        "Shift_JIS" => (0x81..=0x98, 0x40),
        "EUC-KR" => (0xb0..=0xc8, 0xa1),
        "GBK" => (0xb0..=0xd7, 0xa1),
        "Big5" => (0xa4..=0xc6, 0x40),
        _ => return false,
    };
    let mut rest = bytes.iter();
    while let Some(lead) = rest.find(|byte| !byte.is_ascii()) {
        if !leads.contains(lead) || rest.next().is_none_or(|&trail| trail < lowest_trail) {
            return false;
        }
    }
    let (text, has_errors) = encoding.decode_without_bom_handling(bytes);
    !has_errors && (encoding != EUC_KR || reads_as_korean(&text))
}

/// Chinese has the same bytes as Korean, and read as Korean it has too many unusual syllables.
fn reads_as_korean(text: &str) -> bool {
    // Unicode orders syllables by 19 initials, then 21 vowels, then 28 finals.
    const USUAL_FINALS: [u32; 8] = [0, 1, 4, 8, 16, 17, 19, 21];
    const RARE_VOWELS: [u32; 5] = [3, 10, 11, 15, 16];
    let syllables = text.chars().filter_map(|c| u32::from(c).checked_sub(0xac00));
    let is_usual =
        |at: &u32| USUAL_FINALS.contains(&(at % 28)) && !RARE_VOWELS.contains(&(at / 28 % 21));
    4 * syllables.clone().filter(is_usual).count() >= 3 * syllables.count()
}
