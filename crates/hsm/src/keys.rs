//! Making, finding and destroying keys. These calls block.

use std::sync::Arc;

use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle};
use sha2::{Digest, Sha256};
use wb_pki::PublicKey;
use wb_pki::request::Profile;

use crate::token::Session;
use crate::{HsmError, Token};

/// The DER of the object identifier of P-256.
const P256: [u8; 10] = [0x06, 0x08, 0x2A, 0x86, 0x48, 0xCE, 0x3D, 0x03, 0x01, 0x07];

/// The keys of a token.
pub struct Keys(Session);

/// One private key.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct KeyInfo {
    /// Its label.
    pub label: String,
    /// Its public half, if that is in the token and is on P-256.
    pub public_key: Option<PublicKey>,
    /// Whether it is sensitive and cannot be extracted.
    pub is_protected: bool,
}

impl Keys {
    /// Logs in to read and sign.
    pub fn open(token: &Arc<Token>) -> Result<Self, HsmError> {
        token.open(false).map(Self)
    }

    /// Logs in to generate and destroy as well.
    pub fn open_writable(token: &Arc<Token>) -> Result<Self, HsmError> {
        token.open(true).map(Self)
    }

    /// Every private key, by label.
    pub fn list(&self) -> Result<Vec<KeyInfo>, HsmError> {
        let template = [Attribute::Class(ObjectClass::PRIVATE_KEY)];
        let handles = self.0.call(|session| Ok(session.find_objects(&template)?))?;
        let mut keys =
            handles.into_iter().map(|handle| self.describe(handle)).collect::<Result<Vec<_>, _>>()?;
        keys.sort_by(|a, b| a.label.cmp(&b.label));
        Ok(keys)
    }

    /// The public half of the key with this label.
    pub fn public_key(&self, label: &str) -> Result<PublicKey, HsmError> {
        let key = self.describe(private_key(&self.0, label)?)?;
        key.public_key
            .ok_or_else(|| HsmError::Unfit(label.into(), "has no P-256 public key with the same label or id"))
    }

    /// Generates a key, unless one has the label already. Returns whether it is new.
    pub fn generate(&self, label: &str) -> Result<bool, HsmError> {
        match private_key(&self.0, label) {
            Err(HsmError::Key(_, 0)) => {}
            found => return found.map(|_| false),
        }
        let id = wb_protocol::random::bytes::<16>().to_vec();
        let both = [
            Attribute::Token(true),
            Attribute::Label(label.into()),
            Attribute::Id(id),
            Attribute::Derive(false),
        ];
        let public = [Attribute::EcParams(P256.into()), Attribute::Verify(true), Attribute::Private(false)];
        let private = [
            Attribute::Private(true),
            Attribute::Sensitive(true),
            Attribute::Extractable(false),
            Attribute::Sign(true),
            Attribute::Decrypt(false),
            Attribute::Unwrap(false),
        ];
        let (public, private) = ([&both[..], &public].concat(), [&both[..], &private].concat());
        self.0
            .call(|session| Ok(session.generate_key_pair(&Mechanism::EccKeyPairGen, &public, &private)?))?;
        Ok(true)
    }

    /// A certificate signing request in PEM, signed by the key.
    pub fn request_certificate(&self, label: &str, profile: &Profile) -> Result<String, HsmError> {
        let sign = self.bare_signer(label)?;
        let request = profile.request(self.public_key(label)?, |message| sign(message).ok());
        request.map_err(|error| HsmError::Failed(error.to_string()))
    }

    /// Signs in this session, with no queue and no check.
    pub fn bare_signer(&self, label: &str) -> Result<impl Fn(&[u8]) -> Result<Vec<u8>, HsmError>, HsmError> {
        let key = private_key(&self.0, label)?;
        Ok(move |message: &[u8]| sign(&self.0, key, message))
    }

    /// Destroys both halves of a key. Returns whether there was one.
    pub fn destroy(&self, label: &str) -> Result<bool, HsmError> {
        let private = match private_key(&self.0, label) {
            Err(HsmError::Key(_, 0)) => None,
            found => Some(found?),
        };
        let public = find(&self.0, ObjectClass::PUBLIC_KEY, Attribute::Label(label.into()))?;
        for handle in private.into_iter().chain(public) {
            self.0.call(|session| Ok(session.destroy_object(handle)?))?;
        }
        Ok(private.is_some())
    }

    fn describe(&self, handle: ObjectHandle) -> Result<KeyInfo, HsmError> {
        let (mut label, mut id) = (Vec::new(), Vec::new());
        for attribute in attributes(&self.0, handle, &[AttributeType::Label, AttributeType::Id])? {
            match attribute {
                Attribute::Label(value) => label = value,
                Attribute::Id(value) => id = value,
                _ => {}
            }
        }
        // A ceremony's tool may have labelled the two halves differently.
        let mut halves = find(&self.0, ObjectClass::PUBLIC_KEY, Attribute::Id(id))?;
        if halves.len() != 1 {
            halves = find(&self.0, ObjectClass::PUBLIC_KEY, Attribute::Label(label.clone()))?;
        }
        let public_key = match halves[..] {
            [half] => match &attributes(&self.0, half, &[AttributeType::EcPoint])?[..] {
                [Attribute::EcPoint(point)] => read_point(point),
                _ => None,
            },
            _ => None,
        };
        let label = String::from_utf8_lossy(&label).into_owned();
        Ok(KeyInfo { label, public_key, is_protected: is_protected(&self.0, handle)? })
    }
}

/// The one private key with this label. Two are an error, not a choice.
pub(crate) fn private_key(session: &Session, label: &str) -> Result<ObjectHandle, HsmError> {
    match find(session, ObjectClass::PRIVATE_KEY, Attribute::Label(label.into()))?[..] {
        [handle] => Ok(handle),
        ref handles => Err(HsmError::Key(label.into(), handles.len())),
    }
}

pub(crate) fn is_protected(session: &Session, key: ObjectHandle) -> Result<bool, HsmError> {
    let found = attributes(session, key, &[AttributeType::Sensitive, AttributeType::Extractable])?;
    Ok(found.contains(&Attribute::Sensitive(true)) && found.contains(&Attribute::Extractable(false)))
}

/// Signs with ES256. The hash is made here, since not every HSM has `CKM_ECDSA_SHA256`.
pub(crate) fn sign(session: &Session, key: ObjectHandle, message: &[u8]) -> Result<Vec<u8>, HsmError> {
    let digest = Sha256::digest(message);
    session.call(|session| Ok(session.sign(&Mechanism::Ecdsa, key, &digest)?))
}

fn find(session: &Session, class: ObjectClass, name: Attribute) -> Result<Vec<ObjectHandle>, HsmError> {
    session.call(|session| {
        Ok(session.find_objects(&[Attribute::Class(class), Attribute::KeyType(KeyType::EC), name])?)
    })
}

fn attributes(
    session: &Session,
    object: ObjectHandle,
    wanted: &[AttributeType],
) -> Result<Vec<Attribute>, HsmError> {
    session.call(|session| Ok(session.get_attributes(object, wanted)?))
}

/// `CKA_EC_POINT` is bare or in a DER OCTET STRING. Both start with 4, so the length decides.
fn read_point(value: &[u8]) -> Option<PublicKey> {
    PublicKey::from_point(if value.len() == 67 { &value[2..] } else { value }).ok()
}

#[cfg(test)]
mod tests {
    use wb_pki::fixture::Key;

    use super::*;

    #[test]
    fn a_point_is_read_bare_and_in_der_even_if_it_starts_like_der() {
        let bare =
            std::iter::repeat_with(|| *Key::new().public().point()).find(|point| point[1] == 63).unwrap();
        let expected = PublicKey::from_point(&bare).ok();
        assert!(expected.is_some());
        assert_eq!(read_point(&bare), expected);
        assert_eq!(read_point(&[&[4, 65], &bare[..]].concat()), expected);
    }
}
