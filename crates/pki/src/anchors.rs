//! Whether an `x5c` leads to a certificate that we were told to trust.

use std::sync::Arc;

use jiff::Timestamp;
use openssl::x509::X509KeyUsage;
use rustls_pki_types::CertificateDer;

use crate::certificate::{Certificate, Validity};
use crate::crl::{Crl, Revocable, Source};
use crate::error::{CertificateError, FileError, MAX_CHAIN, Reason};
use crate::key::PublicKey;
use crate::path::{Path, Signatures};
use crate::read::{Diagnostic, File};
use crate::validation::validate;

/// Trusted certificates, and the CRLs that were configured with them.
#[derive(Clone, Default)]
pub struct Anchors {
    certificates: Vec<Arc<Certificate>>,
    crls: Vec<Arc<Crl>>,
    needs_crls: bool,
}

/// A key, and the time for which its whole path vouches for it.
#[derive(Debug)]
pub struct VerifiedPath {
    /// The leaf's key.
    pub key: PublicKey,
    /// When the last certificate became valid.
    pub not_before: Timestamp,
    /// When the first certificate expires.
    pub not_after: Timestamp,
    /// The certificates for which a current CRL can be asked, from the top.
    pub revocable: Vec<Revocable>,
}

/// Why an `x5c` is not trusted.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum PathError {
    /// Not DER.
    #[error("a certificate in x5c is not valid DER")]
    Damaged,
    /// No valid path to an anchor.
    #[error("x5c does not lead to a trusted certificate: {0}")]
    Untrusted(#[from] CertificateError),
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
    /// None yet. With `needs_crls`, a CA that may not sign CRLs is reported.
    pub fn new(needs_crls: bool) -> Self {
        Self { needs_crls, ..Self::default() }
    }

    /// Trusts every certificate in a file, be it a root, an intermediate or a leaf.
    pub fn trust(&mut self, file: &mut File, now: Timestamp) -> Result<(), FileError> {
        file.leave_rejected();
        for anchor in file.parsed_certificates()? {
            if let Err(error) = self.check_usable(&anchor) {
                file.report(Diagnostic::Error(error.to_string()));
            } else if let Err(error) = check_dates(&anchor, now) {
                file.report(Diagnostic::Warning(error.to_string()));
            } else if let Some(algorithm) = anchor.unsupported_signature.clone()
                && anchor.is_self_issued()
            {
                let error = anchor.error(Reason::Algorithm(algorithm));
                file.report(Diagnostic::Warning(format!(
                    "{error}; what this CA signs in the same way is refused"
                )));
            }
            self.certificates.push(anchor);
        }
        Ok(())
    }

    /// Refuses every certificate on the CRLs in a file from now on. The CAs must be trusted first.
    ///
    /// The file is configuration and can only take trust away, so a CRL counts whoever signed it
    /// and however old it is.
    pub fn add_crls(&mut self, file: &mut File, now: Timestamp) -> Result<(), FileError> {
        for der in file.crls()? {
            let crl = Crl::read(&der).map_err(|error| FileError::Refused(error.to_string()))?;
            let mut warn =
                |what: &str| file.report(Diagnostic::Warning(format!("the CRL of {} {what}", crl.issuer)));
            let mut known_names = self.certificates.iter().flat_map(|each| [&each.subject, &each.issuer]);
            if !known_names.any(|name| crl.speaks_of(name)) {
                warn("is of no configured CA, and counts only for an x5c that has a CA of this name");
            }
            if let Some(end) = crl.next_update.filter(|&end| end <= now) {
                warn(&format!("expired at {end}, and may lack revocations"));
            }
            for anchor in self.certificates.iter().filter(|anchor| crl.lists(anchor)) {
                warn(&format!(
                    "revokes the configured certificate of {}, and so all below it",
                    anchor.subject
                ));
            }
            self.crls.push(crl.into());
        }
        Ok(())
    }

    /// Whether it trusts nothing.
    pub fn is_empty(&self) -> bool {
        self.certificates.is_empty()
    }

    /// The CRLs that were added.
    pub fn crls(&self) -> &[Arc<Crl>] {
        &self.crls
    }

    /// Who may sign a certificate's CRL: its issuer, and each anchor with that CA's name and another key.
    /// A CA that has been re-keyed may sign all of its CRLs with the new key.
    pub fn crl_source(&self, revocable: &Revocable, now: Timestamp) -> Source {
        let ca = &revocable.issuer;
        let namesakes =
            self.certificates.iter().filter(|each| each.subject == ca.subject && each.spki != ca.spki);
        let other_keys = namesakes.filter(|each| each.validity.contains(now) && !self.is_revoked(each));
        Source::new(revocable, other_keys.cloned().collect())
    }

    /// Whether any anchor is in date, and not revoked.
    pub fn has_any_at(&self, now: Timestamp) -> bool {
        let mut signatures = Signatures::default();
        let mut in_date = self.certificates.iter().filter(|anchor| anchor.validity.contains(now));
        in_date.any(|anchor| self.check_not_revoked(&self.above(anchor, &mut signatures)).is_ok())
    }

    /// Validates `x5c`, leaf first. The anchor may be left out of it, be in it, or be the leaf.
    pub fn verify(&self, x5c: &[CertificateDer<'_>], now: Timestamp) -> Result<VerifiedPath, PathError> {
        let x5c = &x5c[..x5c.len().min(MAX_CHAIN)];
        let presented = Certificate::read_all(x5c).map_err(|_| PathError::Damaged)?;
        let (leaf, others) = presented.split_first().ok_or(PathError::CannotSign)?;
        let key = leaf.signing_key().ok_or(PathError::CannotSign)?;
        for certificate in &presented {
            check_dates(certificate, now)?;
            self.check_not_revoked(&Path::new(certificate))?;
        }

        let mut signatures = Signatures::default();
        let path = self.first_valid_path(leaf, others, &mut signatures, now)?;
        let Validity { not_before, not_after } = Validity::of_all(presented.iter().chain(path.iter()));
        let revocable = self.revocable(&path, &mut signatures);
        Ok(VerifiedPath { key, not_before, not_after, revocable })
    }

    /// An `x5c` up to its first anchor. The leaf stays, even if it is one.
    pub fn below<'a, 'b>(&self, x5c: &'a [CertificateDer<'b>]) -> &'a [CertificateDer<'b>] {
        let anchor = (1..x5c.len()).find(|&at| self.certificates.iter().any(|anchor| anchor.der == x5c[at]));
        &x5c[..anchor.unwrap_or(x5c.len())]
    }

    fn first_valid_path<'a>(
        &'a self,
        leaf: &'a Arc<Certificate>,
        others: &'a [Arc<Certificate>],
        signatures: &mut Signatures,
        now: Timestamp,
    ) -> Result<Path<'a>, PathError> {
        // By name alone, since none of these keys is trusted yet.
        let presented = Path::all_from(leaf, others, |issuer, subject| {
            !std::ptr::eq(issuer, subject) && issuer.subject == subject.issuer
        });
        let top = presented[0].top();
        let mut error = PathError::from(top.error(Reason::UnknownIssuer(top.issuer.to_string())));
        for path in self.paths_to_anchors(leaf, &presented) {
            match self.check_path(&path, signatures, now) {
                Ok(()) => return Ok(path),
                Err(new_error) => error = error.most_specific(new_error),
            }
        }
        Err(error)
    }

    /// Each way to continue the beginning of a presented path with an anchor, the shortest first.
    fn paths_to_anchors<'a>(&'a self, leaf: &Certificate, presented: &[Path<'a>]) -> Vec<Path<'a>> {
        let pinned = self.certificates.iter().find(|anchor| anchor.der == leaf.der);
        let mut paths = Vec::from_iter(pinned.map(Path::new));
        for length in 1..=MAX_CHAIN {
            for prefix in presented.iter().filter_map(|path| path.prefix(length)) {
                let anchors = self.certificates.iter().filter(|anchor| anchor.subject == prefix.top().issuer);
                paths.extend(anchors.map(|anchor| prefix.with(anchor)));
            }
        }
        paths
    }

    fn check_path(
        &self,
        path: &Path<'_>,
        signatures: &mut Signatures,
        now: Timestamp,
    ) -> Result<(), PathError> {
        signatures.verify_path(path)?;
        check_dates(path.top(), now)?;
        self.check_not_revoked(&self.above(path.top(), signatures))?;
        Ok(validate(path)?)
    }

    /// An anchor with the anchors that certify it, as when a whole chain is configured. Each can revoke the one below.
    fn above<'a>(&'a self, anchor: &'a Arc<Certificate>, signatures: &mut Signatures) -> Path<'a> {
        let mut path = Path::new(anchor);
        loop {
            let top = path.top();
            let issuers = self.certificates.iter().filter(|each| {
                let is_another = each.spki != top.spki && !path.contains(each);
                is_another && each.subject == top.issuer && signatures.verify(each, top).is_ok()
            });
            // A CA may have several certificates for one key. The best is on no CRL, and is a root.
            match issuers.min_by_key(|issuer| (self.is_revoked(issuer), !issuer.is_self_issued())) {
                Some(issuer) => path = path.with(issuer),
                None => return path,
            }
        }
    }

    /// Every certificate below the anchor, and each anchor that names a CRL and whose issuer is an anchor too.
    fn revocable(&self, path: &Path<'_>, signatures: &mut Signatures) -> Vec<Revocable> {
        let anchors = self.above(path.top(), signatures);
        let naming_a_crl = anchors.links().filter(|[anchor, _]| !anchor.distribution_points.is_empty());
        let links = naming_a_crl.chain(path.links());
        links.map(|[subject, issuer]| Revocable::new(subject, issuer)).collect()
    }

    fn check_not_revoked(&self, path: &Path<'_>) -> Result<(), PathError> {
        match path.iter().find(|certificate| self.is_revoked(certificate)) {
            Some(revoked) => Err(PathError::Revoked(revoked.subject.to_string())),
            None => Ok(()),
        }
    }

    fn is_revoked(&self, certificate: &Certificate) -> bool {
        self.crls.iter().any(|crl| crl.lists(certificate))
    }

    /// Fails if no `x5c` could ever lead to this anchor.
    fn check_usable(&self, anchor: &Arc<Certificate>) -> Result<(), CertificateError> {
        anchor.key()?;
        validate(&Path::new(anchor))?;
        let is_ca = anchor.looks_like_a_ca();
        if is_ca && self.needs_crls && !anchor.allows(X509KeyUsage::CRL_SIGN) {
            Err(anchor.error(Reason::NotForCrls))
        } else if !is_ca && anchor.signing_key().is_none() {
            Err(anchor.error(Reason::Useless))
        } else {
            Ok(())
        }
    }
}

impl PathError {
    /// Of the errors of two paths, that of the path which came further. The first wins a tie.
    fn most_specific(self, other: Self) -> Self {
        if other.progress() > self.progress() { other } else { self }
    }

    fn progress(&self) -> Progress {
        let Self::Untrusted(error) = self else { return Progress::AnchorIsOutOfDateOrRevoked };
        match error.reason {
            Reason::UnknownIssuer(_) => Progress::NoAnchorHasTheName,
            Reason::Signature(_) => Progress::SignatureIsWrong,
            _ => Progress::BreaksARule,
        }
    }
}

/// How far a path came before it was refused, from the least to the furthest.
#[derive(PartialEq, PartialOrd)]
enum Progress {
    NoAnchorHasTheName,
    SignatureIsWrong,
    BreaksARule,
    AnchorIsOutOfDateOrRevoked,
}

fn check_dates(certificate: &Certificate, now: Timestamp) -> Result<(), PathError> {
    if certificate.validity.contains(now) {
        Ok(())
    } else {
        Err(PathError::OutOfDate(certificate.subject.to_string()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::fixture::{Party, after, now};

    fn trusting(party: &Party) -> Anchors {
        let mut anchors = Anchors::default();
        anchors.trust(&mut File::new(party.pem()), now()).unwrap();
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
            assert_eq!(anchors.verify(&x5c, after(1001)).unwrap_err(), PathError::OutOfDate(name()));
            anchors.add_crls(&mut File::new(root.revoke(&middle)), now()).unwrap();
            assert_eq!(anchors.verify(&x5c, now()).unwrap_err(), PathError::Revoked(name()));
        }
    }
}
