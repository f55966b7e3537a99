//! Distinguished names, and when two of them are the same.
//!
//! RFC 5280 §7.1 folds all of Unicode, and OpenSSL only ASCII. A match that takes trust away follows the RFC, and
//! one that gives trust needs both to agree.

use std::fmt;

use stringprep::tables::{case_fold_for_nfkc, x520_mapped_to_nothing, x520_mapped_to_space};
use unicode_normalization::UnicodeNormalization;
use x509_parser::asn1_rs::{Any, Oid, Tag};
use x509_parser::objects::{oid_registry, oid2abbrev};

use crate::ber::Value;

/// A name. It is displayed in quotation marks, escaped and cut short.
#[derive(Clone, Debug)]
pub(crate) struct Name(Vec<Vec<Attribute>>);

#[derive(Clone, Debug)]
struct Attribute {
    kind: Oid<'static>,
    /// The whole encoding, if it is no string.
    value: Result<String, Vec<u8>>,
}

/// A name in a form that can be compared: for each part, its attributes in order.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Folded(Vec<Vec<FoldedAttribute>>);

type FoldedAttribute = (Vec<u8>, Result<String, Vec<u8>>);

impl Name {
    pub(crate) fn read(der: &[u8]) -> Option<Self> {
        let attribute = |pair: &Value<'_>| {
            let [kind, value] = &pair.fields()?[..] else { return None };
            let value = text(&value.any).ok_or_else(|| value.raw.to_vec());
            Some(Attribute { kind: kind.any.as_oid().ok()?.to_owned(), value })
        };
        let part = |set: &Value<'_>| set.fields()?.iter().map(attribute).collect();
        Value::first(der)?.fields()?.iter().map(part).collect::<Option<_>>().map(Self)
    }

    /// Whatever the string types, the spaces, and the case of ASCII letters.
    pub(crate) fn strictly(&self) -> Folded {
        self.fold(|text| text.to_ascii_lowercase())
    }

    /// As RFC 4518 §2 prepares it.
    pub(crate) fn loosely(&self) -> Folded {
        self.fold(|text| {
            let spaced = text.chars().map(|c| if x520_mapped_to_space(c) { ' ' } else { c });
            spaced.filter(|&c| !x520_mapped_to_nothing(c)).flat_map(case_fold_for_nfkc).nfkc().collect()
        })
    }

    /// The attributes of one kind that are text.
    pub(crate) fn values(&self, kind: Oid<'static>) -> impl Iterator<Item = &str> {
        let of_kind = self.0.iter().flatten().filter(move |attribute| attribute.kind == kind);
        of_kind.filter_map(|attribute| attribute.value.as_deref().ok())
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    fn fold(&self, map: fn(&str) -> String) -> Folded {
        let words = |text: String| map(&text).split_ascii_whitespace().collect::<Vec<_>>().join(" ");
        let attribute = |each: &Attribute| (each.kind.as_bytes().to_vec(), each.value.clone().map(words));
        let mut parts: Vec<Vec<_>> = self.0.iter().map(|part| part.iter().map(attribute).collect()).collect();
        parts.iter_mut().for_each(|part| part.sort());
        Folded(parts)
    }
}

impl Folded {
    /// Whether it is `base`, or below it in the directory.
    pub(crate) fn is_within(&self, base: &Self) -> bool {
        self.0.starts_with(&base.0)
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let attributes = self.0.iter().flatten().map(|Attribute { kind, value }| {
            let kind = oid2abbrev(kind, oid_registry()).map_or_else(|_| kind.to_id_string(), Into::into);
            format!("{kind}={}", value.as_deref().unwrap_or("?"))
        });
        f.write_str(&wb_text::quote(&attributes.collect::<Vec<_>>().join(", ")))
    }
}

fn text(value: &Any<'_>) -> Option<String> {
    match (value.tag(), value.data.as_chunks(), value.data.as_chunks()) {
        (Tag::Utf8String, ..) => str::from_utf8(value.data).ok().map(Into::into),
        // CAs put Latin-1 into a TeletexString, and that is how all read it.
        (Tag::PrintableString | Tag::Ia5String | Tag::VisibleString | Tag::TeletexString, ..) => {
            Some(value.data.iter().copied().map(char::from).collect())
        }
        (Tag::BmpString, (units, []), _) => {
            char::decode_utf16(units.iter().copied().map(u16::from_be_bytes)).map(Result::ok).collect()
        }
        (Tag::UniversalString, _, (units, [])) => {
            units.iter().map(|&unit| char::from_u32(u32::from_be_bytes(unit))).collect()
        }
        _ => None,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn common_name(tag: u8, value: &[u8]) -> Name {
        let wrap = |tag: u8, content: &[u8]| [&[tag, content.len() as u8], content].concat();
        let attribute = [&[6, 3, 0x55, 4, 3][..], &wrap(tag, value)].concat();
        Name::read(&wrap(0x30, &wrap(0x31, &wrap(0x30, &attribute)))).unwrap()
    }

    #[test]
    fn string_types_spaces_and_ascii_case_make_no_difference() {
        let name = common_name(12, "Müller CA".as_bytes());
        let utf16: Vec<u8> = "müller ca".encode_utf16().flat_map(u16::to_be_bytes).collect();
        let utf32: Vec<u8> = "Müller CA".chars().flat_map(|c| u32::from(c).to_be_bytes()).collect();
        for other in [common_name(20, b" M\xFCLLER  CA "), common_name(30, &utf16), common_name(28, &utf32)] {
            assert_eq!((other.strictly(), other.loosely()), (name.strictly(), name.loosely()));
        }
        assert_ne!(common_name(12, "MüllerCA".as_bytes()).loosely(), name.loosely());
    }

    #[test]
    fn the_rest_of_unicode_is_folded_only_loosely() {
        let name = common_name(12, "Müßig CA".as_bytes());
        for other in ["MÜSSIG CA", "Mu\u{308}ßig CA", "Mü\u{AD}ßig\u{A0}CA"] {
            let other = common_name(12, other.as_bytes());
            assert_eq!(other.loosely(), name.loosely());
            assert_ne!(other.strictly(), name.strictly());
        }
    }
}
