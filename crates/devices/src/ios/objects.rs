//! App Attest's two CBOR objects, and the authenticator data in them.

use std::io::Read;

use asn1_rs::{Oid, oid};
use jiff::Timestamp;
use serde::de::{DeserializeOwned, IgnoredAny};
use serde::{Deserialize, Serialize};
use serde_bytes::ByteBuf;
use sha2::{Digest, Sha256};
use wb_pki::unvalidated::Certificate;
use wb_pki::{Anchors, CertificateDer, MAX_CHAIN, PublicKey};

use super::ClientDataHash;
use crate::asn1::Reader;
use crate::{Label, Violation};

/// Apple's objects are three deep.
const MAX_DEPTH: usize = 16;
const FORMAT: &str = "apple-appattest";

const NONCE_EXTENSION: Oid<'_> = oid!(1.2.840.113635.100.8.2);
const NONCE_TAG: u32 = 1;
const SYSTEM_EXTENSION: Oid<'_> = oid!(1.2.840.113635.100.8.7);
const PLATFORM_TAG: u32 = 1026;
const OS_VERSION_TAG: u32 = 1400;

/// The validation categories of builds that a team signs by itself: for development, and ad hoc or for an enterprise.
const SIGNED_BY_THE_TEAM: [u32; 2] = [3, 5];

const ATTESTATION: &str = "the attestation";
const ASSERTION: &str = "the assertion";

/// An attestation that has been read, and not yet verified.
pub struct AttestationObject {
    /// The SHA-256 of the app id.
    pub app_id_hash: [u8; 32],
    /// How often the key has signed.
    pub counter: u32,
    /// `None` if it is neither of Apple's. A build that is known to be signed by its team counts as development.
    pub environment: Option<Environment>,
    /// A Mac's owner can switch off the protections on which the attestation rests.
    pub is_from_a_mac: bool,
    /// The app's name for the key.
    pub key_id: Vec<u8>,
    /// The version of iOS, where Apple attests one.
    pub os_version: Option<Label>,
    nonce: Option<Vec<u8>>,
    certificates: Vec<CertificateDer<'static>>,
    authenticator_data: Vec<u8>,
}

/// An assertion that has been read, and not yet verified.
pub struct Assertion {
    /// The SHA-256 of the app id.
    pub app_id_hash: [u8; 32],
    /// How often the key has signed.
    pub counter: u32,
    signature: Vec<u8>,
    authenticator_data: Vec<u8>,
}

/// What kind of build a key was certified for.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Environment {
    /// Apple's production servers certified it. Before iOS 27, any build of the team can ask those.
    Production,
    /// Its development servers did, or the team signed the build by itself.
    Development,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AttestationFields {
    fmt: String,
    att_stmt: Statement,
    auth_data: ByteBuf,
}

#[derive(Deserialize)]
struct Statement {
    x5c: Vec<ByteBuf>,
}

#[derive(Deserialize)]
#[serde(rename_all = "camelCase")]
struct AssertionFields {
    signature: ByteBuf,
    authenticator_data: ByteBuf,
}

/// What iOS 27 and later append to a credential.
#[derive(Deserialize)]
struct Extensions {
    /// How the app is signed, in little-endian.
    #[serde(with = "serde_bytes")]
    apple_validation_category_01: [u8; 4],
}

/// The start of all authenticator data (WebAuthn §6.1).
///
/// Its flags are not read: Apple sets AT where no credential follows, and may append extensions without ED.
struct Head<'a> {
    app_id_hash: [u8; 32],
    counter: u32,
    rest: &'a [u8],
}

impl AttestationObject {
    /// Reads the CBOR.
    pub fn read(cbor: &[u8]) -> Result<Self, Violation> {
        let unreadable = |why: &str| Violation::Unreadable(ATTESTATION, why.into());
        let AttestationFields { fmt, att_stmt, auth_data } = decode(ATTESTATION, cbor)?;
        if fmt != FORMAT {
            return Err(unreadable("its fmt is not apple-appattest"));
        }
        if !(1..=MAX_CHAIN).contains(&att_stmt.x5c.len()) {
            return Err(unreadable(&format!("its x5c must hold 1 to {MAX_CHAIN} certificates")));
        }
        let head = Head::read(&auth_data).ok_or_else(|| unreadable("its authData is too short"))?;
        let (environment, key_id) = head.credential().ok_or_else(|| unreadable("it has no credential"))?;
        let leaf =
            Certificate::read(&att_stmt.x5c[0]).ok_or_else(|| unreadable("its leaf is not valid DER"))?;
        Ok(Self {
            app_id_hash: head.app_id_hash,
            counter: head.counter,
            environment,
            is_from_a_mac: tagged_octets(&leaf, &SYSTEM_EXTENSION, PLATFORM_TAG) == Some(b"macosx"),
            key_id: key_id.to_vec(),
            os_version: tagged_octets(&leaf, &SYSTEM_EXTENSION, OS_VERSION_TAG).and_then(Label::attested),
            nonce: tagged_octets(&leaf, &NONCE_EXTENSION, NONCE_TAG).map(Vec::from),
            certificates: att_stmt.x5c.into_iter().map(|der| der.into_vec().into()).collect(),
            authenticator_data: auth_data.into_vec(),
        })
    }

    /// Returns the leaf's key. Apple's chains follow RFC 5280.
    pub fn verify_chain(&self, roots: &Anchors, now: Timestamp) -> Result<PublicKey, Violation> {
        let path = roots.verify(&self.certificates, now);
        Ok(path.map_err(|error| Violation::AppleChain(error.to_string()))?.key)
    }

    /// Checks that the authenticator data names the leaf's key.
    pub fn check_key_id(&self, key: &PublicKey) -> Result<(), Violation> {
        if Sha256::digest(key.point())[..] == self.key_id { Ok(()) } else { Err(Violation::OtherKeyId) }
    }

    /// The nonce in the leaf is all that ties the authenticator data to the chain.
    pub(super) fn check_nonce(&self, client: &ClientDataHash) -> Result<(), Violation> {
        let expected = client.nonce(&self.authenticator_data);
        if self.nonce.as_deref() == Some(&expected) { Ok(()) } else { Err(Violation::OtherNonce) }
    }
}

impl Assertion {
    /// Reads the CBOR.
    pub fn read(cbor: &[u8]) -> Result<Self, Violation> {
        let AssertionFields { signature, authenticator_data } = decode(ASSERTION, cbor)?;
        let too_short = || Violation::Unreadable(ASSERTION, "its authenticatorData is too short".into());
        let Head { app_id_hash, counter, .. } = Head::read(&authenticator_data).ok_or_else(too_short)?;
        Ok(Self {
            app_id_hash,
            counter,
            signature: signature.into_vec(),
            authenticator_data: authenticator_data.into_vec(),
        })
    }

    /// The nonce is a digest already, and ECDSA hashes it once more.
    pub(super) fn check_signature(&self, key: &PublicKey, client: &ClientDataHash) -> Result<(), Violation> {
        let nonce = client.nonce(&self.authenticator_data);
        if key.verifies_raw_or_der(&nonce, &self.signature) { Ok(()) } else { Err(Violation::OtherSignature) }
    }
}

impl<'a> Head<'a> {
    fn read(data: &'a [u8]) -> Option<Self> {
        let (&app_id_hash, rest) = data.split_first_chunk()?;
        let (_flags, rest) = rest.split_first()?;
        let (&counter, rest) = rest.split_first_chunk()?;
        Some(Self { app_id_hash, counter: u32::from_be_bytes(counter), rest })
    }

    /// The environment and the key id that follow in an attestation (WebAuthn §6.5.1).
    fn credential(&self) -> Option<(Option<Environment>, &'a [u8])> {
        let (aaguid, rest) = self.rest.split_first_chunk::<16>()?;
        let (&length, rest) = rest.split_first_chunk()?;
        let (key_id, rest) = rest.split_at_checked(u16::from_be_bytes(length).into())?;
        let is_team_signed =
            validation_category(rest).is_some_and(|found| SIGNED_BY_THE_TEAM.contains(&found));
        let environment = match aaguid {
            b"appattest\0\0\0\0\0\0\0" if is_team_signed => Some(Environment::Development),
            b"appattest\0\0\0\0\0\0\0" => Some(Environment::Production),
            b"appattestdevelop" => Some(Environment::Development),
            _ => None,
        };
        Some((environment, key_id))
    }
}

/// From the extensions that follow the credential's key, if there are any.
fn validation_category(mut key_and_extensions: &[u8]) -> Option<u32> {
    let _key: IgnoredAny = decode(ATTESTATION, &mut key_and_extensions).ok()?;
    let extensions: Extensions = decode(ATTESTATION, key_and_extensions).ok()?;
    Some(u32::from_le_bytes(extensions.apple_validation_category_01))
}

fn decode<T: DeserializeOwned>(what: &'static str, cbor: impl Read) -> Result<T, Violation> {
    use ciborium::de::Error;
    ciborium::de::from_reader_with_recursion_limit(cbor, MAX_DEPTH).map_err(|error| {
        let why = match error {
            Error::Io(_) => "its CBOR ends too early".into(),
            Error::Syntax(offset) => format!("it is not CBOR at byte {offset}"),
            Error::Semantic(_, message) => wb_display::quote(&message),
            Error::RecursionLimitExceeded => format!("its CBOR is nested more than {MAX_DEPTH} deep"),
        };
        Violation::Unreadable(what, why)
    })
}

/// Each of Apple's extensions is a sequence of tagged values.
fn tagged_octets<'a>(leaf: &Certificate<'a>, extension: &Oid<'_>, tag: u32) -> Option<&'a [u8]> {
    Reader::new(leaf.extension(extension)?).sequence()?.find_tagged(tag)?.octets()
}
