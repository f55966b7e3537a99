//! A stream of text, as UTF-8 in which every line ends in LF and no row is too long.

use std::io::{self, BufRead, BufReader, Read};

use wb_input::Decoding;

const CHUNK: usize = 64 << 10;
/// The bits of the largest list take 4 MiB in hexadecimal.
const MAX_ROW_BYTES: usize = 5 << 20;

/// What is neither UTF-8 nor UTF-16 reads as U+FFFD: Excel saves in a code page, and the cells that matter are ASCII.
pub(crate) struct Text<R> {
    decoded: BufReader<Decoding<BufReader<R>>>,
    chunk: io::Cursor<String>,
    /// Of the chunk before, as it was decoded.
    last_character: Option<char>,
    row_bytes: usize,
}

impl<R: Read> Text<R> {
    pub(crate) fn new(source: R) -> io::Result<Self> {
        let mut source = BufReader::with_capacity(CHUNK, source);
        let start = source.fill_buf()?.to_vec();
        if let [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] | [0x1F, 0x8B, ..] = start[..] {
            return Err(io::Error::other("it is a workbook or an archive; export it as CSV"));
        }
        Ok(Self {
            decoded: BufReader::with_capacity(CHUNK, wb_input::decoding(source, &start)),
            chunk: io::Cursor::default(),
            last_character: None,
            row_bytes: 0,
        })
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

    /// `None` at the end.
    fn next_chunk(&mut self) -> io::Result<Option<String>> {
        // The decoder gives whole characters.
        let text = str::from_utf8(self.decoded.fill_buf()?).map_err(io::Error::other)?;
        let Some(last) = text.chars().next_back() else {
            let lacks_last_line_ending = !matches!(self.last_character.take(), None | Some('\r' | '\n'));
            return Ok(lacks_last_line_ending.then(|| "\n".into()));
        };
        let length = text.len();
        let splits_a_crlf = self.last_character == Some('\r') && text.starts_with('\n');
        let chunk = wb_input::with_plain_lines(if splits_a_crlf { &text[1..] } else { text });
        self.last_character = Some(last);
        self.decoded.consume(length);
        Ok(Some(chunk))
    }
}

impl<R: Read> BufRead for Text<R> {
    fn fill_buf(&mut self) -> io::Result<&[u8]> {
        if self.row_bytes > MAX_ROW_BYTES {
            return Err(io::Error::other("it is longer than 5 MiB, or a quotation mark is not closed"));
        }
        while self.chunk.fill_buf()?.is_empty()
            && let Some(chunk) = self.next_chunk()?
        {
            self.chunk = io::Cursor::new(chunk);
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

#[cfg(test)]
mod tests {
    use super::*;

    fn read(bytes: &[u8]) -> io::Result<String> {
        io::read_to_string(Text::new(bytes)?)
    }

    #[test]
    fn a_character_or_a_line_ending_may_straddle_two_chunks() {
        for filler in (0..8).map(|less| "a".repeat(CHUNK - less)) {
            let saved = format!("{filler}\r\n😀\r\u{FEFF}b");
            let meant = format!("{filler}\n😀\nb\n");
            let little: Vec<u8> = saved.encode_utf16().flat_map(u16::to_le_bytes).collect();
            let big: Vec<u8> = saved.encode_utf16().flat_map(u16::to_be_bytes).collect();
            for bytes in [saved.as_bytes(), &little, &big] {
                assert!(read(bytes).unwrap() == meant);
            }
        }
    }

    #[test]
    fn a_line_that_never_ends_is_refused() {
        let error = Text::new(io::repeat(b'a')).unwrap().line().unwrap_err();
        assert!(error.to_string().contains("longer than 5 MiB"));
    }
}
