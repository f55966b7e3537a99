//! Trust and identities, in the forms that rustls takes.

use std::cmp::Reverse;

use rustls::RootCertStore;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::sign::CertifiedKey;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

use crate::algorithm::{key_name, suits_rustls};
use crate::certificate::{self, Certificate, Validity};
use crate::error::{CertificateError, FileError, Reason};
use crate::path::{Path, Signatures};
use crate::read::{Diagnostic, File, pem};

/// Why a file is of no use for TLS.
#[derive(Debug, PartialEq, thiserror::Error)]
pub enum TlsError {
    /// It cannot be read.
    #[error(transparent)]
    File(#[from] FileError),
    /// rustls does not take a certificate as a CA's.
    #[error(transparent)]
    Root(#[from] rustls::Error),
    /// rustls cannot sign with the key.
    #[error("its key is not RSA, ECDSA or EdDSA")]
    Algorithm,
    /// The key and the certificates do not belong together.
    #[error("it is not the key of any certificate in the certificate file")]
    Unmatched,
}

/// A private key and its certificates: its own first, then its issuers'.
pub struct Identity {
    /// As rustls takes it.
    pub certified: CertifiedKey,
    /// The last of its issuers. Any that follow are on no path, or on another.
    pub top: CertificateDer<'static>,
    key: PrivateKeyDer<'static>,
}

/// The CAs in a file, for rustls to trust.
pub fn authorities(file: &mut File) -> Result<Vec<CertificateDer<'static>>, FileError> {
    file.leave_rejected();
    let all = file.parsed_certificates()?;
    let errors: Vec<_> = all.iter().filter_map(|authority| check_key(authority).err()).collect();
    // A system's bundle may well hold a few.
    let diagnostic = if errors.len() == all.len() { Diagnostic::Error } else { Diagnostic::Warning };
    for error in errors {
        file.report(diagnostic(format!("{error} in TLS")));
    }
    Ok(all.iter().map(|authority| authority.der.clone()).collect())
}

/// The same as a store.
pub fn roots(file: &mut File) -> Result<RootCertStore, TlsError> {
    let mut roots = RootCertStore::empty();
    authorities(file)?.into_iter().try_for_each(|certificate| roots.add(certificate))?;
    Ok(roots)
}

impl Identity {
    /// The key in a file, with `certificates` in any order.
    pub fn new(certificates: &[CertificateDer<'static>], key_file: &mut File) -> Result<Self, TlsError> {
        let key = key_file.private_key()?;
        let pool = Certificate::read_all(certificates)?;
        let signer = any_supported_type(&key).map_err(|_| TlsError::Algorithm)?;

        let mut signatures = Signatures::default();
        let mut paths = Vec::new();
        for leaf in pool.iter().filter(|each| signer.public_key().as_deref() == Some(&each.spki)) {
            paths.extend(Path::all_from(leaf, &pool, |issuer, subject| {
                signatures.may_have_issued(issuer, subject)
            }));
        }
        let longest_lived = paths.iter().min_by_key(|path| Reverse(Validity::of_all(path.iter()).not_after));
        let path = longest_lived.ok_or(TlsError::Unmatched)?;
        // One of the others may be a cross-certificate that the peer needs.
        let others = pool.iter().filter(|each| !path.contains(each));
        let chain = path.iter().chain(others).map(|each| each.der.clone()).collect();
        Ok(Self { certified: CertifiedKey::new(chain, signer), top: path.top().der.clone(), key })
    }

    /// The chain and the key in PEM, for a library that reads nothing else.
    pub fn to_pem(&self) -> (String, String) {
        let label = match self.key {
            PrivateKeyDer::Pkcs1(_) => "RSA PRIVATE KEY",
            PrivateKeyDer::Sec1(_) => "EC PRIVATE KEY",
            _ => "PRIVATE KEY",
        };
        (certificate::to_pem(&self.certified.cert), pem::write(label, self.key.secret_der()))
    }
}

fn check_key(authority: &Certificate) -> Result<(), CertificateError> {
    let key = authority.key()?;
    if suits_rustls(&key) { Ok(()) } else { Err(authority.error(Reason::Key(key_name(&key)))) }
}
