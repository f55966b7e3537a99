//! A stream of text in any encoding, as UTF-8 in which every line ends in LF.

use std::io::{self, BufRead, Read};

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE};

const CHUNK: u64 = 64 << 10;
/// The bits of the largest list take 4 MiB in hexadecimal.
const MAX_ROW_BYTES: usize = 5 << 20;

/// What is neither UTF-8 nor UTF-16 reads as U+FFFD: Excel saves in a code page, and the cells that matter are ASCII.
pub(crate) struct Text<R> {
    source: R,
    decoder: Option<Decoder>,
    chunk: io::Cursor<String>,
    /// Of the chunk before, as it was decoded.
    last: Option<char>,
    has_ended: bool,
    row_bytes: usize,
}

impl<R: Read> Text<R> {
    pub(crate) fn new(source: R) -> Self {
        Self { source, decoder: None, chunk: <_>::default(), last: None, has_ended: false, row_bytes: 0 }
    }

    /// Notes that a row has ended. Reading fails when one grows too long.
    pub(crate) fn end_row(&mut self) {
        self.row_bytes = 0;
    }

    pub(crate) fn line(&mut self) -> io::Result<Option<String>> {
        let mut line = String::new();
        self.read_line(&mut line)?;
        self.end_row();
        Ok(line.pop().map(|_| line))
    }

    fn decode_chunk(&mut self) -> io::Result<String> {
        let mut bytes = Vec::with_capacity(CHUNK as usize);
        self.has_ended = (&mut self.source).take(CHUNK).read_to_end(&mut bytes)? == 0;
        let decoder = match &mut self.decoder {
            Some(decoder) => decoder,
            None => self.decoder.insert(encoding(&bytes)?.new_decoder()),
        };
        let mut text = String::with_capacity(decoder.max_utf8_buffer_length(bytes.len()).unwrap_or(0));
        let _ = decoder.decode_to_string(&bytes, &mut text, self.has_ended);

        let before = self.last;
        self.last = text.chars().next_back().or(before);
        if before == Some('\r') && text.starts_with('\n') {
            text.remove(0);
        }
        if self.has_ended && !matches!(self.last, None | Some('\r' | '\n')) {
            text.push('\n');
        }
        // Joining files with `cat` leaves byte-order marks in the middle.
        if text.contains('\r') || !text.is_ascii() {
            text = text.replace('\u{FEFF}', "").replace("\r\n", "\n").replace('\r', "\n");
        }
        Ok(text)
    }
}

impl<R: Read> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.row_bytes > MAX_ROW_BYTES {
            return Err(io::Error::other("it is longer than 5 MiB, or a quotation mark is not closed"));
        }
        while self.chunk.fill_buf()?.is_empty() && !self.has_ended {
            self.chunk = io::Cursor::new(self.decode_chunk()?);
        }
        self.chunk.fill_buf()
    }

    fn consume(&mut self, length: usize) {
        self.row_bytes += length;
        self.chunk.consume(length);
    }
}

impl<R: Read> Read for Text<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.fill_buf()?.read(buffer)?;
        self.consume(length);
        Ok(length)
    }
}

/// A byte-order mark overrules it.
fn encoding(start: &[u8]) -> io::Result<&'static Encoding> {
    match start {
        [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] | [0x1F, 0x8B, ..] => {
            Err(io::Error::other("it is a workbook or an archive; export it as CSV"))
        }
        [1..=0x7F, 0, ..] => Ok(UTF_16LE),
        [0, 1..=0x7F, ..] => Ok(UTF_16BE),
        _ => Ok(UTF_8),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> io::Result<String> {
        io::read_to_string(Text::new(bytes))
    }

    #[test]
    fn a_character_or_a_line_ending_may_straddle_two_chunks() {
        for filler in (0..8).map(|less| "a".repeat(CHUNK as usize - less)) {
            let (saved, meant) = (format!("{filler}\r\n😀\r\u{FEFF}b"), format!("{filler}\n😀\nb\n"));
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert!(read(bytes).unwrap() == meant);
            }
        }
    }

    #[test]
    fn a_line_that_never_ends_is_refused() {
        let error = Text::new(io::repeat(b'a')).line().unwrap_err();
        assert!(error.to_string().contains("longer than 5 MiB"));
    }
}
