//! ASN.1 values one after the other, for the places where x509-parser has no type or passes over what it cannot read.

use x509_parser::asn1_rs::{Any, Class, FromBer, Oid, Tag};
use x509_parser::objects::{oid_registry, oid2sn};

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
        let (mut rest, mut fields) = (self.any.header.is_constructed().then_some(self.any.data)?, Vec::new());
        while !rest.is_empty() && fields.len() < MAX_VALUES {
            rest = &rest[fields.push_mut(Self::first(rest)?).raw.len()..];
        }
        rest.is_empty().then_some(fields)
    }

    /// The content, algorithm and signature of a certificate, a CRL or a request. x509-parser lets more and other by.
    pub(crate) fn signed_parts(&self) -> Option<[Self; 3]> {
        let parts: [Self; 3] = self.fields()?.try_into().ok()?;
        (self.raw[0] == 0x30 && parts.each_ref().map(|part| part.raw[0]) == [0x30, 0x30, 0x03])
            .then_some(parts)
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
    let name = match &*number {
        "1.2.840.10045.4.1" => Some("ecdsa-with-SHA1"),
        "1.3.36.3.3.2.8.1.1.9" => Some("brainpoolP320r1"),
        "1.3.36.3.3.2.8.1.1.13" => Some("brainpoolP512r1"),
        "1.3.132.0.10" => Some("secp256k1"),
        "1.3.132.0.33" => Some("secp224r1"),
        "2.5.29.28" => Some("issuingDistributionPoint"),
        "1.3.6.1.5.5.7.1.3" => Some("qcStatements"),
        _ => oid2sn(oid, oid_registry()).ok(),
    };
    name.map_or_else(|| number.clone(), |name| format!("{name} ({number})"))
}
