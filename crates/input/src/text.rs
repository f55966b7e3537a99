//! Text as people and their editors save it: UTF-8 or UTF-16, with any line ending.

use std::io::Read;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};
use encoding_rs_io::{DecodeReaderBytes, DecodeReaderBytesBuilder};

/// A stream that is being decoded into UTF-8.
pub type Decoding<R> = DecodeReaderBytes<R, Vec<u8>>;

/// Why bytes are not text.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
#[error("line {line} is neither UTF-8 nor UTF-16; save the file as UTF-8")]
pub struct NotText {
    /// The first line that cannot be decoded, from 1.
    pub line: usize,
}

/// Decodes a whole file, [with plain lines](with_plain_lines).
pub fn decode(bytes: &[u8]) -> Result<String, NotText> {
    let (text, _, is_malformed) = encoding_without_mark(bytes).decode(bytes);
    if is_malformed {
        let good_part = text.split(char::REPLACEMENT_CHARACTER).next().unwrap_or_default();
        return Err(NotText { line: 1 + good_part.matches('\n').count() });
    }
    Ok(with_plain_lines(&text))
}

/// Decodes a stream that begins with the bytes `start` into UTF-8. What is malformed becomes U+FFFD.
pub fn decoding<R: Read>(source: R, start: &[u8]) -> Decoding<R> {
    let encoding = encoding_without_mark(start);
    DecodeReaderBytesBuilder::new().encoding(Some(encoding)).bom_override(true).build(source)
}

/// Turns every line ending into LF, and drops the byte-order marks that `cat` leaves between files.
pub fn with_plain_lines(text: &str) -> String {
    text.replace('\u{FEFF}', "").replace("\r\n", "\n").replace('\r', "\n")
}

/// Some tools write UTF-16 without a byte-order mark. It shows in the zero beside the first, ASCII, letter.
fn encoding_without_mark(start: &[u8]) -> &'static Encoding {
    match start {
        [1..=0x7F, 0, ..] => UTF_16LE,
        [0, 1..=0x7F, ..] => UTF_16BE,
        _ => UTF_8,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_way_of_saving_reads_the_same() {
        let windows = "\u{FEFF}a\r\nü\r\n";
        let little: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
        let big: Vec<u8> = windows.encode_utf16().flat_map(u16::to_be_bytes).collect();
        for saved in [windows.as_bytes(), &little, &big, &little[2..], &big[2..], "a\rü\r".as_bytes()] {
            assert_eq!(decode(saved).unwrap(), "a\nü\n");
            let streamed = std::io::read_to_string(decoding(saved, saved)).unwrap();
            assert_eq!(with_plain_lines(&streamed), "a\nü\n");
        }
    }

    #[test]
    fn a_legacy_code_page_is_refused_with_its_line() {
        assert_eq!(decode(b"a\n\xFC\n"), Err(NotText { line: 2 }));
    }
}
