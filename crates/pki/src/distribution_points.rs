//! Where a certificate or a CRL says that revocations are published.

use x509_parser::asn1_rs::FromDer;
use x509_parser::extensions::{CRLDistributionPoint, DistributionPointName, GeneralName, X509Extension};
use x509_parser::oid_registry::OID_X509_EXT_CRL_DISTRIBUTION_POINTS;

/// RFC 5280 §4.2.1.15 and §5.2.6. Its value has the form of the distribution points'.
const FRESHEST_CRL: &str = "2.5.29.46";

/// The URIs, of any scheme, at which a CA itself lists revocations of every reason.
#[derive(Clone, Debug, Default)]
pub(crate) struct DistributionPoints {
    pub(crate) base_uris: Vec<String>,
    pub(crate) delta_uris: Vec<String>,
    /// Whether one of the base CRL's points has a name, which need not be a URI.
    has_base_name: bool,
    /// The extension for the base CRLs, in DER.
    pub(crate) encoded: Vec<u8>,
}

impl DistributionPoints {
    pub(crate) fn read(extensions: &[X509Extension<'_>]) -> Self {
        let mut points = Self::default();
        for extension in extensions {
            if extension.oid == OID_X509_EXT_CRL_DISTRIBUTION_POINTS {
                let names = names(extension);
                points.base_uris = uris(&names);
                points.has_base_name = !names.is_empty();
                points.encoded = extension.value.into();
            } else if extension.oid.to_id_string() == FRESHEST_CRL {
                points.delta_uris = uris(&names(extension));
            }
        }
        points
    }

    pub(crate) fn is_empty(&self) -> bool {
        !self.has_base_name
    }
}

fn names<'a>(extension: &X509Extension<'a>) -> Vec<GeneralName<'a>> {
    let Ok((_, points)) = x509_parser::extensions::CRLDistributionPoints::from_der(extension.value) else {
        return Vec::new();
    };
    let is_complete =
        |point: &&CRLDistributionPoint<'_>| point.reasons.is_none() && point.crl_issuer.is_none();
    let mut names = Vec::new();
    for point in points.iter().filter(is_complete) {
        if let Some(DistributionPointName::FullName(full_names)) = &point.distribution_point {
            names.extend_from_slice(full_names);
        }
    }
    names
}

fn uris(names: &[GeneralName<'_>]) -> Vec<String> {
    let uri = |name: &GeneralName<'_>| match *name {
        GeneralName::URI(uri) => Some(uri.to_owned()),
        _ => None,
    };
    names.iter().filter_map(uri).collect()
}
