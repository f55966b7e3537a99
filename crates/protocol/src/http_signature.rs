//! HTTP Message Signatures (RFC 9421): the proof of possession on a request.

mod component;

use jiff::Timestamp;
use sfv::{BareItem, Dictionary, InnerList, ListEntry, ListSerializer, Parser, Version};
use wb_pki::PublicKey;

pub use self::component::Message;

/// The most signatures on one request.
pub const MAX_SIGNATURES: usize = 8;
/// The most components in one signature.
pub const MAX_COMPONENTS: usize = 32;
/// The one algorithm.
pub const ALGORITHM: &str = "ecdsa-p256-sha256";

/// The signatures on a request, parsed and not yet verified.
pub struct Signatures<'a> {
    message: &'a Message<'a>,
    inputs: Dictionary,
    values: Dictionary,
}

/// Why a request's signature does not hold.
#[derive(Debug, PartialEq, Eq, thiserror::Error)]
pub enum SignatureError {
    /// A header is not the structured field that it should be.
    #[error("{0} is malformed: {1}")]
    Malformed(&'static str, String),
    /// More than [`MAX_SIGNATURES`].
    #[error("a request may have at most {MAX_SIGNATURES} signatures")]
    TooManySignatures,
    /// More than [`MAX_COMPONENTS`].
    #[error("it may cover at most {MAX_COMPONENTS} components")]
    TooManyComponents,
    /// The header has no member with the label.
    #[error("it is missing from {0}")]
    Missing(&'static str),
    /// A required component is left out.
    #[error("it does not cover {0}")]
    NotCovered(&'static str),
    /// A covered component has no value.
    #[error("it covers {0}, which {1}")]
    Component(String, &'static str),
    /// `alg` names another algorithm.
    #[error("its alg must be {ALGORITHM}")]
    Algorithm,
    /// `expires` has passed.
    #[error("its expires is not a time in the future")]
    Expired,
    /// Another key signed, or something changed on the way.
    #[error("it does not verify: the key is another, or a covered component changed after signing")]
    Mismatch,
}

impl<'a> Signatures<'a> {
    /// Reads `Signature-Input` and `Signature`, each from one line or several.
    pub fn of(message: &'a Message<'a>) -> Result<Self, SignatureError> {
        let read = |name| {
            let field = message.field(name).unwrap_or_default();
            match Parser::new(&field).with_version(Version::Rfc8941).parse::<Dictionary>() {
                Ok(members) if members.len() > MAX_SIGNATURES => Err(SignatureError::TooManySignatures),
                Ok(members) => Ok(members),
                Err(error) => Err(SignatureError::Malformed(name, error.to_string())),
            }
        };
        Ok(Self { message, inputs: read("signature-input")?, values: read("signature")? })
    }

    /// Checks that `key` made the signature called `label`, over at least the `required` components.
    ///
    /// `created` is a phone's clock and `keyid` selects nothing, so both are ignored.
    pub fn verify(
        &self,
        label: &str,
        key: &PublicKey,
        required: &[&'static str],
        now: Timestamp,
    ) -> Result<(), SignatureError> {
        let input = self.input(label)?;
        // With a parameter, a component may stand for only a part of its field.
        let whole = || input.items.iter().filter(|item| item.params.is_empty());
        let covers = |name| whole().any(|item| text(&item.bare_item) == Some(name));
        if let Some(name) = required.iter().find(|&&name| !covers(name)) {
            return Err(SignatureError::NotCovered(name));
        }
        if input.params.get("alg").is_some_and(|alg| text(alg) != Some(ALGORITHM)) {
            return Err(SignatureError::Algorithm);
        }
        let is_ahead =
            |time: &BareItem| time.as_integer().is_some_and(|time| i64::from(time) >= now.as_second());
        if !input.params.get("expires").is_none_or(is_ahead) {
            return Err(SignatureError::Expired);
        }
        let signature = match self.values.get(label).ok_or(SignatureError::Missing("signature"))? {
            ListEntry::Item(item) => item.bare_item.as_byte_sequence(),
            ListEntry::InnerList(_) => None,
        };
        let signature = signature.ok_or_else(|| malformed("signature", "expected a byte sequence"))?;
        if key.verifies_raw_or_der(&self.base(label)?, signature) {
            Ok(())
        } else {
            Err(SignatureError::Mismatch)
        }
    }

    /// The bytes that the signature called `label` is over (RFC 9421 §2.5).
    pub fn base(&self, label: &str) -> Result<Vec<u8>, SignatureError> {
        let input = self.input(label)?;
        let mut base = Vec::with_capacity(4096);
        let mut write = |parts: &[&[u8]]| parts.iter().for_each(|part| base.extend_from_slice(part));
        for (position, item) in input.items.iter().enumerate() {
            let identifier = || sfv::FieldType::serialize(item);
            let refused = |why| SignatureError::Component(identifier().chars().take(80).collect(), why);
            if input.items[..position].contains(item) {
                return Err(refused("is listed twice"));
            }
            let name = text(&item.bare_item).ok_or_else(|| refused("is not a string"))?;
            let value = self.message.component(name, &item.params).map_err(refused)?;
            if !value.is_ascii() {
                return Err(refused("is not ASCII; cover it with ;bs"));
            }
            if item.params.is_empty() {
                write(&[b"\"", name.as_bytes(), b"\""])
            } else {
                write(&[identifier().as_bytes()])
            }
            write(&[b": ", &value, b"\n"]);
        }
        let mut parameters = String::with_capacity(256);
        ListSerializer::with_buffer(&mut parameters).members(self.inputs.get(label));
        write(&[b"\"@signature-params\": ", parameters.as_bytes()]);
        Ok(base)
    }

    fn input(&self, label: &str) -> Result<&InnerList, SignatureError> {
        match self.inputs.get(label).ok_or(SignatureError::Missing("signature-input"))? {
            ListEntry::InnerList(list) if list.items.len() > MAX_COMPONENTS => {
                Err(SignatureError::TooManyComponents)
            }
            ListEntry::InnerList(list) => Ok(list),
            ListEntry::Item(_) => Err(malformed("signature-input", "expected a list of components")),
        }
    }
}

fn text(item: &BareItem) -> Option<&str> {
    item.as_string().map(|text| text.as_str())
}

fn malformed(header: &'static str, why: &str) -> SignatureError {
    SignatureError::Malformed(header, why.into())
}

#[cfg(test)]
mod tests {
    use base64::prelude::*;
    use http::{HeaderMap, Method};
    use wb_pki::fixture::{Key, now};

    use super::*;

    /// Verifies a request whose signature is right if its base is `lines` and then `input`.
    fn verify(input: &str, lines: &str) -> Result<(), SignatureError> {
        let key = Key::new();
        let signature = key.sign(format!("{lines}\"@signature-params\": {input}").as_bytes());
        let mut headers = HeaderMap::new();
        for (name, value) in [
            ("host", "pod.internal".into()),
            ("list", "a=1,  b=(x y)".into()),
            ("list", " c ".into()),
            ("signature-input", "other=()".into()),
            ("signature-input", format!("sig={input}")),
            ("signature", format!("sig=:{}:", BASE64_STANDARD.encode(signature))),
        ] {
            headers.append(name, value.parse().unwrap());
        }
        let (uri, origin) =
            ("/a%2Fb?q=x+y%21&r".parse().unwrap(), "https://Wallet.example:443".parse().unwrap());
        let message = Message { method: &Method::POST, uri: &uri, headers: &headers, public_url: &origin };
        Signatures::of(&message)?.verify("sig", &key.public(), &["@method"], now())
    }

    #[test]
    fn each_kind_of_component_has_the_value_that_the_rfc_gives_it() {
        for (component, value) in [
            (r#""@path""#, "/a%2Fb"),
            (r#""@query""#, "?q=x+y%21&r"),
            (r#""@request-target""#, "/a%2Fb?q=x+y%21&r"),
            (r#""@scheme""#, "https"),
            (r#""@authority""#, "wallet.example"),
            (r#""@target-uri""#, "https://wallet.example/a%2Fb?q=x+y%21&r"),
            (r#""@query-param";name="q""#, "x%20y%21"),
            (r#""@query-param";name="r""#, ""),
            (r#""list""#, "a=1,  b=(x y), c"),
            (r#""list";sf"#, "a=1, b=(x y), c"),
            (r#""list";key="b""#, "(x y)"),
            (r#""list";key="c""#, "?1"),
            (r#""list";bs"#, ":YT0xLCAgYj0oeCB5KQ==:, :Yw==:"),
        ] {
            let lines = format!("\"@method\": POST\n{component}: {value}\n");
            assert_eq!(verify(&format!("(\"@method\" {component})"), &lines), Ok(()), "{component}");
        }
    }

    #[test]
    fn parameters_keep_their_order_and_only_alg_and_expires_count() {
        let with = |parameters: &str| verify(&format!("(\"@method\"){parameters}"), "\"@method\": POST\n");
        assert_eq!(with(r#";keyid="x";created=1;alg="ecdsa-p256-sha256";expires=99999999999"#), Ok(()));
        assert_eq!(with(r#";alg="ed25519""#), Err(SignatureError::Algorithm));
        assert_eq!(with(";expires=1"), Err(SignatureError::Expired));
    }

    #[test]
    fn a_component_that_is_left_out_absent_repeated_or_one_too_many_is_refused() {
        let component = |name: &str, why| Err(SignatureError::Component(format!("\"{name}\""), why));
        assert_eq!(verify(r#"("@method";req)"#, ""), Err(SignatureError::NotCovered("@method")));
        assert_eq!(verify(r#"("@method" "date")"#, ""), component("date", "is not in the request"));
        assert_eq!(verify(r#"("@method" "@method")"#, ""), component("@method", "is listed twice"));
        assert_eq!(
            verify(&format!("({})", r#""@method" "#.repeat(33)), ""),
            Err(SignatureError::TooManyComponents)
        );
    }
}
