//! The values of a request's components (RFC 9421 §2.1 and §2.2).

use std::borrow::Cow;

use base64::prelude::*;
use http::{HeaderMap, Method, Uri};
use sfv::{Dictionary, FieldType, List, ListSerializer, Parameters, Parser};
use url::{Position, Url, form_urlencoded};

const ABSENT: &str = "is not in the request";
const UNSUPPORTED: &str = "is not a component of a request";

/// A request, as its sender saw it.
pub struct Message<'a> {
    /// The method.
    pub method: &'a Method,
    /// The target, exactly as received.
    pub uri: &'a Uri,
    /// The headers.
    pub headers: &'a HeaderMap,
    /// Where the scheme and the authority come from, since a proxy may have changed both.
    pub public_url: &'a Url,
}

impl<'a> Message<'a> {
    /// A header's lines, trimmed and joined.
    pub fn field(&self, name: &str) -> Option<Cow<'a, [u8]>> {
        self.lines(name)
            .map(Cow::Borrowed)
            .reduce(|joined, line| [&joined, &b", "[..], &line].concat().into())
    }

    /// A component's value, or why it has none.
    pub(super) fn component(
        &self,
        name: &str,
        parameters: &Parameters,
    ) -> Result<Cow<'a, [u8]>, &'static str> {
        if name.bytes().any(|byte| byte.is_ascii_uppercase()) {
            return Err("is not in lower case");
        }
        let mut parameters = parameters.iter().map(|(key, value)| (key.as_str(), super::text(value)));
        let value = match (name.starts_with('@'), parameters.next(), parameters.next()) {
            (false, None, _) => return self.field(name).ok_or(ABSENT),
            (false, Some(("bs", None)), None) => self.byte_sequences(name)?,
            (false, Some(("sf", None)), None) => self.reserialized(name)?,
            (false, Some(("key", Some(key))), None | Some(("sf", None)))
            | (false, Some(("sf", None)), Some(("key", Some(key)))) => self.member(name, key)?,
            (true, None, _) => self.derived(name)?,
            (true, Some(("name", Some(wanted))), None) if name == "@query-param" => {
                self.query_parameter(wanted)?
            }
            _ => return Err(UNSUPPORTED),
        };
        Ok(value.into_bytes().into())
    }

    fn derived(&self, name: &str) -> Result<String, &'static str> {
        let target = self.uri.path_and_query().map_or("/", |target| target.as_str());
        Ok(match name {
            "@method" => self.method.to_string(),
            "@path" => self.uri.path().into(),
            "@query" => format!("?{}", self.uri.query().unwrap_or_default()),
            "@request-target" => target.into(),
            "@scheme" => self.public_url.scheme().into(),
            "@authority" => self.public_url[Position::BeforeHost..Position::AfterPort].into(),
            "@target-uri" => format!("{}{target}", &self.public_url[..Position::AfterPort]),
            _ => return Err(UNSUPPORTED),
        })
    }

    /// RFC 9421 §2.2.8: decoded as a form, and encoded again with `%20` for a space.
    fn query_parameter(&self, wanted: &str) -> Result<String, &'static str> {
        let encode = |text: &str| {
            String::from_iter(form_urlencoded::byte_serialize(text.as_bytes())).replace('+', "%20")
        };
        let pairs = form_urlencoded::parse(self.uri.query().unwrap_or_default().as_bytes());
        let mut values = pairs.filter(|(name, _)| encode(name) == wanted).map(|(_, value)| encode(&value));
        match (values.next(), values.next()) {
            (Some(value), None) => Ok(value),
            (None, _) => Err(ABSENT),
            _ => Err("occurs more than once in the query"),
        }
    }

    fn byte_sequences(&self, name: &str) -> Result<String, &'static str> {
        let wrapped = self.lines(name).map(|line| format!(":{}:", BASE64_STANDARD.encode(line)));
        wrapped.reduce(|joined, line| joined + ", " + &line).ok_or(ABSENT)
    }

    fn reserialized(&self, name: &str) -> Result<String, &'static str> {
        let field = self.field(name).ok_or(ABSENT)?;
        let list = Parser::new(&field).parse::<List>().map(|list| list.serialize());
        let either =
            list.or_else(|_| Parser::new(&field).parse::<Dictionary>().map(|members| members.serialize()));
        either.map(Option::unwrap_or_default).map_err(|_| "is not a structured field")
    }

    fn member(&self, name: &str, key: &str) -> Result<String, &'static str> {
        let field = self.field(name).ok_or(ABSENT)?;
        let members: Dictionary = Parser::new(&field).parse().map_err(|_| "is not a dictionary")?;
        let mut serializer = ListSerializer::new();
        serializer.members(members.get(key));
        serializer.finish().ok_or(ABSENT)
    }

    fn lines(&self, name: &str) -> impl Iterator<Item = &'a [u8]> {
        self.headers.get_all(name).into_iter().map(|line| line.as_bytes().trim_ascii())
    }
}
