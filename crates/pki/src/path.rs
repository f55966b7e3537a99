//! Putting certificates in order, from a leaf towards its root. Whether to trust them is for `anchors` to say.

use rustls_pki_types::CertificateDer;
use x509_parser::error::X509Error;
use x509_parser::prelude::X509Certificate;

use crate::certificate::parse;
use crate::error::FileError;

/// A certificate, as it came and as it was parsed.
pub(crate) struct Link<'a> {
    pub(crate) der: &'a CertificateDer<'static>,
    pub(crate) parsed: X509Certificate<'a>,
}

/// Certificates in no order.
pub(crate) struct Pool<'a>(Vec<Link<'a>>);

/// A leaf and its issuers, as far as the pool had them.
pub(crate) struct Path<'a> {
    pub(crate) links: Vec<Link<'a>>,
    /// The rest of the pool.
    pub(crate) strays: Vec<Link<'a>>,
}

impl<'a> Pool<'a> {
    pub(crate) fn new(certificates: &'a [CertificateDer<'static>]) -> Result<Self, FileError> {
        certificates
            .iter()
            .map(|der| Ok(Link { der, parsed: parse(der)? }))
            .collect::<Result<_, _>>()
            .map(Self)
    }

    /// The position of the first that issued none of them, not even itself.
    pub(crate) fn leaf(&self) -> Option<usize> {
        self.0.iter().position(|candidate| !self.0.iter().any(|other| candidate.issued(other)))
    }

    pub(crate) fn path_from(self, leaf: usize) -> Path<'a> {
        let mut strays = self.0;
        let mut links = vec![strays.remove(leaf)];
        while let Some(next) = strays.iter().position(|issuer| issuer.issued(&links[links.len() - 1])) {
            links.push(strays.remove(next));
        }
        Path { links, strays }
    }
}

impl Link<'_> {
    pub(crate) fn is_self_signed(&self) -> bool {
        self.issued(self)
    }

    pub(crate) fn subject(&self) -> String {
        self.parsed.subject().to_string()
    }

    fn issued(&self, subject: &Self) -> bool {
        // An algorithm that we cannot check leaves the names to decide.
        self.parsed.subject() == subject.parsed.issuer()
            && subject.parsed.verify_signature(Some(self.parsed.public_key()))
                != Err(X509Error::SignatureVerificationError)
    }
}
