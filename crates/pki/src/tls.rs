//! Trust and identities, in the forms that rustls takes.

use std::cmp::Reverse;

use rustls::RootCertStore;
use rustls::crypto::aws_lc_rs::sign::any_supported_type;
use rustls::sign::CertifiedKey;
use rustls_pki_types::{CertificateDer, PrivateKeyDer};

use crate::certificate::{self, Certificate, common_validity};
use crate::error::{Fault, FileError};
use crate::path::{self, Signatures};
use crate::read::{File, Remark, pem};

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
    let unusable = all.iter().filter_map(|authority| {
        let key = authority.key.as_ref().map_or_else(|key| Some(&*key.0), |key| key.beyond_tls())?;
        Some(format!("{} in TLS", authority.flaw(Fault::Key(key.into()))))
    });
    let unusable: Vec<_> = unusable.collect();
    // A system's bundle may well hold a few.
    let remark = if unusable.len() == all.len() { Remark::Fault } else { Remark::Warning };
    unusable.into_iter().for_each(|text| file.remark(remark(text)));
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
        let (key, pool) = (key_file.private_key()?, Certificate::read_all(certificates)?);
        let signer = any_supported_type(&key).map_err(|_| TlsError::Algorithm)?;
        let (spki, mut signatures) = (signer.public_key(), Signatures::default());
        let mut issued =
            |issuer: &Certificate, subject: &Certificate| signatures.may_have_issued(issuer, subject);
        let own = pool.iter().filter(|each| spki.as_deref() == Some(&each.spki));
        let paths = own.flat_map(|own| path::longest(own, &pool, &mut issued));
        // Among twins, those that last longest.
        let path = paths
            .min_by_key(|path| Reverse(common_validity(path.iter().copied()).1))
            .ok_or(TlsError::Unmatched)?;
        // A stray may be a cross-certificate that the peer needs.
        let strays = pool.iter().filter(|each| !path::contains(&path, each));
        let chain = path.iter().copied().chain(strays).map(|each| each.der.clone()).collect();
        Ok(Self { certified: CertifiedKey::new(chain, signer), top: path[path.len() - 1].der.clone(), key })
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
