//! The certificates of one of our own signing keys.

use jiff::Timestamp;
use rustls_pki_types::CertificateDer;

use crate::certificate::{common_validity, signing_key};
use crate::error::{FileError, MAX_CHAIN};
use crate::key::PublicKey;
use crate::path::{Path, Pool};
use crate::read;

/// The chain of one of our signing keys, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    certificates: Vec<CertificateDer<'static>>,
    key: PublicKey,
    not_before: Timestamp,
    not_after: Timestamp,
}

impl Chain {
    /// Reads a chain in any order, with or without its root.
    pub fn read(file: &[u8]) -> Result<Self, FileError> {
        let certificates = read::certificates(file)?;
        let pool = Pool::new(&certificates)?;
        let leaf = pool.leaf().ok_or(FileError::SelfSigned)?;
        let Path { mut links, strays } = pool.path_from(leaf);
        if let Some(stray) = strays.first() {
            return Err(FileError::Unrelated(stray.subject()));
        }
        let key = signing_key(&links[0].parsed).ok_or_else(|| FileError::CannotSign(links[0].subject()))?;
        let (not_before, not_after) = common_validity(links.iter().map(|link| &link.parsed));
        links.retain(|link| !link.is_self_signed());
        if links.len() > MAX_CHAIN {
            return Err(FileError::TooLong);
        }
        Ok(Self {
            certificates: links.iter().map(|link| link.der.clone()).collect(),
            key,
            not_before,
            not_after,
        })
    }

    /// Leaf first, without the root.
    pub fn x5c(&self) -> &[CertificateDer<'static>] {
        &self.certificates
    }

    /// The leaf's key.
    pub fn key(&self) -> &PublicKey {
        &self.key
    }

    /// When the last of the certificates becomes valid.
    pub fn not_before(&self) -> Timestamp {
        self.not_before
    }

    /// When the first of the certificates expires, the root included if it was given.
    pub fn not_after(&self) -> Timestamp {
        self.not_after
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::{Party, after};

    #[test]
    fn a_chain_reads_the_same_however_it_was_saved() {
        let root = Party::root("root");
        let middle = root.certify("middle", Party::CA, 1000);
        let leaf = middle.certify("leaf", Party::SIGNER, 2000);
        let clean = leaf.pem() + &middle.pem();
        let expected = Chain::read(clean.as_bytes()).unwrap();
        assert_eq!(expected.x5c(), [leaf.der(), middle.der()]);
        assert_eq!((expected.key(), expected.not_after()), (&leaf.key.public(), after(1000)));
        for saved in [
            clean.replace('\n', "\r\n").into_bytes(),
            clean.replace('\n', " ").into_bytes(),
            format!("\u{FEFF}{clean}").into_bytes(),
            format!("\u{FEFF}{clean}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
            [b"subject=M\xFCller\n", leaf.pem().as_bytes(), b"\nBag Attributes\n", middle.pem().as_bytes()]
                .concat(),
            (root.pem() + &leaf.pem() + &middle.pem() + &leaf.pem()).into_bytes(),
            [middle.der().to_vec(), leaf.der().to_vec()].concat(),
        ] {
            assert_eq!(Chain::read(&saved).as_ref(), Ok(&expected));
        }
    }

    #[test]
    fn a_chain_that_cannot_serve_is_refused_with_the_reason() {
        let root = Party::root("root");
        let leaf = root.certify("leaf", Party::SIGNER, 1000).pem();
        let read = |text: String| Chain::read(text.as_bytes()).unwrap_err();
        assert_eq!(read("hello".into()), FileError::None("certificate"));
        assert_eq!(read(root.pem()), FileError::SelfSigned);
        assert_eq!(read(leaf.clone() + &Party::root("root").pem()), FileError::Unrelated("CN=root".into()));
        assert_eq!(read(root.certify("ca", Party::CA, 9).pem()), FileError::CannotSign("CN=ca".into()));
        assert_eq!(read(leaf[..99].into()), FileError::Damaged("a CERTIFICATE block has no end".into()));
    }
}
