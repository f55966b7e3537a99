//! TLS identities and trust, from files.

use std::path::Path;
use std::sync::Arc;

use rustls::crypto::{CryptoProvider, aws_lc_rs};
use rustls::pki_types::{CertificateDer, UnixTime};
use rustls::server::danger::ClientCertVerifier;
use rustls::server::{NoServerSessionStorage, WebPkiClientVerifier};
use rustls::sign::SingleCertAndKey;
use rustls::{ConfigBuilder, ConfigSide, RootCertStore, ServerConfig, WantsVerifier, WantsVersions};
use wb_pki::File;
use wb_pki::tls::Identity;

use crate::{Admin, ConfigError, Reloading, file};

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

/// A server's side of mutual TLS.
pub struct MutualTls {
    /// For the handshake.
    pub config: Arc<ServerConfig>,
    verifier: Arc<dyn ClientCertVerifier>,
}

impl MutualTls {
    /// The leaf of a client's chain, if a handshake would accept that chain now.
    pub fn verify_client<'a>(
        &self,
        chain: &'a [CertificateDer<'static>],
    ) -> Result<&'a CertificateDer<'static>, rustls::Error> {
        let (leaf, intermediates) = chain.split_first().ok_or(rustls::Error::NoCertificatesPresented)?;
        self.verifier.verify_client_cert(leaf, intermediates, UnixTime::now())?;
        Ok(leaf)
    }
}

/// The admin API's.
pub fn admin_server(admin: &Admin) -> Result<Reloading<MutualTls>, ConfigError> {
    let Admin { certificate_file, key_file, client_ca_file, .. } = admin.clone();
    Reloading::new(vec![certificate_file.clone(), key_file.clone(), client_ca_file.clone()], move || {
        let builder = builder(ServerConfig::builder_with_provider);
        let roots = roots("admin.client_ca_file", &client_ca_file)?.into();
        let verifier =
            WebPkiClientVerifier::builder_with_provider(roots, builder.crypto_provider().clone()).build();
        let verifier = verifier.map_err(|error| ConfigError::new("admin.client_ca_file", error))?;
        let identity = resolver(identity("admin", &certificate_file, &key_file)?);
        let mut config = builder.with_client_cert_verifier(verifier.clone()).with_cert_resolver(identity);
        // A resumed session would outlive its certificate.
        config.session_storage = Arc::new(NoServerSessionStorage {});
        Ok(MutualTls { config: config.into(), verifier })
    })
}

/// The CAs in a file.
pub fn roots(key: &str, path: &Path) -> Result<RootCertStore, ConfigError> {
    file::pki(key, path, wb_pki::tls::roots)
}

/// The chain and key that `certificate_file` and `key_file` of a section name.
pub fn identity(section: &str, certificate: &Path, key: &Path) -> Result<Identity, ConfigError> {
    let chain = (certificate != key)
        .then(|| file::pki(&format!("{section}.certificate_file"), certificate, File::certificates))
        .transpose()?;
    file::pki(&format!("{section}.key_file"), key, |file| {
        Identity::new(&chain.map_or_else(|| file.certificates(), Ok)?, file)
    })
}

/// An identity for either side of rustls.
pub fn resolver(identity: Identity) -> Arc<SingleCertAndKey> {
    Arc::new(identity.certified.into())
}
