//! The other forms that a name can take, and the constraints that a CA puts on them (RFC 5280 §4.2.1.10).

use std::fmt;
use std::mem::discriminant;

use wb_text::quote;
use x509_parser::extensions::GeneralName as Parsed;
use x509_parser::prelude::FromDer;

use crate::ber::Value;
use crate::name::Name;

#[derive(Clone, Debug)]
pub(crate) enum GeneralName {
    Dns(String),
    Email(String),
    Uri(String),
    /// An address, or in a constraint an address and its mask.
    Ip(Vec<u8>),
    Directory(Name),
    /// A form that we cannot compare.
    Other,
}

/// The names that a CA's descendants may have.
#[derive(Debug, Default)]
pub(crate) struct Constraints {
    permitted: Vec<GeneralName>,
    excluded: Vec<GeneralName>,
}

impl Constraints {
    /// Reads the extension's value.
    pub(crate) fn read(der: &[u8]) -> Option<Self> {
        let mut constraints = Self::default();
        for list in Value::first(der)?.fields()? {
            let bases = match () {
                () if list.is_tagged(0) => &mut constraints.permitted,
                () if list.is_tagged(1) => &mut constraints.excluded,
                () => return None,
            };
            for subtree in list.fields()? {
                // The profile allows no minimum and no maximum.
                let [base] = &subtree.fields()?[..] else { return None };
                bases.push(GeneralName::read(base)?);
            }
        }
        Some(constraints)
    }

    /// A name that cannot be compared with a constraint of its form is not allowed.
    pub(crate) fn allow(&self, name: &GeneralName) -> bool {
        use GeneralName::Directory;
        let has_form = |base: &&GeneralName| discriminant(*base) == discriminant(name);
        let mut permitted = self.permitted.iter().filter(has_form).peekable();
        let is_excluded = |base: &GeneralName| match (name, base) {
            (Directory(name), Directory(base)) => name.loosely().is_within(&base.loosely()),
            _ => name.is_within(base) != Some(false),
        };
        (permitted.peek().is_none() || permitted.any(|base| name.is_within(base) == Some(true)))
            && !self.excluded.iter().filter(has_form).any(is_excluded)
    }
}

impl GeneralName {
    pub(crate) fn read(value: &Value<'_>) -> Option<Self> {
        Some(Self::from(&Parsed::from_der(value.raw).ok()?.1))
    }

    /// Whether both name the same distribution point.
    pub(crate) fn is(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Uri(own), Self::Uri(other)) | (Self::Dns(own), Self::Dns(other)) => own == other,
            (Self::Directory(own), Self::Directory(other)) => own.strictly() == other.strictly(),
            _ => false,
        }
    }

    fn is_within(&self, base: &Self) -> Option<bool> {
        // A leading dot stands for every host below the domain.
        let is_host = |host: &str, base: &str| {
            let (host, base) = (host.to_ascii_lowercase(), base.to_ascii_lowercase());
            if base.starts_with('.') {
                host.len() > base.len() && host.ends_with(&base)
            } else {
                host == base
            }
        };
        Some(match (self, base) {
            (Self::Dns(name), Self::Dns(base)) => {
                base.is_empty() || is_host(name, base) || is_host(name, &format!(".{base}"))
            }
            (Self::Email(name), Self::Email(base)) => {
                let ((user, host), (wanted, base)) =
                    (name.rsplit_once('@')?, base.rsplit_once('@').unwrap_or(("", base)));
                (wanted.is_empty() || wanted == user) && is_host(host, base)
            }
            (Self::Uri(name), Self::Uri(base)) => {
                let authority = name.split_once("://")?.1.split(['/', '?', '#']).next()?;
                let host = authority.split(':').next().filter(|host| !host.is_empty());
                let host = host.filter(|host| host.parse::<std::net::Ipv4Addr>().is_err());
                is_host(host.filter(|_| !authority.contains(['@', '[']))?, base)
            }
            (Self::Ip(address), Self::Ip(base))
                if matches!((address.len(), base.len()), (4 | 16, 8 | 32)) =>
            {
                let (network, mask) = base.split_at(base.len() / 2);
                let mut bytes = address.iter().zip(network).zip(mask);
                address.len() == network.len()
                    && bytes.all(|((own, wanted), mask)| (own ^ wanted) & mask == 0)
            }
            (Self::Directory(name), Self::Directory(base)) => name.strictly().is_within(&base.strictly()),
            _ => return None,
        })
    }
}

impl From<&Parsed<'_>> for GeneralName {
    fn from(name: &Parsed<'_>) -> Self {
        match *name {
            Parsed::DNSName(name) => Self::Dns(name.into()),
            Parsed::RFC822Name(name) => Self::Email(name.into()),
            Parsed::URI(name) => Self::Uri(name.into()),
            Parsed::IPAddress(address) => Self::Ip(address.into()),
            Parsed::DirectoryName(ref name) => Name::read(name.as_raw()).map_or(Self::Other, Self::Directory),
            _ => Self::Other,
        }
    }
}

impl fmt::Display for GeneralName {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Dns(name) | Self::Email(name) | Self::Uri(name) => write!(f, "the name {}", quote(name)),
            Self::Directory(name) => write!(f, "the name {name}"),
            Self::Ip(_) => f.write_str("an IP address"),
            Self::Other => f.write_str("a name of an unsupported form"),
        }
    }
}
