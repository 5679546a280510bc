//! Turns a saved file into text, whichever editor saved it.

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// The file's text, or why it is not text.
pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    let (encoding, mark) = Encoding::for_bom(bytes).unwrap_or_else(|| (guess(bytes), 0));
    let text = encoding
        .decode_without_bom_handling_and_without_replacement(bytes.get(mark..).unwrap_or_default())
        .ok_or_else(|| format!("it is not valid {}; save it as UTF-8", encoding.name()))?;
    if text.contains('\0') {
        return Err("it holds NUL characters; save it as UTF-8 text".into());
    }
    // Western words have few accents in a row. Cyrillic or Greek read this way would make a deny on them miss.
    let is_other_script = |run: &str| run.chars().count() >= 3;
    if encoding == WINDOWS_1252 && text.split(|c: char| c.is_ascii() || !c.is_alphabetic()).any(is_other_script) {
        return Err("it is neither Unicode nor Windows-1252; save it as UTF-8".into());
    }
    Ok(text.into_owned())
}

/// `text` with the encoding, byte-order mark and line ends of `original`; none if that would read back differently.
#[cfg(feature = "cli")]
pub(crate) fn encode_like(original: &[u8], text: &str) -> Option<Vec<u8>> {
    let (encoding, mark) = Encoding::for_bom(original).unwrap_or_else(|| (guess(original), 0));
    let text = if decode(original).ok()?.contains("\r\n") { text.replace('\n', "\r\n") } else { text.to_owned() };
    let mut bytes = original.get(..mark)?.to_vec();
    match encoding {
        _ if encoding == UTF_16LE => bytes.extend(text.encode_utf16().flat_map(u16::to_le_bytes)),
        _ if encoding == UTF_16BE => bytes.extend(text.encode_utf16().flat_map(u16::to_be_bytes)),
        _ => bytes.extend(encoding.encode(&text).0.iter()),
    }
    (decode(&bytes).ok()? == text).then_some(bytes)
}

fn guess(bytes: &[u8]) -> &'static Encoding {
    match bytes {
        [0, second, ..] if *second != 0 => UTF_16BE,
        [first, 0, ..] if *first != 0 => UTF_16LE,
        // Damaged UTF-8 read as Windows-1252 would change its intact letters, and a deny on them would miss.
        _ if bytes.utf8_chunks().any(|chunk| !chunk.valid().is_ascii()) => UTF_8,
        _ if bytes.is_ascii() => UTF_8,
        _ => WINDOWS_1252,
    }
}

#[cfg(test)]
mod tests {
    use super::decode;

    #[test]
    fn every_usual_encoding_gives_the_same_text() {
        let utf16 = |text: &str, bytes: fn(u16) -> [u8; 2]| text.encode_utf16().flat_map(bytes).collect::<Vec<_>>();
        for bytes in [
            "Zürich\n".as_bytes().to_vec(),
            "\u{feff}Zürich\n".as_bytes().to_vec(),
            b"Z\xfcrich\n".to_vec(),
            utf16("\u{feff}Zürich\n", u16::to_le_bytes),
            utf16("\u{feff}Zürich\n", u16::to_be_bytes),
            utf16("Zürich\n", u16::to_le_bytes),
        ] {
            assert_eq!(decode(&bytes).unwrap(), "Zürich\n");
        }
    }

    #[test]
    fn other_code_pages_are_not_taken_for_the_western_one() {
        assert!(decode(b"city == '\xcc\xee\xf1\xea\xe2\xe0'").unwrap_err().contains("save it as UTF-8"));
        assert_eq!(decode(b"a\xe7\xe3o\xa0\xa0\xa0").unwrap(), "ação\u{a0}\u{a0}\u{a0}");
    }

    #[test]
    fn mixed_encodings_are_not_guessed() {
        assert_eq!(decode(b"Z\xc3\xbcrich Gen\xe8ve").unwrap_err(), "it is not valid UTF-8; save it as UTF-8");
    }
}
