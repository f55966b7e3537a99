//! Which CRL vouches for a certificate, and whether a given one is that CRL (RFC 5280 §6.3.3).

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};
use x509_parser::prelude::KeyUsage;

use super::{Crl, CrlError};
use crate::certificate::Certificate;
use crate::general_name::GeneralName;
use crate::signature::Signed;

/// A CA that signs a CRL on request may have a clock that is ahead of ours.
const SKEW: SignedDuration = SignedDuration::from_secs(60);

/// A certificate on a verified path, which its issuer could have revoked.
#[derive(Debug)]
pub struct Revocable {
    certificate: Arc<Certificate>,
    /// Where that would show.
    pub source: Source,
}

/// One CA's CRL for the certificates of one kind that name the same distribution points.
#[derive(Clone, Debug)]
pub struct Source {
    /// The same for all of those certificates.
    pub id: [u8; 32],
    issuer: Arc<Certificate>,
    points: Vec<GeneralName>,
    is_for_cas: bool,
}

/// A CRL that its source has accepted.
#[derive(Debug)]
pub struct Current {
    crl: Crl,
    /// When it stops counting.
    pub next_update: Timestamp,
}

impl Revocable {
    pub(crate) fn new(certificate: Arc<Certificate>, issuer: Arc<Certificate>) -> Self {
        let points = certificate.extensions.crl_points.clone();
        let is_for_cas = certificate.extensions.is_ca == Some(true);
        // Only what is signed, since anyone can spell the rest of a certificate in another way.
        let signed = Signed::split(&issuer.der).map_or(&issuer.der[..], |signed| signed.content);
        let id = Sha256::new().chain_update(signed).chain_update(format!("{is_for_cas} {points:?}"));
        Self { certificate, source: Source { id: id.finalize().into(), issuer, points, is_for_cas } }
    }

    /// Its subject, quoted.
    pub fn subject(&self) -> String {
        self.certificate.subject.to_string()
    }
}

impl Source {
    /// The CA's name, quoted.
    pub fn issuer(&self) -> String {
        self.issuer.subject.to_string()
    }

    /// The distribution points that are URIs, of any scheme.
    pub fn uris(&self) -> impl Iterator<Item = &str> {
        self.points.iter().filter_map(|name| match name {
            GeneralName::Uri(uri) => Some(&**uri),
            _ => None,
        })
    }

    /// Takes a CRL in DER if the CA signed it, it covers these certificates, and it is current.
    pub fn accept(&self, der: &[u8], now: Timestamp) -> Result<Current, CrlError> {
        // The signature comes first, so that nobody on the way makes us parse megabytes.
        let signed = Signed::split(der).ok_or(CrlError::Envelope)?;
        match self.issuer.key.as_ref().map_err(Clone::clone).and_then(|key| key.made(&signed)) {
            Ok(true) if self.issuer.may(KeyUsage::crl_sign) => {}
            Ok(true) => return Err(CrlError::NotForCrls(self.issuer())),
            Ok(false) => return Err(CrlError::Signature(self.issuer())),
            Err(algorithm) => return Err(CrlError::Algorithm(algorithm.0)),
        }
        let crl = Crl::read(der)?;
        if crl.issuer.strictly() != self.issuer.subject.strictly() || !crl.authority.fits(&self.issuer) {
            return Err(CrlError::OtherIssuer(self.issuer()));
        }
        crl.wrongly_critical.clone().map_or(Ok(()), |name| Err(CrlError::CriticalExtension(name)))?;
        self.check_scope(&crl).map_err(CrlError::Scope)?;
        match crl.next_update.ok_or(CrlError::Endless)? {
            next_update if next_update <= now => Err(CrlError::Expired(next_update)),
            _ if crl.this_update > now + SKEW => Err(CrlError::Early(crl.this_update)),
            next_update => Ok(Current { crl, next_update }),
        }
    }

    fn check_scope(&self, Crl { scope, .. }: &Crl) -> Result<(), &'static str> {
        let is_ours = |name: &GeneralName| self.points.iter().any(|own| own.is(name));
        match (scope.partial, scope.is_for_cas) {
            (Some(why), _) => Err(why),
            (_, Some(true)) if !self.is_for_cas => Err("it is for CAs alone"),
            (_, Some(false)) if self.is_for_cas => Err("it is not for CAs"),
            _ if scope.points.as_ref().is_some_and(|names| !names.iter().any(is_ours)) => {
                Err("it is for another distribution point")
            }
            _ => Ok(()),
        }
    }
}

impl Current {
    /// Whether the certificate is on it.
    pub fn lists(&self, revocable: &Revocable) -> bool {
        self.crl.lists(&revocable.certificate)
    }

    /// By CRL number, which rises only within one scope (§5.2.3), and where that does not decide, by `thisUpdate`.
    pub fn is_older_than(&self, Self { crl: other, .. }: &Self) -> bool {
        let numbers =
            self.crl.number.as_ref().zip(other.number.as_ref()).filter(|_| self.crl.scope.is(&other.scope));
        let by_number = numbers.map_or(std::cmp::Ordering::Equal, |(own, other)| own.cmp(other));
        by_number.then(self.crl.this_update.cmp(&other.this_update)).is_lt()
    }
}
