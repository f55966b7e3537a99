//! The one reader of certificates, keys, CRLs and requests.

mod item;
pub(crate) mod pem;

use std::collections::HashSet;
use std::sync::Arc;

use rustls_pki_types::{CertificateDer, PrivateKeyDer};
use x509_parser::asn1_rs::Tag;
use x509_parser::prelude::{FromDer, SubjectPublicKeyInfo};

use self::item::{Item, Kind};
use crate::certificate::Certificate;
use crate::error::FileError;
use crate::key::PublicKey;

/// As many as a person would read.
const MAX_NAMED: usize = 10;

/// What a file holds. Its users take out what they need, and [`File::diagnostics`] names the rest.
pub struct File {
    items: Vec<Item>,
    diagnostics: Vec<Diagnostic>,
}

/// What the owner of a file should hear of, though the file is used.
#[derive(Clone, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Diagnostic {
    /// Tokens or connections will be refused for it.
    Error(String),
    /// It may be intended.
    Warning(String),
}

impl File {
    /// Reads PEM in any encoding and with any text around it, DER, or PKCS #7 in either.
    pub fn new(bytes: impl AsRef<[u8]>) -> Self {
        Self { items: item::items(bytes.as_ref()), diagnostics: Vec::new() }
    }

    /// The certificates, each once. There is at least one.
    pub fn certificates(&mut self) -> Result<Vec<CertificateDer<'static>>, FileError> {
        Ok(self.parsed_certificates()?.iter().map(|certificate| certificate.der.clone()).collect())
    }

    /// The same for a file of those to trust, without any that are marked as rejected.
    pub fn trusted_certificates(&mut self) -> Result<Vec<CertificateDer<'static>>, FileError> {
        self.leave_rejected();
        self.certificates()
    }

    /// The P-256 keys that may sign tokens, bare or certified. Others stay in the file.
    pub fn public_keys(&mut self) -> Result<Vec<PublicKey>, FileError> {
        self.leave_rejected();
        let mut keys = Vec::new();
        for der in self.take(Kind::PublicKey)? {
            match PublicKey::from_spki(&der) {
                Ok(key) => keys.push(key),
                Err(_) => self.items.push(Item::Other(other_key(&der))),
            }
        }
        for der in self.take(Kind::Certificate)? {
            let certificate = Certificate::read(&der)?;
            match certificate.signing_key() {
                Some(key) => keys.push(key),
                None => self.items.push(Item::Other(format!(
                    "the certificate of {} (not a P-256 key that may sign)",
                    certificate.subject
                ))),
            }
        }
        self.at_least_one(keys, "P-256 signing key")
    }

    /// The first private key that is not encrypted.
    pub fn private_key(&mut self) -> Result<PrivateKeyDer<'static>, FileError> {
        let der = self.first(Kind::PrivateKey, "unencrypted private key")?;
        der.try_into()
            .map_err(|_| FileError::Damaged("a private key is not PKCS #1, PKCS #8 or SEC 1".into()))
    }

    /// The DER of each CRL. There is at least one.
    pub fn crls(&mut self) -> Result<Vec<Vec<u8>>, FileError> {
        let crls = self.take(Kind::Crl)?;
        self.at_least_one(crls, "CRL")
    }

    /// What its users have said of it, and what they have left in it.
    pub fn diagnostics(mut self) -> Vec<Diagnostic> {
        if let Some(rest) = self.rest() {
            self.diagnostics.push(Diagnostic::Warning(format!("not used: {rest}")));
        }
        self.diagnostics
    }

    pub(crate) fn parsed_certificates(&mut self) -> Result<Vec<Arc<Certificate>>, FileError> {
        let all = self.take(Kind::Certificate)?;
        let mut seen = HashSet::new();
        let distinct =
            all.iter().filter(|der| seen.insert(*der)).map(|der| Certificate::read(der).map(Arc::new));
        self.at_least_one(distinct.collect::<Result<_, _>>()?, "certificate")
    }

    pub(crate) fn request(&mut self) -> Result<Vec<u8>, FileError> {
        self.first(Kind::Request, "certificate request")
    }

    pub(crate) fn report(&mut self, diagnostic: Diagnostic) {
        self.diagnostics.push(diagnostic);
    }

    /// Puts back what was taken and is not used after all.
    pub(crate) fn leave(&mut self, what: String) {
        self.items.push(Item::Other(what));
    }

    /// We do not tell one purpose from another, so a certificate that is rejected for one is trusted for none.
    pub(crate) fn leave_rejected(&mut self) {
        while let Some(at) = self.items.iter().position(|item| matches!(item, Item::Rejection)) {
            let name = self.items.remove(at - 1).name();
            self.items[at - 1] = Item::Other(format!("{name}, which is marked as rejected for a purpose"));
        }
    }

    fn take(&mut self, wanted: Kind) -> Result<Vec<Vec<u8>>, FileError> {
        let is_wanted = |item: &mut Item| match item {
            Item::Der(kind, _) => *kind == wanted,
            Item::Unusable(kinds, _) | Item::Lost(kinds, _) => kinds.contains(&wanted),
            Item::Rejection => wanted == Kind::Certificate,
            Item::Other(_) => false,
        };
        let mut taken = Vec::new();
        for item in self.items.extract_if(.., is_wanted).collect::<Vec<_>>() {
            match item {
                Item::Der(_, der) => taken.push(der),
                Item::Unusable(_, error) => return Err(error),
                Item::Lost(_, words) => self.diagnostics.push(Diagnostic::Error(words)),
                other => self.leave(other.name()),
            }
        }
        Ok(taken)
    }

    fn first(&mut self, kind: Kind, what: &'static str) -> Result<Vec<u8>, FileError> {
        let all = self.take(kind)?;
        let mut all = self.at_least_one(all, what)?;
        self.items.extend(all.drain(1..).map(|_| Item::Other(format!("a further {what}"))));
        Ok(all.remove(0))
    }

    fn at_least_one<T>(&self, found: Vec<T>, what: &'static str) -> Result<Vec<T>, FileError> {
        if !found.is_empty() {
            return Ok(found);
        }
        if let Some(error) = self.diagnostics.iter().find(|each| matches!(each, Diagnostic::Error(_))) {
            return Err(FileError::Damaged(error.text().into()));
        }
        let instead = self.rest().map(|rest| format!(", only {rest}")).unwrap_or_default();
        Err(FileError::None(what, instead))
    }

    fn rest(&self) -> Option<String> {
        let mut names: Vec<_> = self.items.iter().take(MAX_NAMED).map(Item::name).collect();
        if self.items.len() > MAX_NAMED {
            names.push(format!("{} more", self.items.len() - MAX_NAMED));
        }
        (!names.is_empty()).then(|| names.join("; "))
    }
}

impl Diagnostic {
    /// What it says.
    pub fn text(&self) -> &str {
        let (Self::Error(text) | Self::Warning(text)) = self;
        text
    }
}

fn other_key(der: &[u8]) -> String {
    let Ok((_, info)) = SubjectPublicKeyInfo::from_der(der) else { return "a damaged PUBLIC KEY".into() };
    let curve = info.algorithm.parameters.as_ref().filter(|curve| curve.tag() == Tag::Oid);
    let curve = curve.and_then(|curve| curve.as_oid().ok());
    let kind = crate::ber::describe(curve.as_ref().unwrap_or(&info.algorithm.algorithm));
    format!("a PUBLIC KEY of the kind {kind}, not on the named curve P-256")
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use rcgen::{KeyPair, PKCS_ECDSA_P256_SHA256, PKCS_ED25519};

    use super::*;
    use crate::fixture::Party;

    #[test]
    fn a_private_key_reads_the_same_however_it_was_saved() {
        for algorithm in [&PKCS_ECDSA_P256_SHA256, &PKCS_ED25519] {
            let key = KeyPair::generate_for(algorithm).unwrap();
            let pem = key.serialize_pem();
            for saved in [
                key.serialize_der(),
                pem.replace('\n', " \r\n  ").into_bytes(),
                format!("{pem:?}").into_bytes(),
                BASE64_STANDARD.encode(&pem).into_bytes(),
                format!("\u{FEFF}{pem}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
                (Party::root("root").pem() + &pem).into_bytes(),
            ] {
                assert_eq!(File::new(saved).private_key().unwrap().secret_der(), key.serialize_der());
            }
            let refusal = File::new(pem.replace("PRIVATE", "ENCRYPTED PRIVATE")).private_key().unwrap_err();
            assert!(refusal.to_string().ends_with(r#"only a block labelled "ENCRYPTED PRIVATE KEY""#));
        }
    }

    #[test]
    fn pem_and_der_may_follow_each_other() {
        let [first, second] = ["first", "second"].map(Party::root);
        for saved in [[first.pem().as_bytes(), &second.der()], [&first.der(), second.pem().as_bytes()]] {
            assert_eq!(File::new(saved.concat()).certificates(), Ok(vec![first.der(), second.der()]));
        }
    }

    #[test]
    fn what_is_left_in_a_file_is_named() {
        let root = Party::root("root");
        let commented = format!("# {}", Party::root("old").pem());
        let mut file = File::new([root.pem(), root.revoke(&root), commented].concat());
        assert_eq!(file.certificates(), Ok(vec![root.der()]));
        let rest = "not used: an X509 CRL; a CERTIFICATE block that is commented out";
        assert_eq!(file.diagnostics(), [Diagnostic::Warning(rest.into())]);
    }

    #[test]
    fn a_block_without_its_first_line_is_a_fault_and_a_heading_comments_out_none() {
        let [good, other] = ["good", "other"].map(Party::root);
        let mut file = File::new(format!("### ours ### {}{}", good.pem(), &other.pem()[1..]));
        assert_eq!(file.certificates(), Ok(vec![good.der()]));
        assert_eq!(
            file.diagnostics(),
            [Diagnostic::Error("a CERTIFICATE block has no BEGIN line, and is not used".into())]
        );
    }

    #[test]
    fn a_certificate_that_is_rejected_for_a_purpose_serves_a_chain_and_is_not_trusted() {
        let [good, rejected] = ["good", "rejected"].map(Party::root);
        let settings = [0x30, 12, 0xA0, 10, 6, 8, 0x2B, 6, 1, 5, 5, 7, 3, 2];
        let saved =
            pem::write("TRUSTED CERTIFICATE", &[&rejected.der()[..], &settings].concat()) + &good.pem();
        assert_eq!(File::new(&saved).certificates(), Ok(vec![rejected.der(), good.der()]));
        let mut file = File::new(&saved);
        assert_eq!(file.trusted_certificates(), Ok(vec![good.der()]));
        assert!(file.diagnostics()[0].text().contains(r#""CN=rejected", which is marked as rejected"#));
    }

    #[test]
    fn a_flood_of_tiny_items_is_refused() {
        let key = [0x30, 0x82, 0, 6, 0x30, 0x81, 0, 3, 1, 0];
        for flood in [
            [[b"A\0", &key[..]].concat().repeat(100_000), b"A".into()].concat(),
            b"-----END ".repeat(100_000),
        ] {
            assert_eq!(
                File::new(flood).crls(),
                Err(FileError::Refused("it holds more than 4096 items".into()))
            );
        }
        let nulls = [&[0x30, 0x83, 2, 0, 0][..], &[5, 0].repeat(1 << 16)].concat();
        assert!(matches!(File::new(nulls).crls(), Err(FileError::Damaged(_))));
    }

    #[test]
    fn a_block_that_has_lost_a_part_is_refused() {
        let good = Party::root("good").pem();
        let pem = Party::root("root").pem();
        for (damaged, why) in [
            (pem[..99].to_owned(), "has no end"),
            (pem.replacen("MII", "M!I", 1), "is not base64"),
            (
                pem.lines().enumerate().filter(|(at, _)| *at != 2).map(|(_, line)| line).collect(),
                "is not valid DER",
            ),
        ] {
            let refusal = FileError::Damaged(format!("a CERTIFICATE block {why}"));
            assert_eq!(File::new(good.clone() + &damaged).certificates(), Err(refusal));
        }
    }
}
