//! Which CRL vouches for a certificate, and whether a given one is that CRL (RFC 5280 §6.3.3).

use std::sync::Arc;

use jiff::{SignedDuration, Timestamp};
use openssl::x509::X509KeyUsage;
use openssl_sys as codes;
use sha2::{Digest, Sha256};

use super::{Crl, CrlError, invalid};
use crate::certificate::Certificate;
use crate::validation::check_coverage;

/// A CA that signs a CRL on request may have a clock that is ahead of ours.
const SKEW: SignedDuration = SignedDuration::from_secs(60);

/// A certificate on a verified path, which its issuer could have revoked.
#[derive(Clone, Debug)]
pub struct Revocable {
    /// The same for all of one CA's certificates that are of one kind and name the same distribution points.
    /// A CRL that covers one of them covers them all.
    pub crl_id: [u8; 32],
    certificate: Arc<Certificate>,
    pub(crate) issuer: Arc<Certificate>,
}

/// Where a certificate's CRL is published, and who may sign it.
pub struct Source {
    certificate: Arc<Certificate>,
    issuer: Arc<Certificate>,
    /// The trusted certificates for the issuer's other keys.
    other_keys: Vec<Arc<Certificate>>,
}

/// A base CRL or a delta CRL that its source has accepted.
#[derive(Clone)]
pub struct Accepted {
    crl: Arc<Crl>,
    /// When it stops counting.
    pub next_update: Timestamp,
}

impl Revocable {
    pub(crate) fn new(certificate: &Arc<Certificate>, issuer: &Arc<Certificate>) -> Self {
        let points = &certificate.distribution_points;
        let is_ca = certificate.is_ca == Some(true);
        let crl_id = Sha256::new()
            .chain_update(issuer.content_hash)
            .chain_update([u8::from(is_ca)])
            .chain_update(&points.encoded)
            .chain_update(points.delta_uris.join(" "))
            .finalize();
        Self { crl_id: crl_id.into(), certificate: certificate.clone(), issuer: issuer.clone() }
    }

    /// Its subject, quoted.
    pub fn subject(&self) -> String {
        self.certificate.subject.to_string()
    }
}

impl Source {
    pub(crate) fn new(revocable: &Revocable, other_keys: Vec<Arc<Certificate>>) -> Self {
        Self { certificate: revocable.certificate.clone(), issuer: revocable.issuer.clone(), other_keys }
    }

    /// The CA's name, quoted.
    pub fn issuer(&self) -> String {
        self.issuer.subject.to_string()
    }

    /// Where the base CRL is published.
    pub fn base_uris(&self) -> &[String] {
        &self.certificate.distribution_points.base_uris
    }

    /// Where the delta CRL for `base` is published. That CRL may say so, or the certificates.
    pub fn delta_uris<'a>(&'a self, base: &'a Accepted) -> &'a [String] {
        match &base.crl.distribution_points.delta_uris[..] {
            [] => &self.certificate.distribution_points.delta_uris,
            uris => uris,
        }
    }

    /// Takes a complete CRL if the CA signed it, it covers the certificate, and it is current.
    pub fn accept_base(&self, crl: &Arc<Crl>, now: Timestamp) -> Result<Accepted, CrlError> {
        let signer = self.signer_of(crl)?;
        if crl.base_number.is_some() {
            return Err(CrlError::Delta);
        }
        let result = check_coverage(&crl.x509, &self.certificate, &self.issuer, signer).map_err(invalid)?;
        match result.as_raw() {
            codes::X509_V_OK => Accepted::if_current(crl, now),
            codes::X509_V_ERR_DIFFERENT_CRL_SCOPE => Err(CrlError::Scope),
            // OpenSSL does not say why it passed over a CRL, and only one that states a scope can fail for it.
            codes::X509_V_ERR_UNABLE_TO_GET_CRL if crl.scope.is_some() => Err(CrlError::Scope),
            codes::X509_V_ERR_UNABLE_TO_GET_CRL => Err(CrlError::OtherIssuer(self.issuer())),
            codes::X509_V_ERR_UNHANDLED_CRITICAL_CRL_EXTENSION => {
                Err(CrlError::CriticalExtension(crl.critical_extensions.join(" or ")))
            }
            _ => Err(CrlError::Invalid(result.error_string().into())),
        }
    }

    /// Takes a delta CRL if the CA signed it, it completes `base`, and it is current (§5.2.4).
    ///
    /// OpenSSL would pass over one that does not fit, and so hide that revocations are missing.
    pub fn accept_delta(
        &self,
        crl: &Arc<Crl>,
        base: &Accepted,
        now: Timestamp,
    ) -> Result<Accepted, CrlError> {
        self.signer_of(crl)?;
        match (&crl.base_number, &base.crl.number) {
            (Some(needed), Some(held)) if needed <= held => Accepted::if_current(crl, now),
            _ => Err(CrlError::NotTheDelta),
        }
    }

    fn signer_of(&self, crl: &Crl) -> Result<&Arc<Certificate>, CrlError> {
        if let Some(algorithm) = &crl.unsupported_signature {
            return Err(CrlError::Algorithm(algorithm.clone()));
        }
        let has_signed =
            |ca: &&Arc<Certificate>| ca.key().is_ok_and(|key| crl.x509.verify(&key).unwrap_or(false));
        let mut trusted = std::iter::once(&self.issuer).chain(&self.other_keys);
        let signer = trusted.find(has_signed).ok_or_else(|| CrlError::Signature(self.issuer()))?;
        if !signer.allows(X509KeyUsage::CRL_SIGN) {
            Err(CrlError::NotForCrls(self.issuer()))
        } else if crl.issuer != signer.subject {
            Err(CrlError::OtherIssuer(self.issuer()))
        } else {
            Ok(signer)
        }
    }
}

impl Accepted {
    /// Whether the certificate is on it.
    pub fn lists(&self, revocable: &Revocable) -> bool {
        self.crl.lists(&revocable.certificate)
    }

    /// Whether its CA issued it before `other`.
    pub fn is_older_than(&self, other: &Self) -> bool {
        self.crl.is_older_than(&other.crl)
    }

    fn if_current(crl: &Arc<Crl>, now: Timestamp) -> Result<Self, CrlError> {
        let next_update = crl.next_update.ok_or(CrlError::NoNextUpdate)?;
        if next_update <= now {
            Err(CrlError::Expired(next_update))
        } else if crl.this_update > now + SKEW {
            Err(CrlError::Early(crl.this_update))
        } else {
            Ok(Self { crl: crl.clone(), next_update })
        }
    }
}
