//! Whether an `x5c` leads to a certificate that we were told to trust.

use std::sync::Arc;

use jiff::Timestamp;
use rustls_pki_types::CertificateDer;
use x509_parser::prelude::KeyUsage;

use crate::certificate::{Certificate, common_validity};
use crate::crl::{Crl, Revocable};
use crate::error::{Fault, FileError, Flaw, MAX_CHAIN};
use crate::key::PublicKey;
use crate::path::{self, Path, Signatures};
use crate::read::{File, Remark};

/// Trusted certificates, and the certificates that their CAs have revoked.
#[derive(Clone, Default)]
pub struct Anchors {
    certificates: Vec<Arc<Certificate>>,
    crls: Vec<Arc<Crl>>,
    needs_crls: bool,
}

/// A key, and the time for which its whole path vouches for it.
#[derive(Debug)]
pub struct Certified {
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
    Untrusted(#[from] Flaw),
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
    /// None yet. With `needs_crls`, a CA that may not sign CRLs is remarked on.
    pub fn new(needs_crls: bool) -> Self {
        Self { needs_crls, ..Self::default() }
    }

    /// Trusts every certificate in a file, be it a root, an intermediate or a leaf.
    pub fn trust(&mut self, file: &mut File, now: Timestamp) -> Result<(), FileError> {
        file.leave_rejected();
        for anchor in file.parsed_certificates()? {
            if let Some(fault) = self.fault_of(&anchor) {
                file.remark(Remark::Fault(anchor.flaw(fault).to_string()));
            } else if !anchor.is_valid_at(now) {
                file.remark(Remark::Warning(PathError::OutOfDate(anchor.subject.to_string()).to_string()));
            } else if let Some(flaw) = anchor.unverifiable().filter(|_| anchor.is_self_issued()) {
                file.remark(Remark::Warning(format!(
                    "{flaw}; what this CA signs in the same way is refused"
                )));
            }
            self.certificates.push(anchor);
        }
        Ok(())
    }

    /// Distrusts every certificate on the CRLs in a file, and returns them in DER. The CAs must be trusted first.
    ///
    /// The file is configuration and can only take trust away, so a CRL counts whoever signed it
    /// and however old it is.
    pub fn distrust(&mut self, file: &mut File, now: Timestamp) -> Result<Vec<Vec<u8>>, FileError> {
        let all = file.crls()?;
        for der in &all {
            let crl = Crl::read(der).map_err(|error| FileError::Refused(error.to_string()))?;
            let mut warn = |what| file.remark(Remark::Warning(format!("the CRL of {} {what}", crl.issuer)));
            let mut names = self.certificates.iter().flat_map(|each| [&each.subject_key, &each.issuer_key]);
            if !names.any(|name| crl.speaks_of(name)) {
                warn("is of no configured CA, and counts only for an x5c that has a CA of this name".into());
            }
            if let Some(end) = crl.next_update.filter(|&end| end <= now) {
                warn(format!("expired at {end}, and may lack revocations"));
            }
            self.crls.push(crl.into());
        }
        Ok(all)
    }

    /// Whether any anchor is in date, and not revoked.
    pub fn has_any_at(&self, now: Timestamp) -> bool {
        self.certificates.iter().any(|anchor| self.check_standing(anchor, now).is_ok())
    }

    /// Validates `x5c`, leaf first. The anchor may be left out of it, be in it, or be the leaf.
    pub fn verify(&self, x5c: &[CertificateDer<'_>], now: Timestamp) -> Result<Certified, PathError> {
        let presented =
            Certificate::read_all(&x5c[..x5c.len().min(MAX_CHAIN)]).map_err(|_| PathError::Damaged)?;
        let key = presented.first().and_then(|leaf| leaf.signing_key()).ok_or(PathError::CannotSign)?;
        presented.iter().try_for_each(|certificate| self.check_standing(certificate, now))?;

        let mut signatures = Signatures::default();
        let path = self.first_valid(&presented, &mut signatures, now)?;
        let (not_before, not_after) = common_validity(presented.iter().chain(path.iter().copied()));
        Ok(Certified { key, not_before, not_after, revocable: self.revocable(path, &mut signatures) })
    }

    /// An `x5c` up to its first anchor. The leaf stays, even if it is one.
    pub fn below<'a, 'b>(&self, x5c: &'a [CertificateDer<'b>]) -> &'a [CertificateDer<'b>] {
        let anchor = (1..x5c.len()).find(|&at| self.certificates.iter().any(|anchor| anchor.der == x5c[at]));
        &x5c[..anchor.unwrap_or(x5c.len())]
    }

    fn first_valid<'a>(
        &'a self,
        presented: &'a [Arc<Certificate>],
        signatures: &mut Signatures,
        now: Timestamp,
    ) -> Result<Path<'a>, PathError> {
        let by_name = |issuer: &Certificate, subject: &Certificate| {
            !std::ptr::eq(issuer, subject) && issuer.subject_key == subject.issuer_key
        };
        let longest = path::longest(&presented[0], &presented[1..], by_name);
        let top = longest[0][longest[0].len() - 1];
        let mut refusal = (0, top.flaw(Fault::UnknownIssuer(top.issuer.to_string())).into());
        for path in self.to_anchors(&longest) {
            // The further a path gets, the more its fault says.
            let fault = match signatures.check(&path) {
                Err(flaw @ Flaw { fault: Fault::Signature(_), .. }) => (1, flaw.into()),
                Err(flaw) => (2, flaw.into()),
                Ok(()) => {
                    match (path::check_rules(&path, true), self.check_standing(path[path.len() - 1], now)) {
                        (Ok(()), Ok(())) => return Ok(path),
                        (Err(flaw), _) => (3, flaw.into()),
                        (_, Err(error)) => (4, error),
                    }
                }
            };
            refusal = if fault.0 > refusal.0 { fault } else { refusal };
        }
        Err(refusal.1)
    }

    /// Each beginning of these paths that an anchor's name completes, the shortest first.
    fn to_anchors<'a>(&'a self, paths: &[Path<'a>]) -> impl Iterator<Item = Path<'a>> {
        let pinned = self.certificates.iter().find(|anchor| anchor.der == paths[0][0].der);
        let beginnings =
            (1..=MAX_CHAIN).flat_map(|length| paths.iter().filter_map(move |path| path.get(..length)));
        let completed = beginnings.flat_map(|path| {
            let issuers =
                self.certificates.iter().filter(|each| each.subject_key == path[path.len() - 1].issuer_key);
            issuers.map(move |anchor| [path, &[anchor]].concat())
        });
        pinned.map(|leaf| vec![leaf]).into_iter().chain(completed)
    }

    /// An anchor counts too if it names a CRL and its issuer is an anchor, as when a whole chain is configured.
    fn revocable<'a>(&'a self, mut path: Path<'a>, signatures: &mut Signatures) -> Vec<Revocable> {
        while let Some(&top) = path.last().filter(|top| !top.extensions.crl_points.is_empty()) {
            let mut others = self.certificates.iter().filter(|each| each.spki != top.spki);
            let issuer = others
                .find(|each| each.subject_key == top.issuer_key && signatures.check(&[top, each]).is_ok());
            let Some(issuer) = issuer.filter(|issuer| !path::contains(&path, issuer)) else { break };
            path.push(issuer);
        }
        path.array_windows()
            .rev()
            .map(|&[subject, issuer]| Revocable::new(subject.clone(), issuer.clone()))
            .collect()
    }

    fn check_standing(&self, certificate: &Certificate, now: Timestamp) -> Result<(), PathError> {
        if !certificate.is_valid_at(now) {
            Err(PathError::OutOfDate(certificate.subject.to_string()))
        } else if self.crls.iter().any(|crl| crl.lists(certificate)) {
            Err(PathError::Revoked(certificate.subject.to_string()))
        } else {
            Ok(())
        }
    }

    /// Why no `x5c` could ever lead to it.
    fn fault_of(&self, anchor: &Certificate) -> Option<Fault> {
        anchor.fault().or_else(|| match (&anchor.key, anchor.may_issue(true)) {
            (Err(key), _) => Some(Fault::Key(key.0.clone())),
            (_, true) => (self.needs_crls && !anchor.may(KeyUsage::crl_sign)).then_some(Fault::NotForCrls),
            (_, false) => anchor.signing_key().is_none().then_some(Fault::Useless),
        })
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
            anchors.distrust(&mut File::new(root.revoke(&middle)), now()).unwrap();
            assert_eq!(anchors.verify(&x5c, now()).unwrap_err(), PathError::Revoked(name()));
        }
    }
}
