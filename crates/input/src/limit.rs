//! Reading to the end, unless that is too far.

use std::io::{self, Read};

use bytes::Bytes;
use http_body::Body;
use http_body_util::BodyExt;

/// Why input was not read to its end.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub enum ReadError<E = io::Error> {
    /// It has more than this many bytes.
    #[error("it is larger than {}", size(*.0))]
    TooLarge(usize),
    /// The source failed.
    #[error(transparent)]
    Broken(E),
}

/// Reads a file, a pipe or a decompressor.
pub fn read_at_most(source: impl Read, limit: usize) -> Result<Vec<u8>, ReadError> {
    let mut bytes = Vec::new();
    source.take(limit as u64 + 1).read_to_end(&mut bytes).map_err(ReadError::Broken)?;
    if bytes.len() > limit { Err(ReadError::TooLarge(limit)) } else { Ok(bytes) }
}

/// Reads an HTTP body, and gives up as soon as it is known to be longer than `limit`.
///
/// `Limited` would not look at the announced length, and collecting would keep each chunk's whole read buffer alive.
pub async fn read_body<B>(mut body: B, limit: usize) -> Result<Bytes, ReadError<B::Error>>
where
    B: Body<Data = Bytes> + Unpin,
{
    let mut bytes = Vec::new();
    while body.size_hint().lower().saturating_add(bytes.len() as u64) <= limit as u64 {
        let Some(frame) = body.frame().await else { return Ok(bytes.into()) };
        if let Some(data) = frame.map_err(ReadError::Broken)?.data_ref() {
            bytes.extend_from_slice(data);
        }
    }
    Err(ReadError::TooLarge(limit))
}

/// In the largest unit that divides it.
fn size(bytes: usize) -> String {
    let units = [("GiB", 1 << 30), ("MiB", 1 << 20), ("KiB", 1 << 10)];
    match units.into_iter().find(|&(_, unit)| bytes >= unit && bytes.is_multiple_of(unit)) {
        Some((name, unit)) => format!("{} {name}", bytes / unit),
        None => format!("{bytes} bytes"),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn input_may_fill_its_limit_and_endless_input_is_refused_with_it() {
        assert_eq!(read_at_most(&b"abc"[..], 3).unwrap(), b"abc");
        assert_eq!(read_at_most(&b"abc"[..], 2).unwrap_err().to_string(), "it is larger than 2 bytes");
        assert_eq!(
            read_at_most(io::repeat(0), 96 << 10).unwrap_err().to_string(),
            "it is larger than 96 KiB"
        );
    }
}
