//! The decoder paints the missing part of a JPEG grey and reports success, so we look for its end.

/// Whether the file stops before the marker that ends its image.
pub(super) fn is_cut_short(bytes: &[u8]) -> bool {
    let mut rest = bytes;
    while let Some(at) = rest.iter().position(|&byte| byte == 0xff) {
        rest = match rest[at + 1..] {
            [0xd9, ..] => return false,
            // Escaped data, padding, and the markers that have no length.
            [0x00 | 0x01 | 0xd0..=0xd8 | 0xff, ..] => &rest[at + 1..],
            // A segment is skipped whole: a thumbnail in it has an end of its own.
            [_, high, low, ..] => {
                let length = usize::from(u16::from_be_bytes([high, low]));
                rest.get(at + 2 + length..).unwrap_or_default()
            }
            _ => break,
        };
    }
    true
}
