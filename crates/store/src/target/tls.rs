//! How the database is authenticated, and we to it.

use std::path::{Path, PathBuf};
use std::sync::Arc;

use rustls::client::WebPkiServerVerifier;
use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::crypto::aws_lc_rs;
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::version::{TLS12, TLS13};
use rustls::{CertificateError, ClientConfig, DigitallySignedStruct, RootCertStore, SignatureScheme};
use tokio_postgres_rustls::MakeRustlsConnect;
use wb_config::{ConfigError, Database, Reloading, file, tls};

use super::url::Parameters;

/// The value of `sslrootcert` that names no file.
const SYSTEM: &str = "system";

#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Tls {
    /// `None` is the system's.
    ca: Option<PathBuf>,
    crl: Option<PathBuf>,
    /// The certificate and its key.
    identity: Option<(PathBuf, PathBuf)>,
    checks_name: bool,
    sends_name: bool,
    is_direct: bool,
    allows_1_2: bool,
    allows_1_3: bool,
}

/// Checks all but the name.
#[derive(Debug)]
struct AnyName(Arc<WebPkiServerVerifier>);

impl Tls {
    pub(super) fn new(config: &Database, url: &Parameters) -> Result<Self, ConfigError> {
        let file = |own: &Option<PathBuf>, name| own.clone().or_else(|| url.get(name).map(PathBuf::from));
        let ca = file(&config.ca_file, "sslrootcert").ok_or_else(|| {
            ConfigError::new("database.ca_file", "is missing; set it, or sslrootcert in the URL")
        })?;
        let ca = Some(ca).filter(|ca| ca != Path::new(SYSTEM));
        if ca.is_none() && config.dangerously_skip_host_name_check {
            let problem = "would let anyone with a public certificate pass for the database; name its own CA";
            return Err(ConfigError::new("database.dangerously_skip_host_name_check", problem));
        }
        let identity = match (file(&config.certificate_file, "sslcert"), file(&config.key_file, "sslkey")) {
            _ if config.certificate_file.is_none() && url.get("sslcertmode") == Some("disable") => None,
            (Some(_), None) => {
                return Err(ConfigError::new(
                    "database.key_file",
                    "is missing, and a certificate needs its key",
                ));
            }
            (None, Some(_)) => {
                return Err(ConfigError::new("database.certificate_file", "is missing, though a key is set"));
            }
            (certificate, key) => certificate.zip(key),
        };
        Ok(Self {
            ca,
            crl: file(&None, "sslcrl"),
            identity,
            checks_name: !config.dangerously_skip_host_name_check,
            sends_name: url.get("sslsni") != Some("0"),
            is_direct: url.get("sslnegotiation") == Some("direct"),
            allows_1_2: url.get("ssl_min_protocol_version") != Some("TLSv1.3"),
            allows_1_3: url.get("ssl_max_protocol_version") != Some("TLSv1.2"),
        })
    }

    /// A connector that follows changes to the files.
    pub(crate) fn connector(self) -> Result<Reloading<MakeRustlsConnect>, ConfigError> {
        let identity = self.identity.clone().into_iter().flat_map(<[_; 2]>::from);
        let files = identity.chain(self.ca.clone()).chain(self.crl.clone()).collect();
        Reloading::new(files, move || self.client().map(MakeRustlsConnect::new))
    }

    fn client(&self) -> Result<ClientConfig, ConfigError> {
        let versions = [self.allows_1_2.then_some(&TLS12), self.allows_1_3.then_some(&TLS13)];
        let builder = ClientConfig::builder_with_provider(aws_lc_rs::default_provider().into())
            .with_protocol_versions(&Vec::from_iter(versions.into_iter().flatten()))
            .map_err(|_| {
                ConfigError::new(
                    "database.url",
                    "has ssl_min_protocol_version above ssl_max_protocol_version",
                )
            })?;
        let builder = if self.checks_name {
            builder.with_webpki_verifier(self.verifier()?)
        } else {
            builder.dangerous().with_custom_certificate_verifier(Arc::new(AnyName(self.verifier()?)))
        };
        let mut client = match &self.identity {
            Some((certificate, key)) => {
                builder.with_client_cert_resolver(tls::resolver(tls::identity("database", certificate, key)?))
            }
            None => builder.with_no_client_auth(),
        };
        client.enable_sni = self.sends_name;
        if self.is_direct {
            client.alpn_protocols.push(b"postgresql".to_vec());
        }
        Ok(client)
    }

    fn verifier(&self) -> Result<Arc<WebPkiServerVerifier>, ConfigError> {
        let roots = match &self.ca {
            Some(path) => tls::roots("database.ca_file", path)?,
            None => {
                let mut roots = RootCertStore::empty();
                roots.add_parsable_certificates(rustls_native_certs::load_native_certs().certs);
                roots
            }
        };
        let crls = self.crl.as_ref().map(|path| file::pki("database.url", path, wb_pki::File::crls));
        WebPkiServerVerifier::builder_with_provider(roots.into(), aws_lc_rs::default_provider().into())
            .with_crls(crls.transpose()?.into_iter().flatten().map(Into::into))
            .enforce_revocation_expiration()
            .build()
            .map_err(|error| {
                ConfigError::new("database.url", format!("sslrootcert or sslcrl is unusable: {error}"))
            })
    }
}

impl ServerCertVerifier for AnyName {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        ocsp: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, rustls::Error> {
        // rustls looks at the name last, once the chain has passed.
        match self.0.verify_server_cert(leaf, intermediates, name, ocsp, now) {
            Err(rustls::Error::InvalidCertificate(
                CertificateError::NotValidForName | CertificateError::NotValidForNameContext { .. },
            )) => Ok(ServerCertVerified::assertion()),
            verdict => verdict,
        }
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls12_signature(message, leaf, signature)
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signature: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, rustls::Error> {
        self.0.verify_tls13_signature(message, leaf, signature)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.0.supported_verify_schemes()
    }
}
