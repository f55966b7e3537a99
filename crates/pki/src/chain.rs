//! The certificates of one of our own signing keys.

use std::cmp::Reverse;
use std::sync::Arc;

use jiff::Timestamp;
use rustls_pki_types::CertificateDer;
use x509_parser::asn1_rs::{Oid, oid};

use crate::anchors::Anchors;
use crate::certificate::{Certificate, Validity};
use crate::error::{CertificateError, FileError, MAX_BUNDLE, MAX_CHAIN, Reason};
use crate::key::PublicKey;
use crate::path::{Path, Signatures};
use crate::read::{Diagnostic, File};
use crate::unvalidated;
use crate::validation::validate;

/// The chain of one of our signing keys, in order.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Chain {
    certificates: Vec<CertificateDer<'static>>,
    key: PublicKey,
    validity: Validity,
}

/// One way up from the leaf.
struct Candidate<'a> {
    path: Path<'a>,
    chain: Chain,
    has_root: bool,
    /// Why a Credential Issuer would refuse it, or we cannot tell.
    error: Option<CertificateError>,
}

/// What makes one candidate better than another. The first field that differs decides.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Preference {
    leads_to_an_anchor: bool,
    is_valid_now: bool,
    breaks_no_rule: bool,
    has_root: bool,
    shortness: Reverse<usize>,
}

impl Chain {
    /// Reads a chain in any order, with or without its root.
    pub fn read(file: &mut File, now: Timestamp) -> Result<Self, FileError> {
        Self::read_towards(&Anchors::default(), file, now)
    }

    /// Likewise. Where cross-signed certificates allow several paths, it prefers one that leads to `anchors`.
    pub fn read_towards(anchors: &Anchors, file: &mut File, now: Timestamp) -> Result<Self, FileError> {
        let pool = file.parsed_certificates()?;
        if pool.len() > MAX_BUNDLE {
            return Err(FileError::TooLong);
        }
        let candidates = Candidate::all(&pool)?;
        let best = match &candidates[..] {
            [only] => Some(only),
            // Of equals, this takes the first.
            several => several.iter().min_by_key(|each| Reverse(each.preference(anchors, now))),
        };
        let best = best.ok_or(FileError::SelfSigned)?;

        for unused in pool.iter().filter(|each| !best.path.contains(each)) {
            let is_on_another_path = candidates.iter().any(|other| other.path.contains(unused));
            // Without a root, a spare CA may be the wrong file in place of an intermediate.
            let is_a_harmless_ca = best.has_root && unused.looks_like_a_ca();
            if !is_on_another_path && !is_a_harmless_ca {
                return Err(FileError::Unrelated(unused.subject.to_string()));
            }
            let Certificate { subject, issuer, validity: Validity { not_before, not_after }, .. } = &**unused;
            file.leave(format!(
                "the certificate of {subject} that {issuer} issued for {not_before} to {not_after}"
            ));
        }
        if best.chain.certificates.len() > MAX_CHAIN {
            return Err(FileError::TooLong);
        }
        if let Some(error) = &best.error {
            file.report(Diagnostic::Error(error.to_string()));
        }
        Ok(best.chain.clone())
    }

    /// Whether the leaf has the QcType of a Wallet Provider (ETSI TS 119 412-6).
    pub fn is_typed_for_wallets(&self) -> bool {
        const QC_STATEMENTS: Oid<'_> = oid!(1.3.6.1.5.5.7.1.3);
        /// 0.4.0.194126.1.2 in DER.
        const QC_TYPE: [u8; 9] = [0x06, 0x07, 0x04, 0x00, 0x8b, 0xec, 0x4e, 0x01, 0x02];
        let leaf = unvalidated::Certificate::read(&self.certificates[0]);
        let statements = leaf.and_then(|leaf| leaf.extension(&QC_STATEMENTS)).unwrap_or_default();
        statements.windows(QC_TYPE.len()).any(|part| part == QC_TYPE)
    }

    /// Whether a token can be signed under it: every certificate is valid, and stays so for a moment.
    pub fn is_valid_at(&self, now: Timestamp) -> bool {
        (self.not_before()..self.not_after()).contains(&now)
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
        self.validity.not_before
    }

    /// When the first of the certificates expires, the root included if it was given.
    pub fn not_after(&self) -> Timestamp {
        self.validity.not_after
    }
}

impl<'a> Candidate<'a> {
    fn all(pool: &'a [Arc<Certificate>]) -> Result<Vec<Self>, FileError> {
        let mut signatures = Signatures::default();
        let leaves: Vec<_> = pool
            .iter()
            .filter(|each| !pool.iter().any(|other| signatures.may_have_issued(each, other)))
            .collect();
        let likeliest =
            leaves.iter().min_by_key(|leaf| (leaf.looks_like_a_ca(), leaf.signing_key().is_none()));
        let leaf = likeliest.ok_or(FileError::SelfSigned)?;
        let key = leaf.signing_key().ok_or_else(|| FileError::CannotSign(leaf.subject.to_string()))?;

        let mut candidates = Vec::new();
        for leaf in leaves.into_iter().filter(|leaf| leaf.signing_key() == Some(key)) {
            let paths =
                Path::all_from(leaf, pool, |issuer, subject| signatures.may_have_issued(issuer, subject));
            candidates.extend(paths.into_iter().map(|path| Self::new(path, key, &mut signatures)));
        }
        Ok(candidates)
    }

    fn new(path: Path<'a>, key: PublicKey, signatures: &mut Signatures) -> Self {
        let has_root = signatures.may_have_issued(path.top(), path.top());
        let error = check(&path, has_root, signatures).err();
        let mut certificates: Vec<_> = path.iter().map(|each| each.der.clone()).collect();
        if has_root {
            certificates.pop();
        }
        let chain = Chain { certificates, key, validity: Validity::of_all(path.iter()) };
        Self { path, chain, has_root, error }
    }

    fn preference(&self, anchors: &Anchors, now: Timestamp) -> Preference {
        Preference {
            leads_to_an_anchor: anchors.verify(self.chain.x5c(), now).is_ok(),
            is_valid_now: self.chain.validity.contains(now),
            breaks_no_rule: self.error.is_none(),
            has_root: self.has_root,
            shortness: Reverse(self.chain.certificates.len()),
        }
    }
}

/// Checks as much of a path as can be checked without the issuer of its last certificate.
fn check(path: &Path<'_>, has_root: bool, signatures: &mut Signatures) -> Result<(), CertificateError> {
    signatures.verify_path(path)?;
    validate(path)?;
    let top = path.top();
    // OpenSSL has excused it as an anchor, which it will not be for a Credential Issuer.
    let lacks_basic_constraints = path.certificates().len() > 1 && top.is_ca.is_none();
    match &top.unsupported_signature {
        _ if has_root => Ok(()),
        Some(algorithm) => Err(top.error(Reason::Algorithm(algorithm.clone()))),
        None if lacks_basic_constraints => Err(top.error(Reason::NotCa)),
        None => Ok(()),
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
