//! The backend's certificate authority: its trust anchor, and its key if that is kept in a Secret.

use jiff::{SignedDuration, Timestamp};
use sha2::{Digest, Sha256};
use wb_crd::{CertificateAuthority, File, IssuerRef};
use wb_pki::tls::Identity;
use wb_pki::{Anchors, CertificateDer, Chain, FileError, certificate};

use crate::observed::Sources;
use crate::plan::files;
use crate::plan::outcome::Notice;

/// For verifiers whose clocks are behind.
const BACKDATE: SignedDuration = SignedDuration::from_mins(10);

pub(in crate::plan) struct Authority<'a> {
    pub(super) issuing: Issuing<'a>,
    anchors: Anchors,
    diagnostics: Vec<String>,
}

pub(super) enum Issuing<'a> {
    Secret(SecretCa<'a>),
    CertManager(&'a IssuerRef),
    Offline,
}

pub(super) struct SecretCa<'a> {
    /// Of the spec.
    field: &'static str,
    /// Its own certificate first.
    chain: Vec<CertificateDer<'static>>,
    key: &'a [u8],
}

/// Reads the files that the spec names, and collects what is said of them.
struct Reader<'a> {
    sources: &'a Sources,
    diagnostics: Vec<String>,
}

impl<'a> Authority<'a> {
    pub(in crate::plan) fn read(
        (config, field): (&'a CertificateAuthority, &'static str),
        sources: &'a Sources,
        now: Timestamp,
    ) -> Result<Self, Notice> {
        let secret_field = &format!("{field}.secret");
        let mut anchors = Anchors::default();
        let mut reader = Reader { sources, diagnostics: Vec::new() };
        let mut top = None;
        let issuing = match (&config.secret, &config.cert_manager) {
            (Some(secret), _) => {
                let [certificates, key] = ["tls.crt", "tls.key"].map(|key| File::in_secret(secret, key));
                let all = reader.read(secret_field, &certificates, wb_pki::File::certificates)?;
                // What is wrong with the key is said when it is to sign.
                let own = reader.read(secret_field, &key, |file| Ok(Identity::new(&all, file).ok()))?;
                top = own.as_ref().map(|own| &own.top).or(all.last()).cloned();
                let chain = own.map_or(all, |own| own.certified.cert);
                Issuing::Secret(SecretCa { field, chain, key: files::file(sources, secret_field, &key)? })
            }
            (None, Some(issuer)) => Issuing::CertManager(issuer),
            (None, None) => Issuing::Offline,
        };
        match &config.trust_anchor {
            Some(file) => {
                reader.read(&format!("{field}.trustAnchor"), file, |file| anchors.trust(file, now))?
            }
            None => anchors.trust(&mut wb_pki::File::new(top.as_deref().unwrap_or_default()), now).map_err(
                |cause| Notice::new("InvalidFile", format!("the trust anchor is of no use: {cause}")),
            )?,
        }
        Ok(Self { issuing, anchors, diagnostics: reader.diagnostics })
    }

    /// The path in a file that leads to the trust anchor, and what its owner should know of it and of the CA's files.
    pub(super) fn chain(&self, file: &str, now: Timestamp) -> Result<(Chain, Vec<String>), FileError> {
        let mut file = wb_pki::File::new(file);
        let chain = Chain::read_towards(&self.anchors, &mut file, now)?;
        let own = file
            .diagnostics()
            .into_iter()
            .map(|diagnostic| format!("spec.certificate: {}", diagnostic.text()));
        Ok((chain, own.chain(self.diagnostics.clone()).collect()))
    }

    /// The chain without the anchor, and when the first certificate on its path expires.
    pub(super) fn validate(
        &self,
        chain: &Chain,
        at: Timestamp,
    ) -> Result<(Vec<CertificateDer<'static>>, Timestamp), String> {
        let certified = self
            .anchors
            .verify(chain.x5c(), at)
            .map_err(|error| format!("it does not lead to the trust anchor: {error}"))?;
        Ok((self.anchors.below(chain.x5c()).to_vec(), certified.not_after.min(chain.not_after())))
    }

    pub(in crate::plan) fn trusts(&self, pem: &str, at: Timestamp) -> bool {
        self.chain(pem, at).is_ok_and(|(chain, _)| self.validate(&chain, at).is_ok())
    }
}

impl SecretCa<'_> {
    /// A chain in PEM for the request's key, subject and extensions. The request comes from our own Job.
    pub(super) fn sign(
        &self,
        csr: &str,
        now: Timestamp,
        until: Timestamp,
        entropy: &[u8],
    ) -> Result<String, String> {
        let digest = Sha256::new().chain_update(entropy).chain_update(csr).finalize();
        let leaf = match wb_pki::authority::Authority::new(&self.chain[0], self.key) {
            Ok(ca) => ca
                .certify(csr.as_bytes(), &digest[..16], now - BACKDATE..=until)
                .map_err(|error| error.to_string()),
            Err(error @ wb_pki::authority::IssueError::Subject) => Err(error.to_string()),
            Err(error) => Err(format!("tls.key is of no use: {error}")),
        };
        let leaf = leaf.map_err(|error| format!("cannot sign with spec.{}.secret: {error}", self.field))?;
        Ok(leaf + &certificate::to_pem(&self.chain))
    }
}

impl Reader<'_> {
    fn read<T>(
        &mut self,
        field: &str,
        file: &File,
        take: impl FnOnce(&mut wb_pki::File) -> Result<T, FileError>,
    ) -> Result<T, Notice> {
        let name = format!("{} of spec.{field}", file.key);
        let mut contents = wb_pki::File::new(files::file(self.sources, field, file)?);
        let taken = take(&mut contents)
            .map_err(|error| Notice::new("InvalidFile", format!("{name} is of no use: {error}")))?;
        self.diagnostics
            .extend(contents.diagnostics().iter().map(|diagnostic| format!("{name}: {}", diagnostic.text())));
        Ok(taken)
    }
}
