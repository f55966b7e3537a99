//! Telling what a block holds by its shape, since labels vary and DER has none.

use x509_parser::asn1_rs::Tag;

use super::pem::{self, Block, Body};
use crate::ber::{MAX_VALUES, Value};
use crate::certificate::Certificate;
use crate::error::FileError;

/// RFC 2315 §14.
const SIGNED_DATA: &[u8] = &[0x2A, 0x86, 0x48, 0x86, 0xF7, 0x0D, 1, 7, 2];

#[derive(Clone, Copy, PartialEq, Eq)]
pub(super) enum Kind {
    Certificate,
    Crl,
    PublicKey,
    PrivateKey,
    Request,
}

pub(super) enum Item {
    Der(Kind, Vec<u8>),
    /// It stops whoever asks for one of these kinds.
    Unusable(&'static [Kind], FileError),
    /// Whoever asks for one of these kinds goes on without it, and `wbctl check` fails.
    Lost(&'static [Kind], String),
    /// The certificate before it is marked as not to be trusted for some purpose.
    Rejection,
    /// What nobody can use, in words.
    Other(String),
}

impl Item {
    /// For a message.
    pub(super) fn name(&self) -> String {
        match self {
            Self::Der(Kind::Certificate, der) => Certificate::read(der)
                .map_or("a damaged CERTIFICATE".into(), |each| {
                    format!("the CERTIFICATE of {}", each.subject)
                }),
            Self::Der(Kind::Crl, _) => "an X509 CRL".into(),
            Self::Der(Kind::PublicKey, _) => "a PUBLIC KEY".into(),
            Self::Der(Kind::PrivateKey, _) => "a PRIVATE KEY".into(),
            Self::Der(Kind::Request, _) => "a CERTIFICATE REQUEST".into(),
            Self::Unusable(_, error) => format!("something unusable ({error})"),
            Self::Rejection => "a certificate's list of purposes to reject".into(),
            Self::Lost(_, words) | Self::Other(words) => words.clone(),
        }
    }
}

/// All that a file holds: DER, PEM, one after the other, or either in bare base64.
pub(super) fn items(file: &[u8]) -> Vec<Item> {
    let bare = wb_input::decode(file).ok().and_then(|text| pem::decode(&text));
    let mut rest = bare.as_deref().unwrap_or(file);
    let mut items = Vec::new();
    let mut count = 0;
    let mut whole_text = wb_input::decode(rest).ok().filter(|_| !starts_with_der(rest));
    while !rest.is_empty() {
        if starts_with_der(rest) {
            rest = add_der(rest, &mut items);
        } else {
            let (text, length) =
                whole_text.take().map_or_else(|| text_before_der(rest), |text| (text, rest.len()));
            let blocks = pem::blocks(&text);
            count += blocks.len();
            for block in blocks {
                if items.len() <= MAX_VALUES {
                    add_block(block, &mut items);
                }
            }
            rest = &rest[length..];
        }
        if count.max(items.len()) > MAX_VALUES {
            return vec![Item::Unusable(
                ANY,
                FileError::Refused(format!("it holds more than {MAX_VALUES} items")),
            )];
        }
    }
    items
}

/// The text around the blocks may be in any code page, and a certificate or a CRL in DER may follow it.
fn text_before_der(bytes: &[u8]) -> (String, usize) {
    let der = bytes.windows(6).skip(1).position(|six| matches!(six, [0x30, 0x82, _, _, 0x30, 0x81 | 0x82]));
    let length = der.map_or(bytes.len(), |at| at + 1);
    (String::from_utf8_lossy(&bytes[..length]).into_owned(), length)
}

/// A key may be shorter than 128 bytes, and then starts as text could. But no text has these tags for letters.
fn starts_with_der(bytes: &[u8]) -> bool {
    matches!(bytes, [0x30, 0x80..=0x84, ..] | [0x30, 1..0x80, 2 | 6, ..] | [0x30, 1..0x80, 0x30, _, 6, ..])
}

fn add_block(Block { label, body }: Block, items: &mut Vec<Item>) {
    use Kind::*;
    let kinds: &[Kind] = match &*label {
        "CERTIFICATE" | "TRUSTED CERTIFICATE" | "X509 CERTIFICATE" | "X.509 CERTIFICATE" => &[Certificate],
        "PKCS7" | "PKCS #7" | "PKCS #7 SIGNED DATA" | "CMS" => &[Certificate, Crl],
        "X509 CRL" | "CRL" => &[Crl],
        "PUBLIC KEY" => &[PublicKey],
        "PRIVATE KEY" | "EC PRIVATE KEY" | "RSA PRIVATE KEY" => &[PrivateKey],
        "CERTIFICATE REQUEST" | "NEW CERTIFICATE REQUEST" => &[Request],
        // `openssl ecparam -genkey` puts it before the key, which names its curve again.
        "EC PARAMETERS" => return,
        _ => return items.push(Item::Other(format!("a block labelled {}", wb_display::quote(&label)))),
    };
    let damaged = |why| Item::Unusable(kinds, FileError::Damaged(format!("a {label} block {why}")));
    let mut found = Vec::new();
    match body {
        Body::Bytes(der) => {
            let is_whole = add_der(&der, &mut found).is_empty();
            if !is_whole
                || found.is_empty()
                || found.iter().any(|item| matches!(item, Item::Unusable(ANY, _)))
            {
                found = vec![damaged("is not valid DER")];
            }
        }
        Body::Encrypted => found.push(Item::Other(format!("an encrypted {label} block"))),
        Body::Commented => found.push(Item::Other(format!("a {label} block that is commented out"))),
        Body::Headless => {
            found.push(Item::Lost(kinds, format!("a {label} block has no BEGIN line, and is not used")))
        }
        Body::Damaged(why) => found.push(damaged(why)),
    }
    items.extend(found);
}

const ANY: &[Kind] = &[Kind::Certificate, Kind::Crl, Kind::PublicKey, Kind::PrivateKey, Kind::Request];

/// Adds the value that `bytes` begin with, and returns what follows it.
fn add_der<'a>(bytes: &'a [u8], items: &mut Vec<Item>) -> &'a [u8] {
    let read = Value::first(bytes).and_then(|value| Some((value.raw.len(), classify(&value)?)));
    let Some((length, found)) = read else {
        items.push(Item::Unusable(ANY, FileError::Damaged("it is not valid DER, or is cut off".into())));
        return &[];
    };
    let settings = match &found[..] {
        [Item::Der(Kind::Certificate, der)] => trust_settings(der, &bytes[length..]),
        _ => None,
    };
    let (more, diagnostic) = settings.unwrap_or_default();
    items.extend(found.into_iter().chain(diagnostic));
    let rest = &bytes[length + more..];
    // Editors add a line break, and some stores pad with zeros.
    &rest[rest.iter().take_while(|&&byte| byte == 0 || byte.is_ascii_whitespace()).count()..]
}

fn classify(value: &Value<'_>) -> Option<Vec<Item>> {
    let der = |kind| Item::Der(kind, value.raw.into());
    let item = match &value.fields()?[..] {
        [kind, content] if kind.is(Tag::Oid) && kind.any.data == SIGNED_DATA => return signed_data(content),
        [_, _, signature] if signature.is(Tag::BitString) => der(signed_kind(value)?),
        [_, key] if key.is(Tag::BitString) => der(Kind::PublicKey),
        [version, content, ..] if version.any.data == [3] && content.is(Tag::Sequence) => {
            Item::Other("PKCS #12, which `openssl pkcs12 -noenc` turns into PEM".into())
        }
        [version, _, _, ..] if version.is(Tag::Integer) => der(Kind::PrivateKey),
        [scheme, key] if scheme.is(Tag::Sequence) && key.is(Tag::OctetString) => {
            Item::Other("an encrypted private key".into())
        }
        _ => return None,
    };
    Some(vec![item])
}

fn signed_kind(value: &Value<'_>) -> Option<Kind> {
    let fields = value.signed_parts()?[0].fields()?;
    let has_time = fields.iter().any(|field| field.is(Tag::UtcTime) || field.is(Tag::GeneralizedTime));
    Some(match fields.len() {
        _ if has_time => Kind::Crl,
        ..=4 => Kind::Request,
        _ => Kind::Certificate,
    })
}

/// The certificates and CRLs in a `.p7b` (RFC 2315 §9.1), whose lengths may be indefinite.
fn signed_data(content: &Value<'_>) -> Option<Vec<Item>> {
    let mut items = Vec::new();
    for set in
        content.fields()?.first()?.fields()?.iter().filter(|set| set.is_tagged(0) || set.is_tagged(1)).take(2)
    {
        for member in set.fields()? {
            items.push(if member.is(Tag::Sequence) {
                Item::Der(signed_kind(&member)?, member.raw.into())
            } else {
                Item::Other("a member of a PKCS #7 bundle that is not X.509".into())
            });
        }
    }
    Some(if items.is_empty() { vec![Item::Other("an empty PKCS #7 bundle".into())] } else { items })
}

/// What `openssl x509 -trustout` puts behind a certificate: purposes to trust and to reject, and an alias.
fn trust_settings(certificate: &[u8], bytes: &[u8]) -> Option<(usize, Option<Item>)> {
    let settings = Value::first(bytes).filter(|value| value.raw[0] == 0x30)?;
    let mut has_purposes = false;
    let mut is_rejected = false;
    for field in
        settings.fields()?.iter().filter(|field| !field.is(Tag::Utf8String) && !field.is(Tag::OctetString))
    {
        let purposes = field.fields().filter(|purposes| purposes.iter().all(|each| each.is(Tag::Oid)))?;
        is_rejected |= field.is_tagged(0) && !purposes.is_empty();
        has_purposes = true;
    }
    let subject = Certificate::read(certificate).ok()?.subject;
    let item = if is_rejected {
        Some(Item::Rejection)
    } else {
        has_purposes.then(|| Item::Other(format!("the list of purposes of the certificate of {subject}")))
    };
    Some((settings.raw.len(), item))
}
