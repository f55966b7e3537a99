//! X.509 certificates: reading them from files, our own chains, and trust in other people's.

mod anchors;
mod file;

use jiff::Timestamp;
use rustls_pki_types::CertificateDer;
use x509_parser::prelude::{FromDer, X509Certificate};

pub use self::anchors::{Anchors, Certified, PathError};
pub use self::file::{read, to_pem};
use crate::clock;
use crate::key::PublicKey;

/// The most certificates in one `x5c`.
pub const MAX_CHAIN: usize = 5;

/// Why a file does not hold the certificates that it should.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum CertificateError {
    /// Nothing of the expected kind.
    #[error("it holds no {0}, in PEM or DER")]
    None(&'static str),
    /// PEM or DER that cannot be parsed.
    #[error("it is damaged: {0}")]
    Damaged(String),
    /// Not one line from a leaf towards a root.
    #[error("its certificates do not form one chain: {0} does not lead on from the others")]
    Unrelated(String),
    /// HAIP §4.4.1.
    #[error("the signing certificate is self-signed; have a CA certify the key")]
    SelfSigned,
    /// The leaf is of no use for ES256.
    #[error("the certificate of {0} is not for a P-256 key with the key usage digitalSignature")]
    CannotSign(String),
    /// More than [`MAX_CHAIN`].
    #[error("the chain has more than {MAX_CHAIN} certificates below its root")]
    TooLong,
}

/// What a certificate calls its subject: its DNS names and URIs, then its common names.
pub fn names(der: &CertificateDer<'_>) -> Vec<String> {
    use x509_parser::extensions::GeneralName::{DNSName, URI};
    let Ok(certificate) = parse(der) else { return Vec::new() };
    let alternatives = certificate.subject_alternative_name().ok().flatten();
    let alternatives =
        alternatives.iter().flat_map(|names| &names.value.general_names).filter_map(|name| match name {
            DNSName(name) | URI(name) => Some(*name),
            _ => None,
        });
    let common = certificate.subject().iter_common_name().filter_map(|name| name.as_str().ok());
    alternatives.chain(common).map(Into::into).collect()
}

/// The key in a certificate, if it is on P-256 and may sign tokens.
pub fn key_of(der: &CertificateDer<'_>) -> Option<PublicKey> {
    signing_key(&parse(der).ok()?)
}

/// The P-256 keys that the certificates in a file allow to sign tokens.
pub(crate) fn signing_keys(file: &[u8]) -> Vec<PublicKey> {
    read(file).unwrap_or_default().iter().filter_map(key_of).collect()
}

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
    pub fn read(file: &[u8]) -> Result<Self, CertificateError> {
        let ders = read(file)?;
        let mut rest = ders.iter().map(|der| Ok((der, parse(der)?))).collect::<Result<Vec<_>, _>>()?;
        let issued_none =
            |candidate: &X509Certificate| !rest.iter().any(|(_, other)| issued(candidate, other));
        let leaf = rest.iter().position(|(_, candidate)| issued_none(candidate));
        let mut path = vec![rest.remove(leaf.ok_or(CertificateError::SelfSigned)?)];
        while let Some(next) = rest.iter().position(|(_, issuer)| issued(issuer, &path[path.len() - 1].1)) {
            path.push(rest.remove(next));
        }
        if let Some((_, stray)) = rest.first() {
            return Err(CertificateError::Unrelated(stray.subject().to_string()));
        }
        let leaf = &path[0].1;
        let key =
            signing_key(leaf).ok_or_else(|| CertificateError::CannotSign(leaf.subject().to_string()))?;
        let (not_before, not_after) = common_validity(path.iter().map(|(_, certificate)| certificate));
        path.retain(|(_, certificate)| !issued(certificate, certificate));
        if path.len() > MAX_CHAIN {
            return Err(CertificateError::TooLong);
        }
        Ok(Self {
            certificates: path.into_iter().map(|(der, _)| der.clone()).collect(),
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

fn parse<'a>(der: &'a [u8]) -> Result<X509Certificate<'a>, CertificateError> {
    match X509Certificate::from_der(der) {
        Ok(([], certificate)) => Ok(certificate),
        _ => Err(CertificateError::Damaged("a certificate is not valid DER".into())),
    }
}

fn issued(issuer: &X509Certificate, subject: &X509Certificate) -> bool {
    use x509_parser::error::X509Error::SignatureVerificationError;
    // An algorithm that we cannot check leaves the names to decide.
    issuer.subject() == subject.issuer()
        && subject.verify_signature(Some(issuer.public_key())) != Err(SignatureVerificationError)
}

/// The key, if it is P-256 and may sign. RFC 5280 §4.2.1.3: no key usage means any.
fn signing_key(certificate: &X509Certificate) -> Option<PublicKey> {
    let may_sign = certificate.key_usage().ok()?.is_none_or(|usage| usage.value.digital_signature());
    PublicKey::from_spki(certificate.public_key().raw).ok().filter(|_| may_sign)
}

fn common_validity<'a>(
    certificates: impl Iterator<Item = &'a X509Certificate<'a>>,
) -> (Timestamp, Timestamp) {
    certificates.map(|certificate| certificate.validity()).fold(
        (Timestamp::MIN, Timestamp::MAX),
        |(from, until), own| {
            let (not_before, not_after) = (own.not_before.timestamp(), own.not_after.timestamp());
            (from.max(clock::from_unix(not_before)), until.min(clock::from_unix(not_after)))
        },
    )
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
        assert_eq!(read("hello".into()), CertificateError::None("certificate"));
        assert_eq!(read(root.pem()), CertificateError::SelfSigned);
        assert_eq!(
            read(leaf.clone() + &Party::root("root").pem()),
            CertificateError::Unrelated("CN=root".into())
        );
        assert_eq!(
            read(root.certify("ca", Party::CA, 9).pem()),
            CertificateError::CannotSign("CN=ca".into())
        );
        assert_eq!(
            read(leaf[..99].into()),
            CertificateError::Damaged("a CERTIFICATE block has no end".into())
        );
    }
}
