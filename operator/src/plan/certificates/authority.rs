//! The backend's certificate authority: its trust anchor, and its key if that is kept in a Secret.

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};
use wb_pki::{Anchors, CertificateDer, Chain, certificate, read};

use crate::api::{CertificateAuthority, File, IssuerRef};
use crate::observed::Sources;
use crate::plan::files;
use crate::plan::outcome::Finding;

/// For verifiers whose clocks are behind.
const BACKDATE: SignedDuration = SignedDuration::from_mins(10);

pub(in crate::plan) struct Authority<'a> {
    pub(super) issuing: Issuing<'a>,
    anchors: Anchors,
}

pub(super) enum Issuing<'a> {
    Secret(SecretCa<'a>),
    CertManager(&'a IssuerRef),
    Offline,
}

pub(super) struct SecretCa<'a> {
    /// Its own certificate first.
    chain: Vec<CertificateDer<'static>>,
    key: &'a [u8],
}

impl<'a> Authority<'a> {
    pub(in crate::plan) fn read(
        config: &'a CertificateAuthority,
        sources: &'a Sources,
    ) -> Result<Self, Finding> {
        let certificates = |field: &str, file: &File| {
            let unusable = |error| {
                Finding::new("InvalidFile", format!("{} of spec.{field} is of no use: {error}", file.key))
            };
            read::certificates(files::file(sources, field, file)?).map_err(unusable)
        };
        let issuing = match (&config.secret, &config.cert_manager) {
            (Some(secret), _) => Issuing::Secret(SecretCa {
                chain: certificates("certificateAuthority.secret", &File::in_secret(secret, "tls.crt"))?,
                key: files::file(
                    sources,
                    "certificateAuthority.secret",
                    &File::in_secret(secret, "tls.key"),
                )?,
            }),
            (None, Some(issuer)) => Issuing::CertManager(issuer),
            (None, None) => Issuing::Offline,
        };
        let anchor_certificates = match (&config.trust_anchor, &issuing) {
            (Some(file), _) => certificates("certificateAuthority.trustAnchor", file)?,
            (None, Issuing::Secret(ca)) => ca.chain.last().cloned().into_iter().collect(),
            (None, _) => Vec::new(),
        };
        if anchor_certificates.is_empty() {
            let cause = wb_pki::FileError::None("certificate");
            return Err(Finding::new("InvalidFile", format!("the trust anchor is of no use: {cause}")));
        }
        Ok(Self { issuing, anchors: Anchors::new(anchor_certificates) })
    }

    /// The chain without the anchor, and when the first certificate on its path expires.
    pub(super) fn validate(
        &self,
        chain: &Chain,
        at: Timestamp,
    ) -> Result<(Vec<CertificateDer<'static>>, Timestamp), String> {
        let certified = self
            .anchors
            .verify(chain.x5c(), at)
            .map_err(|error| format!("it does not lead to the trust anchor: {error}"))?;
        Ok((self.anchors.below(chain.x5c()).to_vec(), certified.not_after.min(chain.not_after())))
    }

    pub(in crate::plan) fn trusts(&self, pem: &str, at: Timestamp) -> bool {
        Chain::read(pem.as_bytes()).is_ok_and(|chain| self.validate(&chain, at).is_ok())
    }
}

impl SecretCa<'_> {
    /// A chain in PEM for the request's key, subject and extensions. The request comes from our own Job.
    pub(super) fn sign(
        &self,
        csr: &str,
        now: Timestamp,
        until: Timestamp,
        entropy: &[u8],
    ) -> Result<String, String> {
        let digest = Sha256::new().chain_update(entropy).chain_update(csr).finalize();
        let leaf = match wb_pki::authority::Authority::new(&self.chain[0], self.key) {
            Ok(ca) => ca
                .certify(csr.as_bytes(), &digest[..16], now - BACKDATE..=until)
                .map_err(|error| error.to_string()),
            Err(error) => Err(format!("tls.key is of no use: {error}")),
        };
        let leaf =
            leaf.map_err(|error| format!("cannot sign with spec.certificateAuthority.secret: {error}"))?;
        Ok(leaf + &certificate::to_pem(&self.chain))
    }
}
