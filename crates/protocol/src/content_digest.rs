//! The `Content-Digest` header (RFC 9530), which brings the body under a signature.

use base64::prelude::*;
use sfv::{Dictionary, ListEntry, Parser};
use sha2::{Digest, Sha256, Sha512};

/// Why a digest does not vouch for a body.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum DigestError {
    /// Not the syntax of RFC 9530 §2.
    #[error("Content-Digest is not a dictionary of byte sequences, such as sha-256=:…:")]
    Malformed,
    /// Only weak or unknown algorithms.
    #[error("Content-Digest has neither sha-256 nor sha-512")]
    NoStrongAlgorithm,
    /// The body was changed, or the digest is of something else.
    #[error("the {0} in Content-Digest is not that of the bytes received")]
    Mismatch(&'static str),
}

/// The header's value for `body`.
pub fn of(body: &[u8]) -> String {
    format!("sha-256=:{}:", BASE64_STANDARD.encode(Sha256::digest(body)))
}

/// Checks every digest that we know in `header`, of which there must be one.
pub fn verify(header: &[u8], body: &[u8]) -> Result<(), DigestError> {
    let digests: Dictionary = Parser::new(header).parse().map_err(|_| DigestError::Malformed)?;
    let sha256 = check::<Sha256>(&digests, "sha-256", body)?;
    let sha512 = check::<Sha512>(&digests, "sha-512", body)?;
    if sha256 || sha512 { Ok(()) } else { Err(DigestError::NoStrongAlgorithm) }
}

/// Whether the digest is present; an error if it is present and wrong.
fn check<D: Digest>(digests: &Dictionary, name: &'static str, body: &[u8]) -> Result<bool, DigestError> {
    match digests.get(name) {
        None => Ok(false),
        Some(ListEntry::Item(item)) => match item.bare_item.as_byte_sequence() {
            Some(stated) if stated == D::digest(body).as_slice() => Ok(true),
            Some(_) => Err(DigestError::Mismatch(name)),
            None => Err(DigestError::Malformed),
        },
        Some(ListEntry::InnerList(_)) => Err(DigestError::Malformed),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_strong_digest_must_match_and_weak_ones_do_not_count() {
        let check = |header: String| verify(header.as_bytes(), b"body");
        assert_eq!(check(format!("md5=:AAAA:, {}", of(b"body"))), Ok(()));
        assert_eq!(check(format!("sha-512=:AAAA:, {}", of(b"body"))), Err(DigestError::Mismatch("sha-512")));
        assert_eq!(check(of(b"")), Err(DigestError::Mismatch("sha-256")));
        assert_eq!(check("md5=:AAAA:".into()), Err(DigestError::NoStrongAlgorithm));
        assert_eq!(check("sha-256=7".into()), Err(DigestError::Malformed));
    }
}
