//! Making, finding and destroying keys. These calls block.

mod generate;
mod name;

use std::num::NonZeroUsize;
use std::sync::Arc;

use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, AttributeType, KeyType, ObjectClass, ObjectHandle};
use sha2::{Digest, Sha256};
use wb_pki::PublicKey;
use wb_pki::request::Profile;

use self::name::Names;
use crate::token::Session;
use crate::{HsmError, Token};

const MOST_RESCANS: usize = 5;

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
        let mut keys = scan(&self.0, ObjectClass::PRIVATE_KEY, |handle| self.describe(handle))?;
        keys.sort_by(|a, b| a.label.cmp(&b.label));
        Ok(keys)
    }

    /// The highest number among the keys of these series, other than the one labelled `except`. 0 if there is none.
    pub fn newest(&self, series: &[String], except: Option<&str>) -> Result<u32, HsmError> {
        let mut newest = 0;
        for own in scan(&self.0, ObjectClass::PRIVATE_KEY, |handle| Names::of(&self.0, handle))? {
            if !except.is_some_and(|label| own.are_of(label)) {
                newest = series.iter().filter_map(|series| own.number_in(series)).fold(newest, u32::max);
            }
        }
        Ok(newest)
    }

    /// The public half of the key with this label.
    pub fn public_key(&self, label: &str) -> Result<PublicKey, HsmError> {
        let key = self.describe(private_key(&self.0, label)?)?;
        key.public_key
            .ok_or_else(|| HsmError::Unfit(label.into(), "has no P-256 public key with the same label or id"))
    }

    /// The same, if a server would sign with that key.
    pub(crate) fn protected_public_key(&self, label: &str) -> Result<PublicKey, HsmError> {
        protected_key(&self.0, label).and_then(|_| self.public_key(label))
    }

    /// Generates a key, unless one has the label already. Returns whether it is new.
    pub fn generate(&self, label: &str) -> Result<bool, HsmError> {
        match private_key(&self.0, label) {
            Err(HsmError::Key(_, 0)) => generate::key_pair(&self.0, label).map(|()| true),
            found => found.map(|_| false),
        }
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
        if let Some(handle) = private {
            let Names { id, .. } = Names::of(&self.0, handle)?;
            self.0.call(|session| Ok(session.destroy_object(handle)?))?;
            // An id need not be unique, and another key may still need the public half.
            if identified(&self.0, ObjectClass::PRIVATE_KEY, &id)?.is_empty()
                && let halves @ [_] = &identified(&self.0, ObjectClass::PUBLIC_KEY, &id)?[..]
            {
                destroy_public_halves(&self.0, halves.into())?;
            }
        }
        destroy_public_halves(&self.0, named(&self.0, ObjectClass::PUBLIC_KEY, label)?)?;
        Ok(private.is_some())
    }

    /// Ends every session and the login, as a restart of the process would.
    pub(crate) fn start_over(self) -> Result<(), HsmError> {
        self.0.start_over()
    }

    fn describe(&self, handle: ObjectHandle) -> Result<KeyInfo, HsmError> {
        let Names { label, id } = Names::of(&self.0, handle)?;
        // A ceremony's tool may have labelled the two halves differently.
        let mut halves = identified(&self.0, ObjectClass::PUBLIC_KEY, &id)?;
        if halves.len() != 1 {
            halves = labelled(&self.0, ObjectClass::PUBLIC_KEY, &label)?;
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
    match named(session, ObjectClass::PRIVATE_KEY, label)?[..] {
        [handle] => Ok(handle),
        ref handles => Err(HsmError::Key(label.into(), handles.len())),
    }
}

/// The same, if it cannot leave the HSM.
pub(crate) fn protected_key(session: &Session, label: &str) -> Result<ObjectHandle, HsmError> {
    let key = private_key(session, label)?;
    if is_protected(session, key)? {
        Ok(key)
    } else {
        Err(HsmError::Unfit(label.into(), "could leave the HSM: it must be sensitive and not extractable"))
    }
}

/// Signs with ES256. The hash is made here, since not every HSM has `CKM_ECDSA_SHA256`.
pub(crate) fn sign(session: &Session, key: ObjectHandle, message: &[u8]) -> Result<Vec<u8>, HsmError> {
    let digest = Sha256::digest(message);
    session.call(|session| Ok(session.sign(&Mechanism::Ecdsa, key, &digest)?))
}

fn is_protected(session: &Session, key: ObjectHandle) -> Result<bool, HsmError> {
    let found = attributes(session, key, &[AttributeType::Sensitive, AttributeType::Extractable])?;
    Ok(found.contains(&Attribute::Sensitive(true)) && found.contains(&Attribute::Extractable(false)))
}

fn destroy_public_halves(session: &Session, halves: Vec<ObjectHandle>) -> Result<(), HsmError> {
    halves.into_iter().try_for_each(|half| {
        session.call(|session| match session.destroy_object(half) {
            // Some modules make it up from the private key, and it has gone with that.
            Err(Error::Pkcs11(RvError::ObjectHandleInvalid | RvError::KeyHandleInvalid, _)) => Ok(()),
            other => Ok(other?),
        })
    })
}

/// The objects with this label, or with the id that we derive from it.
fn named(session: &Session, class: ObjectClass, label: &str) -> Result<Vec<ObjectHandle>, HsmError> {
    let mut handles = labelled(session, class, label.as_bytes())?;
    match find(session, class, Attribute::Id(name::id(label).into())) {
        Ok(by_id) => handles.extend(Vec::from_iter(by_id.into_iter().filter(|each| !handles.contains(each)))),
        // A module with short ids may refuse to look for ours.
        Err(_) if !handles.is_empty() => {}
        Err(_) => handles = search(session, class, |names| names.are_of(label))?,
    }
    Ok(handles)
}

/// An empty id is PKCS#11's default, and pairs nothing.
fn identified(session: &Session, class: ObjectClass, id: &[u8]) -> Result<Vec<ObjectHandle>, HsmError> {
    if id.is_empty() {
        return Ok(Vec::new());
    }
    find(session, class, Attribute::Id(id.into())).or_else(|_| search(session, class, |names| names.id == id))
}

/// A module whose names are restricted may refuse to look for another, and that must not be taken for "none".
fn labelled(session: &Session, class: ObjectClass, label: &[u8]) -> Result<Vec<ObjectHandle>, HsmError> {
    find(session, class, Attribute::Label(label.into()))
        .or_else(|_| search(session, class, |names| names.label == label))
}

fn search(
    session: &Session,
    class: ObjectClass,
    fits: impl Fn(Names) -> bool,
) -> Result<Vec<ObjectHandle>, HsmError> {
    let fitting = scan(session, class, |handle| Ok(fits(Names::of(session, handle)?).then_some(handle)))?;
    Ok(fitting.into_iter().flatten().collect())
}

/// Reads each object of a class. One may be destroyed after it was found, and then the search begins again.
fn scan<T>(
    session: &Session,
    class: ObjectClass,
    read: impl Fn(ObjectHandle) -> Result<T, HsmError>,
) -> Result<Vec<T>, HsmError> {
    let mut handles = all(session, class)?;
    for _ in 0..MOST_RESCANS {
        match handles.iter().copied().map(&read).collect() {
            Err(error) => match all(session, class) {
                Ok(found) if found != handles => handles = found,
                _ => return Err(error),
            },
            whole => return whole,
        }
    }
    handles.into_iter().map(read).collect()
}

fn all(session: &Session, class: ObjectClass) -> Result<Vec<ObjectHandle>, HsmError> {
    matching(session, &[Attribute::Class(class)])
}

fn find(session: &Session, class: ObjectClass, name: Attribute) -> Result<Vec<ObjectHandle>, HsmError> {
    matching(session, &[Attribute::Class(class), Attribute::KeyType(KeyType::EC), name])
}

/// One at a time, since cryptoki takes a short batch for the last, and `C_FindObjects` does not promise that.
fn matching(session: &Session, template: &[Attribute]) -> Result<Vec<ObjectHandle>, HsmError> {
    session.call(|session| {
        Ok(session.iter_objects_with_cache_size(template, NonZeroUsize::MIN)?.collect::<Result<_, _>>()?)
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
