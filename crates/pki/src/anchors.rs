//! Whether an `x5c` leads to a certificate that we were told to trust.

use std::collections::HashSet;

use jiff::Timestamp;
use rustls_pki_types::{CertificateDer, UnixTime};
use webpki::{EndEntityCert, ExtendedKeyUsageValidator, KeyPurposeIdIter};
use x509_parser::prelude::{CertificateRevocationList, FromDer, X509Certificate};

use crate::certificate::{common_validity, parse, signing_key};
use crate::error::FileError;
use crate::key::PublicKey;
use crate::read;

/// Trusted certificates, and the certificates that their CAs have revoked.
#[derive(Clone, Default)]
pub struct Anchors {
    certificates: Vec<CertificateDer<'static>>,
    revoked: HashSet<Serial>,
}

/// An issuer's name and one of its serial numbers.
type Serial = (Vec<u8>, Vec<u8>);

/// A key, and the time for which its whole path vouches for it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Certified {
    /// The leaf's key.
    pub key: PublicKey,
    /// When the last certificate became valid.
    pub not_before: Timestamp,
    /// When the first certificate expires.
    pub not_after: Timestamp,
}

/// Why an `x5c` is not trusted.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PathError {
    /// Not DER.
    #[error("a certificate in x5c is not valid DER")]
    Damaged,
    /// No path to an anchor.
    #[error("x5c does not lead to a trusted certificate ({0})")]
    Untrusted(String),
    /// A certificate has expired or is not yet valid.
    #[error("the certificate of {0} is not valid at this time")]
    OutOfDate(String),
    /// A certificate is on a CRL.
    #[error("the certificate of {0} is revoked")]
    Revoked(String),
    /// The leaf is of no use for ES256.
    #[error("the first certificate in x5c is not for a P-256 key with the key usage digitalSignature")]
    CannotSign,
}

impl Anchors {
    /// Trusts these certificates.
    pub fn new(certificates: Vec<CertificateDer<'static>>) -> Self {
        Self { certificates, revoked: HashSet::new() }
    }

    /// Trusts every certificate in a file, be it a root, an intermediate or a leaf.
    pub fn trust(&mut self, file: &[u8]) -> Result<(), FileError> {
        self.certificates.extend(read::certificates(file)?);
        Ok(())
    }

    /// Distrusts every certificate on the CRLs in a file.
    ///
    /// The file is configuration and can only take trust away, so a CRL counts whoever signed it
    /// and however old it is.
    pub fn distrust(&mut self, file: &[u8]) -> Result<(), FileError> {
        for der in &read::crls(file)? {
            let damaged = |_| FileError::Damaged("a CRL is not valid DER".into());
            let (_, crl) = CertificateRevocationList::from_der(der).map_err(damaged)?;
            let serials = crl.iter_revoked_certificates().map(|entry| entry.serial().to_bytes_be());
            self.revoked.extend(serials.map(|serial| (crl.issuer().as_raw().to_vec(), serial)));
        }
        Ok(())
    }

    /// Validates `x5c`, leaf first. The anchor may be left out of it, be in it, or be the leaf.
    pub fn verify(&self, x5c: &[CertificateDer<'_>], now: Timestamp) -> Result<Certified, PathError> {
        let presented: Result<Vec<_>, _> = x5c.iter().map(|der| parse(der)).collect();
        let presented = presented.map_err(|_| PathError::Damaged)?;
        let key = presented.first().and_then(signing_key).ok_or(PathError::CannotSign)?;
        presented.iter().try_for_each(|certificate| self.check(certificate, now))?;

        let mut refusal = PathError::Untrusted("none is configured".into());
        for anchor in &self.certificates {
            let Ok(parsed) = parse(anchor) else { continue };
            match leads_to(anchor, x5c, now).and_then(|()| self.check(&parsed, now)) {
                Ok(()) => {
                    let (not_before, not_after) = common_validity(presented.iter().chain([&parsed]));
                    return Ok(Certified { key, not_before, not_after });
                }
                // The fault of an anchor that fits says more than one that does not fit.
                Err(error) if matches!(refusal, PathError::Untrusted(_)) => refusal = error,
                Err(_) => {}
            }
        }
        Err(refusal)
    }

    /// An `x5c` up to its first anchor. The leaf stays, even if it is one.
    pub fn below<'a, 'b>(&self, x5c: &'a [CertificateDer<'b>]) -> &'a [CertificateDer<'b>] {
        let anchor = (1..x5c.len()).find(|&at| self.certificates.contains(&x5c[at]));
        &x5c[..anchor.unwrap_or(x5c.len())]
    }

    fn check(&self, certificate: &X509Certificate, now: Timestamp) -> Result<(), PathError> {
        let name = || wb_text::quote(&certificate.subject().to_string());
        let (not_before, not_after) = common_validity([certificate]);
        if now < not_before || now > not_after {
            return Err(PathError::OutOfDate(name()));
        }
        match self
            .revoked
            .contains(&(certificate.issuer().as_raw().to_vec(), certificate.serial.to_bytes_be()))
        {
            true => Err(PathError::Revoked(name())),
            false => Ok(()),
        }
    }
}

fn leads_to(
    anchor: &CertificateDer<'_>,
    x5c: &[CertificateDer<'_>],
    now: Timestamp,
) -> Result<(), PathError> {
    if x5c[0] == *anchor {
        return Ok(());
    }
    let untrusted = |error: webpki::Error| PathError::Untrusted(error.to_string());
    // webpki would let any anchor issue, a pinned leaf too, and reads no key usage.
    let may_issue = |der: &[u8]| {
        parse(der).is_ok_and(|certificate| {
            let usage = certificate.key_usage();
            (certificate.is_ca() || certificate.version().0 == 0)
                && usage.is_ok_and(|usage| usage.is_none_or(|usage| usage.value.key_cert_sign()))
        })
    };
    if !may_issue(anchor) {
        return Err(untrusted(webpki::Error::UnknownIssuer));
    }
    let anchors = [webpki::anchor_from_trusted_cert(anchor).map_err(untrusted)?];
    let intermediates: Vec<_> = x5c[1..].iter().filter(|der| may_issue(der)).cloned().collect();
    let time = UnixTime::since_unix_epoch(now.as_duration().unsigned_abs());
    let leaf = EndEntityCert::try_from(&x5c[0]).map_err(untrusted)?;
    leaf.verify_for_usage(
        webpki::ALL_VERIFICATION_ALGS,
        &anchors,
        &intermediates,
        time,
        AnyPurpose,
        None,
        None,
    )
    .map(drop)
    .map_err(untrusted)
}

/// No extended key usage is defined for these tokens.
struct AnyPurpose;

impl ExtendedKeyUsageValidator for AnyPurpose {
    fn validate(&self, mut purposes: KeyPurposeIdIter<'_, '_>) -> Result<(), webpki::Error> {
        purposes.try_for_each(|purpose| purpose.map(drop))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::{Party, after, now};

    fn trusting(party: &Party) -> Anchors {
        let mut anchors = Anchors::default();
        anchors.trust(party.pem().as_bytes()).unwrap();
        anchors
    }

    #[test]
    fn the_anchor_may_be_left_out_be_included_or_be_the_leaf() {
        let root = Party::root("root");
        let middle = root.certify("middle", Party::CA, 1000);
        let leaf = middle.certify("leaf", Party::SIGNER, 2000);
        for anchor in [&root, &middle, &leaf] {
            for x5c in [vec![leaf.der(), middle.der()], vec![leaf.der(), middle.der(), root.der()]] {
                let certified = trusting(anchor).verify(&x5c, now()).unwrap();
                assert_eq!((certified.key, certified.not_after), (leaf.key.public(), after(1000)));
            }
        }
    }

    #[test]
    fn a_namesake_of_the_root_and_a_pinned_leaf_certify_nothing() {
        let root = Party::root("root");
        let leaf = root.certify("leaf", Party::SIGNER, 1000);
        let child = leaf.certify("child", Party::SIGNER, 1000);
        for (anchor, x5c) in [
            (&Party::root("root"), vec![leaf.der(), root.der()]),
            (&leaf, vec![child.der(), leaf.der()]),
            (&root, vec![child.der(), leaf.der()]),
        ] {
            assert!(matches!(trusting(anchor).verify(&x5c, now()), Err(PathError::Untrusted(_))));
        }
    }

    #[test]
    fn an_expired_or_revoked_certificate_is_refused_even_as_the_anchor() {
        let root = Party::root("root");
        let middle = root.certify("middle", Party::CA, 1000);
        let leaf = middle.certify("leaf", Party::SIGNER, 2000);
        let name = || r#""CN=middle""#.to_owned();
        for (anchor, x5c) in [(&root, vec![leaf.der(), middle.der()]), (&middle, vec![leaf.der()])] {
            let mut anchors = trusting(anchor);
            assert_eq!(anchors.verify(&x5c, after(1001)), Err(PathError::OutOfDate(name())));
            anchors.distrust(root.revoke(&middle).as_bytes()).unwrap();
            assert_eq!(anchors.verify(&x5c, now()), Err(PathError::Revoked(name())));
        }
    }
}
