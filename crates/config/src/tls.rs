//! TLS identities and trust, from files.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ConfigBuilder, ConfigSide, RootCertStore, WantsVerifier, WantsVersions};
use rustls_pki_types::PrivateKeyDer;
use rustls_pki_types::pem::PemObject;
use wb_protocol::{certificate, text};

use crate::{ConfigError, file};

/// Makes aws-lc-rs the provider for every library in this process, before one of them has to guess.
pub fn choose_provider() {
    // It fails only if it was done before.
    let _ = CryptoProvider::install_default(aws_lc_rs::default_provider());
}

/// Starts the configuration of a client or a server, given its `builder_with_provider`.
pub fn builder<S: ConfigSide>(
    side: fn(Arc<CryptoProvider>) -> ConfigBuilder<S, WantsVersions>,
) -> ConfigBuilder<S, WantsVerifier> {
    let versions = side(aws_lc_rs::default_provider().into()).with_safe_default_protocol_versions();
    versions.expect("the provider has the default versions")
}

/// The CAs in a file.
pub fn roots(key: &str, path: &Path) -> Result<RootCertStore, ConfigError> {
    file::parse(key, path, |bytes| {
        let mut roots = RootCertStore::empty();
        for certificate in certificate::read(bytes)? {
            roots.add(certificate)?;
        }
        Ok::<_, Box<dyn std::error::Error>>(roots)
    })
}

/// The chain and key that `certificate_file` and `key_file` of a section name.
pub fn identity(section: &str, certificate: &Path, key: &Path) -> Result<Arc<SingleCertAndKey>, ConfigError> {
    let chain = file::parse(&format!("{section}.certificate_file"), certificate, certificate::read)?;
    file::parse(&format!("{section}.key_file"), key, |bytes| {
        let key = private_key(bytes).ok_or("it holds no unencrypted private key, in PEM or DER")?;
        let signer =
            aws_lc_rs::sign::any_supported_type(&key).map_err(|_| "its key is not RSA, ECDSA or EdDSA")?;
        // TLS needs the leaf first, wherever the file has it.
        let leaf_first = (0..chain.len()).find_map(|leaf| {
            let mut chain = chain.clone();
            chain[..=leaf].rotate_right(1);
            Some(CertifiedKey::new(chain, signer.clone())).filter(|identity| identity.keys_match().is_ok())
        });
        let unmatched = "it is not the key of any X.509 v3 certificate in the certificate file";
        leaf_first.map(|identity| Arc::new(identity.into())).ok_or(unmatched)
    })
}

/// A private key in PEM, however it was saved, or in DER.
pub fn private_key(bytes: &[u8]) -> Option<PrivateKeyDer<'static>> {
    match text::decode(bytes) {
        Ok(text) if text.contains("-----BEGIN") => {
            let trimmed: Vec<_> = text.lines().map(str::trim).collect();
            PrivateKeyDer::from_pem_slice(trimmed.join("\n").as_bytes()).ok()
        }
        _ => PrivateKeyDer::try_from(bytes.to_vec()).ok(),
    }
}
