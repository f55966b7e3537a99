//! Reading the extensions of Google and Apple, one level at a time, so that no input can make it recurse.

use asn1_rs::{Any, Class, FromDer, Tag};

/// The values inside a SEQUENCE or a SET that have not been read yet. A method gives `None` if the next is not
/// what it expects.
pub(crate) struct Reader<'a>(&'a [u8]);

impl<'a> Reader<'a> {
    pub(crate) fn new(der: &'a [u8]) -> Self {
        Self(der)
    }

    pub(crate) fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    pub(crate) fn sequence(&mut self) -> Option<Self> {
        self.universal(Tag::Sequence).map(|value| Self(value.data))
    }

    pub(crate) fn set(&mut self) -> Option<Self> {
        self.universal(Tag::Set).map(|value| Self(value.data))
    }

    pub(crate) fn octets(&mut self) -> Option<&'a [u8]> {
        self.universal(Tag::OctetString).map(|value| value.data)
    }

    pub(crate) fn integer(&mut self) -> Option<u64> {
        self.universal(Tag::Integer)?.as_u64().ok()
    }

    pub(crate) fn enumerated(&mut self) -> Option<u32> {
        Some(self.universal(Tag::Enumerated)?.as_enumerated().ok()?.0)
    }

    /// Phones write true as 0x01 too, which DER forbids.
    pub(crate) fn boolean(&mut self) -> Option<bool> {
        self.universal(Tag::Boolean)?.as_bool().ok()
    }

    /// An explicitly tagged value: its tag's number, and a reader of what is inside.
    pub(crate) fn tagged(&mut self) -> Option<(u32, Self)> {
        let value = self.any().filter(|value| value.class() == Class::ContextSpecific)?;
        Some((value.tag().0, Self(value.data)))
    }

    /// Passes over tagged values up to the one with this number.
    pub(crate) fn find_tagged(mut self, wanted: u32) -> Option<Self> {
        std::iter::from_fn(|| self.tagged()).find_map(|(tag, value)| (tag == wanted).then_some(value))
    }

    fn universal(&mut self, tag: Tag) -> Option<Any<'a>> {
        self.any().filter(|value| value.class() == Class::Universal && value.tag() == tag)
    }

    fn any(&mut self) -> Option<Any<'a>> {
        let (rest, value) = Any::from_der(self.0).ok()?;
        self.0 = rest;
        Some(value)
    }
}
