//! The certificates of one of our own signing keys.

use std::cmp::Reverse;
use std::sync::Arc;

use jiff::Timestamp;
use rustls_pki_types::CertificateDer;

use crate::anchors::Anchors;
use crate::certificate::{Certificate, common_validity};
use crate::error::{FileError, Flaw, MAX_BUNDLE, MAX_CHAIN};
use crate::key::PublicKey;
use crate::path::{self, Path, Signatures};
use crate::read::{File, Remark};

/// The chain of one of our signing keys, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    certificates: Vec<CertificateDer<'static>>,
    key: PublicKey,
    not_before: Timestamp,
    not_after: Timestamp,
}

/// One way up from the leaf.
struct Candidate<'a> {
    path: Path<'a>,
    chain: Chain,
    has_root: bool,
    /// Why a Credential Issuer would refuse it, or we cannot tell.
    flaw: Option<Flaw>,
}

impl Chain {
    /// Reads a chain in any order, with or without its root.
    pub fn read(file: &mut File, now: Timestamp) -> Result<Self, FileError> {
        Self::read_towards(&Anchors::default(), file, now)
    }

    /// Where cross-signed certificates allow several paths, the first of these that tells them apart decides: it
    /// leads to `anchors`, is valid now, has no flaw, ends in a root in the file, is shorter, or comes first.
    pub fn read_towards(anchors: &Anchors, file: &mut File, now: Timestamp) -> Result<Self, FileError> {
        let pool = file.parsed_certificates()?;
        if pool.len() > MAX_BUNDLE {
            return Err(FileError::TooLong);
        }
        let candidates = Candidate::all(&pool)?;
        let rank = |Candidate { chain, has_root, flaw, .. }: &Candidate<'_>| {
            let is_trusted = candidates.len() == 1 || anchors.verify(chain.x5c(), now).is_ok();
            let is_valid = (chain.not_before..=chain.not_after).contains(&now);
            Reverse((is_trusted, is_valid, flaw.is_none(), *has_root, Reverse(chain.certificates.len())))
        };
        let best = candidates.iter().min_by_key(|each| rank(each)).ok_or(FileError::SelfSigned)?;
        for unused in pool.iter().filter(|each| !path::contains(&best.path, each)) {
            // Without a root, a stray may be the wrong file in place of an intermediate. Another leaf is always in doubt.
            let is_twin = candidates.iter().any(|other| path::contains(&other.path, unused));
            if !(is_twin || best.has_root && unused.may_issue(true)) {
                return Err(FileError::Unrelated(unused.subject.to_string()));
            }
            let Certificate { subject, issuer, not_before, not_after, .. } = &**unused;
            file.leave(format!(
                "the certificate of {subject} that {issuer} issued for {not_before} to {not_after}"
            ));
        }
        if best.chain.certificates.len() > MAX_CHAIN {
            return Err(FileError::TooLong);
        }
        best.flaw.iter().for_each(|flaw| file.remark(Remark::Fault(flaw.to_string())));
        Ok(best.chain.clone())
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

impl<'a> Candidate<'a> {
    fn all(pool: &'a [Arc<Certificate>]) -> Result<Vec<Self>, FileError> {
        let mut signatures = Signatures::default();
        let mut leaves: Vec<_> = pool
            .iter()
            .filter(|each| !pool.iter().any(|other| signatures.may_have_issued(each, other)))
            .collect();
        leaves.sort_by_key(|leaf| (leaf.may_issue(false), leaf.signing_key().is_none()));
        let first = *leaves.first().ok_or(FileError::SelfSigned)?;
        let key = first.signing_key().ok_or_else(|| FileError::CannotSign(first.subject.to_string()))?;
        let mut candidates = Vec::new();
        for leaf in leaves.into_iter().filter(|leaf| leaf.signing_key() == Some(key)) {
            let paths =
                path::longest(leaf, pool, |issuer, subject| signatures.may_have_issued(issuer, subject));
            candidates.extend(paths.into_iter().map(|path| Self::new(path, key, &mut signatures)));
        }
        Ok(candidates)
    }

    fn new(path: Path<'a>, key: PublicKey, signatures: &mut Signatures) -> Self {
        let top = path[path.len() - 1];
        let has_root = signatures.may_have_issued(top, top);
        let flaw = signatures.check(&path).and_then(|()| path::check_rules(&path, has_root)).err();
        let flaw = flaw.or_else(|| top.unverifiable().filter(|_| !has_root));
        let (not_before, not_after) = common_validity(path.iter().copied());
        let certificates =
            path[..path.len() - usize::from(has_root)].iter().map(|each| each.der.clone()).collect();
        Self { chain: Chain { certificates, key, not_before, not_after }, path, has_root, flaw }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::{Party, after, now};

    #[test]
    fn a_chain_reads_the_same_however_it_was_saved() {
        let root = Party::root("root");
        let middle = root.certify("middle", Party::CA, 1000);
        let leaf = middle.certify("leaf", Party::SIGNER, 2000);
        let clean = leaf.pem() + &middle.pem();
        let expected = Chain::read(&mut File::new(&clean), now()).unwrap();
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
            assert_eq!(Chain::read(&mut File::new(saved), now()).as_ref(), Ok(&expected));
        }
    }

    #[test]
    fn a_chain_that_cannot_serve_is_refused_with_the_reason() {
        let root = Party::root("root");
        let leaf = root.certify("leaf", Party::SIGNER, 1000).pem();
        let read = |text: String| Chain::read(&mut File::new(text), now()).unwrap_err();
        assert_eq!(read("hello".into()), FileError::None("certificate", String::new()));
        assert_eq!(read(root.pem()), FileError::SelfSigned);
        assert_eq!(
            read(leaf.clone() + &Party::root("root").pem()),
            FileError::Unrelated(r#""CN=root""#.into())
        );
        assert_eq!(read(root.certify("ca", Party::CA, 9).pem()), FileError::CannotSign(r#""CN=ca""#.into()));
        assert_eq!(read(leaf[..99].into()), FileError::Damaged("a CERTIFICATE block has no end".into()));
    }
}
