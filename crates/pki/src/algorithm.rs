//! The kinds of keys and signatures: their names in messages, and those that are refused.

use openssl::nid::Nid;
use openssl::pkey::{Id, PKeyRef, Public};
use x509_parser::asn1_rs::Oid;
use x509_parser::oid_registry::OID_PKCS1_RSASSAPSS;
use x509_parser::prelude::AlgorithmIdentifier;
use x509_parser::signature_algorithm::RsaSsaPssParams;

use crate::ber::{describe, nid_of};

/// A key's kind, in words that follow "is".
pub(crate) fn key_name(key: &PKeyRef<Public>) -> String {
    match key.id() {
        Id::RSA => format!("RSA of {} bits", key.bits()),
        Id::RSA_PSS => format!("RSA of {} bits for PSS alone", key.bits()),
        Id::EC => match curve(key).and_then(|curve| curve.short_name().ok()) {
            Some(name) => name.into(),
            None => "a curve with explicit parameters".into(),
        },
        other => Nid::from_raw(other.as_raw()).short_name().unwrap_or("of an unknown kind").into(),
    }
}

/// Whether rustls can verify what this key signs.
pub(crate) fn suits_rustls(key: &PKeyRef<Public>) -> bool {
    match key.id() {
        Id::RSA => (2048..=8192).contains(&key.bits()),
        Id::EC => matches!(curve(key), Some(Nid::X9_62_PRIME256V1 | Nid::SECP384R1 | Nid::SECP521R1)),
        other => other == Id::ED25519,
    }
}

/// The name of a signature algorithm that OpenSSL does not know, or whose hash is broken.
///
/// OpenSSL's security level refuses these within a path, but not on a CRL or on the path's last certificate.
pub(crate) fn unsupported_signature(algorithm: &AlgorithmIdentifier<'_>) -> Option<String> {
    let name = describe(&algorithm.algorithm);
    if algorithm.algorithm == OID_PKCS1_RSASSAPSS {
        let parameters = algorithm.parameters.as_ref().and_then(|any| RsaSsaPssParams::try_from(any).ok());
        let Some(parameters) = parameters else { return Some(format!("{name} with malformed parameters")) };
        let hash: &Oid<'_> = parameters.hash_algorithm_oid();
        return is_broken(nid_of(hash)).then(|| format!("{name} and {}", describe(hash)));
    }
    match nid_of(&algorithm.algorithm).signature_algorithms() {
        Some(parts) if !is_broken(parts.digest) => None,
        _ => Some(name),
    }
}

fn is_broken(hash: Nid) -> bool {
    [Nid::MD2, Nid::MD4, Nid::MD5, Nid::MDC2, Nid::RIPEMD160, Nid::SHA, Nid::SHA1].contains(&hash)
}

fn curve(key: &PKeyRef<Public>) -> Option<Nid> {
    let key = key.ec_key().ok()?;
    let is_named = key.group().asn1_flag() == openssl::ec::Asn1Flag::NAMED_CURVE;
    key.group().curve_name().filter(|_| is_named)
}
