//! TLS identities and trust, from files.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::sign::SingleCertAndKey;
use rustls::{ConfigBuilder, ConfigSide, RootCertStore, WantsVerifier, WantsVersions};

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
    file::parse(key, path, wb_pki::tls::roots)
}

/// The chain and key that `certificate_file` and `key_file` of a section name.
pub fn identity(section: &str, certificate: &Path, key: &Path) -> Result<Arc<SingleCertAndKey>, ConfigError> {
    let chain = file::parse(&format!("{section}.certificate_file"), certificate, wb_pki::read::certificates)?;
    let identity =
        file::parse(&format!("{section}.key_file"), key, |bytes| wb_pki::tls::identity(&chain, bytes))?;
    Ok(Arc::new(identity.into()))
}
