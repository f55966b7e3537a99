//! The paths that a set of certificates can form, by their names and signatures.
//!
//! OpenSSL follows only the first issuer that fits, and so misses a valid path where a CA is cross-signed. Each path
//! is therefore found here, and handed to [`validation`](crate::validation) by itself.

use std::collections::HashMap;
use std::sync::Arc;

use crate::certificate::Certificate;
use crate::error::{CertificateError, Reason};

/// More than four certificates can form, and than any honest bundle does.
const MAX_PATHS: usize = 64;

/// A leaf, then its issuer, and so on. It is never empty.
#[derive(Clone)]
pub(crate) struct Path<'a>(Vec<&'a Arc<Certificate>>);

/// The signatures that were verified so far, since paths share most of them.
#[derive(Default)]
pub(crate) struct Signatures(HashMap<IssuerAndSubject, Result<(), CertificateError>>);

type IssuerAndSubject = [*const Certificate; 2];

impl<'a> Path<'a> {
    pub(crate) fn new(leaf: &'a Arc<Certificate>) -> Self {
        Self(vec![leaf])
    }

    /// Every path from `leaf` through `pool` that cannot be made longer, in the pool's order.
    pub(crate) fn all_from(
        leaf: &'a Arc<Certificate>,
        pool: &'a [Arc<Certificate>],
        mut has_issued: impl FnMut(&Certificate, &Certificate) -> bool,
    ) -> Vec<Self> {
        let mut unfinished = vec![Self::new(leaf)];
        let mut finished = Vec::new();
        while finished.len() < MAX_PATHS
            && let Some(path) = unfinished.pop()
        {
            let top = path.top();
            let is_root = has_issued(top, top);
            let issuers =
                pool.iter().filter(|each| !is_root && !path.contains(each) && has_issued(each, top));
            let longer: Vec<_> = issuers.map(|issuer| path.with(issuer)).collect();
            if longer.is_empty() {
                finished.push(path);
            }
            unfinished.extend(longer.into_iter().rev());
        }
        finished
    }

    /// This path, with one more certificate on top.
    pub(crate) fn with(&self, issuer: &'a Arc<Certificate>) -> Self {
        Self([&self.0[..], &[issuer]].concat())
    }

    /// Its first `length` certificates, if it has so many.
    pub(crate) fn prefix(&self, length: usize) -> Option<Self> {
        self.0.get(..length).map(|certificates| Self(certificates.into()))
    }

    pub(crate) fn certificates(&self) -> &[&'a Arc<Certificate>] {
        &self.0
    }

    pub(crate) fn iter(&self) -> impl DoubleEndedIterator<Item = &'a Arc<Certificate>> {
        self.0.iter().copied()
    }

    /// Each certificate with its issuer, from the top.
    pub(crate) fn links(&self) -> impl Iterator<Item = [&'a Arc<Certificate>; 2]> {
        self.0.array_windows().rev().copied()
    }

    pub(crate) fn top(&self) -> &'a Arc<Certificate> {
        self.0[self.0.len() - 1]
    }

    pub(crate) fn contains(&self, certificate: &Arc<Certificate>) -> bool {
        self.iter().any(|each| Arc::ptr_eq(each, certificate))
    }
}

impl Signatures {
    /// For putting trusted certificates in order. Where an algorithm is not supported, the names decide.
    pub(crate) fn may_have_issued(&mut self, issuer: &Certificate, subject: &Certificate) -> bool {
        if issuer.subject != subject.issuer {
            return false;
        }
        let outcome = self.verify(issuer, subject);
        !matches!(outcome, Err(CertificateError { reason: Reason::Signature(_), .. }))
    }

    /// Whether each certificate is signed by the next. It starts at the top, so that no stranger's key is ever used.
    pub(crate) fn verify_path(&mut self, path: &Path<'_>) -> Result<(), CertificateError> {
        path.links().try_for_each(|[subject, issuer]| self.verify(issuer, subject))
    }

    pub(crate) fn verify(
        &mut self,
        issuer: &Certificate,
        subject: &Certificate,
    ) -> Result<(), CertificateError> {
        let pair = [issuer, subject].map(std::ptr::from_ref);
        self.0.entry(pair).or_insert_with(|| verify(issuer, subject)).clone()
    }
}

fn verify(issuer: &Certificate, subject: &Certificate) -> Result<(), CertificateError> {
    let key = issuer.key()?;
    if let Some(algorithm) = &subject.unsupported_signature {
        return Err(subject.error(Reason::Algorithm(algorithm.clone())));
    }
    match subject.x509.verify(&key) {
        Ok(true) => Ok(()),
        Ok(false) | Err(_) => Err(subject.error(Reason::Signature(issuer.subject.to_string()))),
    }
}
