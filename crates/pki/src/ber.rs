//! ASN.1 values one after the other, to tell what a file holds before any of it is parsed.

use openssl::asn1::Asn1Object;
use openssl::nid::Nid;
use x509_parser::asn1_rs::{Any, Class, FromBer, Oid, Tag};

/// The most values in one constructed value, and the most items in a file. It bounds the memory that a stranger can take.
pub(crate) const MAX_VALUES: usize = 4096;

/// One value in BER, of which DER is a part.
pub(crate) struct Value<'a> {
    /// With its tag and length.
    pub(crate) raw: &'a [u8],
    pub(crate) any: Any<'a>,
}

impl<'a> Value<'a> {
    /// The value that `bytes` begin with.
    pub(crate) fn first(bytes: &'a [u8]) -> Option<Self> {
        let (rest, any) = Any::from_ber(bytes).ok()?;
        Some(Self { raw: &bytes[..bytes.len() - rest.len()], any })
    }

    /// The values inside a constructed one.
    pub(crate) fn fields(&self) -> Option<Vec<Self>> {
        if !self.any.header.is_constructed() {
            return None;
        }
        let mut rest = self.any.data;
        let mut fields = Vec::new();
        while !rest.is_empty() && fields.len() < MAX_VALUES {
            let field = Self::first(rest)?;
            rest = &rest[field.raw.len()..];
            fields.push(field);
        }
        rest.is_empty().then_some(fields)
    }

    /// The content, algorithm and signature of a certificate, a CRL or a request.
    pub(crate) fn signed_parts(&self) -> Option<[Self; 3]> {
        let parts: [Self; 3] = self.fields()?.try_into().ok()?;
        let [content, algorithm, signature] = &parts;
        let are_sequences = [self, content, algorithm].iter().all(|value| value.is(Tag::Sequence));
        (are_sequences && signature.is(Tag::BitString)).then_some(parts)
    }

    pub(crate) fn is(&self, tag: Tag) -> bool {
        (self.any.class(), self.any.tag()) == (Class::Universal, tag)
    }

    /// Whether it has the tag `[number]`.
    pub(crate) fn is_tagged(&self, number: u32) -> bool {
        (self.any.class(), self.any.tag()) == (Class::ContextSpecific, Tag(number))
    }
}

/// An object identifier for a message: its name if it is known, and its number.
pub(crate) fn describe(oid: &Oid<'_>) -> String {
    // A stranger chooses its length.
    let number: String = oid.to_id_string().chars().take(60).collect();
    let nid = nid_of(oid);
    match nid.long_name() {
        Ok(name) if nid != Nid::UNDEF => format!("{name} ({number})"),
        _ => number,
    }
}

/// OpenSSL's number for an object identifier, or `Nid::UNDEF`.
pub(crate) fn nid_of(oid: &Oid<'_>) -> Nid {
    Asn1Object::from_str(&oid.to_id_string()).map_or(Nid::UNDEF, |object| object.nid())
}
