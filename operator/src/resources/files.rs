//! The files that a spec names, and where pods have them.

use wb_crd::{BackendSpec, File, MdvmIssuer};

use super::field::NamedFile;

pub(crate) const PIN: &str = "secrets/hsm-pin";
/// That of the brokers' files.
pub(crate) const EVENTS_FOLDER: &str = "events/";

/// A Secret whose keys all appear in one folder.
pub(crate) struct NamedSecret {
    pub(crate) field: &'static str,
    pub(crate) secret: String,
    pub(crate) folder: String,
}

pub(super) struct IssuerFiles {
    pub(super) cas: Vec<NamedFile>,
    pub(super) crls: Vec<NamedFile>,
    pub(super) keys: Vec<NamedFile>,
    pub(super) jwks_ca: Option<NamedFile>,
}

pub(crate) fn copied_files(spec: &BackendSpec) -> Vec<NamedFile> {
    let database = &spec.database;
    let admin = spec.admin.as_ref();
    let events = spec.events.as_ref();
    let events_identity = events.and_then(|events| events.tls_secret.as_ref());
    let tls = |secret: Option<&String>, key| secret.map(|secret| File::in_secret(secret, key));
    let files = [
        ("hsm.pin", Some(spec.hsm.pin.clone()), PIN),
        ("database.password", database.password.clone(), "database/password"),
        ("database.ca", database.ca.clone(), "database/ca.crt"),
        ("database.tlsSecret", tls(database.tls_secret.as_ref(), "tls.crt"), "database/tls.crt"),
        ("database.tlsSecret", tls(database.tls_secret.as_ref(), "tls.key"), "database/tls.key"),
        ("database.certificate", database.certificate.clone(), "database/tls.crt"),
        ("database.key", database.key.clone(), "database/tls.key"),
        ("bucket.ca", spec.bucket.ca.clone(), "bucket/ca.crt"),
        ("admin.clientCa", admin.map(|admin| admin.client_ca.clone()), "admin/ca.crt"),
        ("admin.tlsSecret", tls(admin.map(|admin| &admin.tls_secret), "tls.crt"), "admin/tls.crt"),
        ("admin.tlsSecret", tls(admin.map(|admin| &admin.tls_secret), "tls.key"), "admin/tls.key"),
        ("events.ca", events.and_then(|events| events.ca.clone()), "events/ca.crt"),
        ("events.tlsSecret", tls(events_identity, "tls.crt"), "events/tls.crt"),
        ("events.tlsSecret", tls(events_identity, "tls.key"), "events/tls.key"),
        ("events.certificate", events.and_then(|events| events.certificate.clone()), "events/tls.crt"),
        ("events.key", events.and_then(|events| events.key.clone()), "events/tls.key"),
        ("events.saslPassword", events.and_then(|events| events.sasl_password.clone()), "events/password"),
        ("events.scramPassword", events.and_then(|events| events.scram_password.clone()), "events/password"),
    ];
    files
        .into_iter()
        .filter_map(|(field, file, path)| Some(NamedFile { field, file: file?, path: path.into() }))
        .chain(language_files(spec))
        .collect()
}

pub(super) fn language_files(spec: &BackendSpec) -> impl Iterator<Item = NamedFile> {
    spec.revocation_page.language_files.iter().enumerate().map(|(position, file)| NamedFile {
        field: "revocationPage.languageFiles",
        file: file.clone(),
        path: format!("languages/{position}-{}", file.key),
    })
}

pub(crate) fn copied_secrets(spec: &BackendSpec) -> Vec<NamedSecret> {
    let named = |field, secret: &String, folder| NamedSecret { field, secret: secret.clone(), folder };
    let vendor = spec.hsm.secrets.iter().map(|secret| named("hsm.secrets", secret, format!("hsm/{secret}")));
    let bucket = spec
        .bucket
        .credentials_secret
        .iter()
        .map(|secret| named("bucket.credentialsSecret", secret, "credentials".into()));
    vendor.chain(bucket).collect()
}

/// The files of the MDVMs and the device checks are mounted as they are, so that a new CRL or rule needs no restart.
pub(crate) fn mounted_files(spec: &BackendSpec) -> Vec<NamedFile> {
    let issuers = spec.mdvm.iter().flat_map(|mdvm| &mdvm.issuers).enumerate();
    let of_issuers = issuers.flat_map(|(number, issuer)| issuer_files(number, issuer).all());
    of_issuers.chain(spec.devices.iter().flat_map(super::devices::files)).collect()
}

pub(super) fn issuer_files(number: usize, issuer: &MdvmIssuer) -> IssuerFiles {
    let in_folder = |folder: &str, files: &[File]| -> Vec<NamedFile> {
        let named = |(position, file): (usize, &File)| NamedFile {
            field: "mdvm.issuers",
            file: file.clone(),
            path: format!("mdvm/{number}/{folder}/{position}-{}", file.key),
        };
        files.iter().enumerate().map(named).collect()
    };
    IssuerFiles {
        cas: in_folder("ca", &issuer.cas),
        crls: in_folder("crl", &issuer.crls),
        keys: in_folder("key", &issuer.keys),
        jwks_ca: in_folder("jwks-ca", issuer.jwks_ca.as_slice()).pop(),
    }
}

impl IssuerFiles {
    fn all(self) -> impl Iterator<Item = NamedFile> {
        self.cas.into_iter().chain(self.crls).chain(self.keys).chain(self.jwks_ca)
    }
}
