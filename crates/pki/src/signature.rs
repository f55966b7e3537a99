//! The keys with which CAs sign, and their signatures on certificates and CRLs.

use aws_lc_rs::digest;
use aws_lc_rs::signature::{self as aws, UnparsedPublicKey, VerificationAlgorithm};
use ecdsa::signature::hazmat::PrehashVerifier;
use x509_parser::asn1_rs::{Oid, Tag};
use x509_parser::oid_registry::{self as oid, OID_PKCS1_RSASSAPSS};
use x509_parser::prelude::{AlgorithmIdentifier, FromDer, SubjectPublicKeyInfo};
use x509_parser::public_key::RSAPublicKey;
use x509_parser::signature_algorithm::RsaSsaPssParams;

use crate::ber::{Value, describe};

/// An algorithm that we do not verify, in words that follow "with" or "is".
#[derive(Clone, Debug, PartialEq, Eq)]
pub(crate) struct Unsupported(pub(crate) String);

/// A CA's public key.
#[derive(Debug)]
pub(crate) struct IssuerKey {
    kind: Kind,
    bytes: Vec<u8>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Kind {
    P256,
    P384,
    P521,
    BrainpoolP256,
    BrainpoolP384,
    Rsa,
    /// RFC 4055 §1.2: for nothing but PSS.
    RsaPss,
    Ed25519,
}

/// A certificate or a CRL, split into what is signed and its signature.
pub(crate) struct Signed<'a> {
    pub(crate) content: &'a [u8],
    algorithm: AlgorithmIdentifier<'a>,
    signature: &'a [u8],
}

#[derive(Clone, Copy)]
enum Scheme {
    Ecdsa(Hash),
    Pkcs1(Hash),
    Pss(Hash),
    Ed25519,
}

#[derive(Clone, Copy)]
enum Hash {
    Sha256,
    Sha384,
    Sha512,
}

impl IssuerKey {
    pub(crate) fn read(info: &SubjectPublicKeyInfo<'_>) -> Result<Self, Unsupported> {
        let (algorithm, bytes) = (&info.algorithm.algorithm, info.subject_public_key.data.to_vec());
        let kind = if *algorithm == oid::OID_KEY_TYPE_EC_PUBLIC_KEY {
            let curve = info.algorithm.parameters.as_ref().filter(|curve| curve.tag() == Tag::Oid);
            let curve = curve.and_then(|curve| curve.as_oid().ok());
            curve_of(&curve.ok_or_else(|| Unsupported("a curve with explicit parameters".into()))?)?
        } else if *algorithm == oid::OID_PKCS1_RSAENCRYPTION || *algorithm == OID_PKCS1_RSASSAPSS {
            let modulus = RSAPublicKey::from_der(&bytes).map_or(&[][..], |(_, key)| key.modulus);
            match x509_parser::num_bigint::BigUint::from_bytes_be(modulus).bits() {
                2048..=8192 if *algorithm == OID_PKCS1_RSASSAPSS => Kind::RsaPss,
                2048..=8192 => Kind::Rsa,
                bits => return Err(Unsupported(format!("RSA of {bits} bits"))),
            }
        } else if *algorithm == oid::OID_SIG_ED25519 {
            Kind::Ed25519
        } else {
            return Err(Unsupported(describe(algorithm)));
        };
        Ok(Self { kind, bytes })
    }

    /// The name of its curve, if rustls lacks that.
    pub(crate) fn beyond_tls(&self) -> Option<&'static str> {
        match self.kind {
            Kind::BrainpoolP256 => Some("brainpoolP256r1"),
            Kind::BrainpoolP384 => Some("brainpoolP384r1"),
            Kind::RsaPss => Some("RSA for PSS alone"),
            _ => None,
        }
    }

    pub(crate) fn made(&self, signed: &Signed<'_>) -> Result<bool, Unsupported> {
        use {Hash::*, Scheme::*};
        // aws-lc-rs has no brainpool curves.
        macro_rules! on_curve {
            ($curve:ty, $hash:expr) => {{
                let key = ecdsa::VerifyingKey::<$curve>::from_sec1_bytes(&self.bytes);
                let signature = ecdsa::Signature::<$curve>::from_der(signed.signature);
                let digest = digest::digest($hash.algorithm(), signed.content);
                return Ok(key.and_then(|key| key.verify_prehash(digest.as_ref(), &signature?)).is_ok());
            }};
        }
        let algorithm: &'static dyn VerificationAlgorithm = match (self.kind, signed.scheme()?) {
            (Kind::P256, Ecdsa(Sha256)) => &aws::ECDSA_P256_SHA256_ASN1,
            (Kind::P256, Ecdsa(Sha384)) => &aws::ECDSA_P256_SHA384_ASN1,
            (Kind::P256, Ecdsa(Sha512)) => &aws::ECDSA_P256_SHA512_ASN1,
            (Kind::P384, Ecdsa(Sha256)) => &aws::ECDSA_P384_SHA256_ASN1,
            (Kind::P384, Ecdsa(Sha384)) => &aws::ECDSA_P384_SHA384_ASN1,
            (Kind::P384, Ecdsa(Sha512)) => &aws::ECDSA_P384_SHA512_ASN1,
            (Kind::P521, Ecdsa(Sha256)) => &aws::ECDSA_P521_SHA256_ASN1,
            (Kind::P521, Ecdsa(Sha384)) => &aws::ECDSA_P521_SHA384_ASN1,
            (Kind::P521, Ecdsa(Sha512)) => &aws::ECDSA_P521_SHA512_ASN1,
            (Kind::BrainpoolP256, Ecdsa(hash)) => on_curve!(bp256::BrainpoolP256r1, hash),
            (Kind::BrainpoolP384, Ecdsa(hash)) => on_curve!(bp384::BrainpoolP384r1, hash),
            (Kind::Rsa, Pkcs1(Sha256)) => &aws::RSA_PKCS1_2048_8192_SHA256,
            (Kind::Rsa, Pkcs1(Sha384)) => &aws::RSA_PKCS1_2048_8192_SHA384,
            (Kind::Rsa, Pkcs1(Sha512)) => &aws::RSA_PKCS1_2048_8192_SHA512,
            (Kind::Rsa | Kind::RsaPss, Pss(Sha256)) => &aws::RSA_PSS_2048_8192_SHA256,
            (Kind::Rsa | Kind::RsaPss, Pss(Sha384)) => &aws::RSA_PSS_2048_8192_SHA384,
            (Kind::Rsa | Kind::RsaPss, Pss(Sha512)) => &aws::RSA_PSS_2048_8192_SHA512,
            (Kind::Ed25519, Ed25519) => &aws::ED25519,
            _ => return Ok(false),
        };
        Ok(UnparsedPublicKey::new(algorithm, &self.bytes).verify(signed.content, signed.signature).is_ok())
    }
}

impl<'a> Signed<'a> {
    /// RFC 5280 §4.1.1.2 and §5.1.1.2: the algorithm stands twice, inside and outside, and must be the same.
    pub(crate) fn split(der: &'a [u8]) -> Option<Self> {
        let [content, outer, signature] = Value::first(der)?.signed_parts()?;
        let inner = content.fields()?.into_iter().find(|field| field.is(Tag::Sequence))?;
        let [0, signature @ ..] = signature.any.data else { return None };
        let algorithm = AlgorithmIdentifier::from_der(outer.raw).ok()?.1;
        (inner.raw == outer.raw).then_some(Self { content: content.raw, algorithm, signature })
    }

    /// What can be told without the issuer's key.
    pub(crate) fn unsupported(&self) -> Option<Unsupported> {
        self.scheme().err()
    }

    fn scheme(&self) -> Result<Scheme, Unsupported> {
        use {Hash::*, Scheme::*};
        let algorithm = &self.algorithm.algorithm;
        let known = [
            (oid::OID_SIG_ECDSA_WITH_SHA256, Ecdsa(Sha256)),
            (oid::OID_SIG_ECDSA_WITH_SHA384, Ecdsa(Sha384)),
            (oid::OID_SIG_ECDSA_WITH_SHA512, Ecdsa(Sha512)),
            (oid::OID_PKCS1_SHA256WITHRSA, Pkcs1(Sha256)),
            (oid::OID_PKCS1_SHA384WITHRSA, Pkcs1(Sha384)),
            (oid::OID_PKCS1_SHA512WITHRSA, Pkcs1(Sha512)),
            (oid::OID_SIG_ED25519, Ed25519),
        ];
        match known.into_iter().find(|(oid, _)| oid == algorithm) {
            Some((_, scheme)) => Ok(scheme),
            None if *algorithm == OID_PKCS1_RSASSAPSS => self.pss_hash().map(Pss).ok_or_else(|| {
                Unsupported("RSASSA-PSS without one SHA-2 hash throughout and a salt of its length".into())
            }),
            None => Err(Unsupported(describe(algorithm))),
        }
    }

    fn pss_hash(&self) -> Option<Hash> {
        let parameters = RsaSsaPssParams::try_from(self.algorithm.parameters.as_ref()?).ok()?;
        let known = [
            (oid::OID_NIST_HASH_SHA256, Hash::Sha256),
            (oid::OID_NIST_HASH_SHA384, Hash::Sha384),
            (oid::OID_NIST_HASH_SHA512, Hash::Sha512),
        ];
        let (oid, hash) = known.into_iter().find(|(oid, _)| oid == parameters.hash_algorithm_oid())?;
        let is_usual = parameters.mask_gen_algorithm().is_ok_and(|mask| mask.hash == oid)
            && parameters.salt_length() as usize == hash.algorithm().output_len();
        is_usual.then_some(hash)
    }
}

impl Hash {
    fn algorithm(self) -> &'static digest::Algorithm {
        match self {
            Self::Sha256 => &digest::SHA256,
            Self::Sha384 => &digest::SHA384,
            Self::Sha512 => &digest::SHA512,
        }
    }
}

fn curve_of(curve: &Oid<'_>) -> Result<Kind, Unsupported> {
    match &*curve.to_id_string() {
        "1.2.840.10045.3.1.7" => Ok(Kind::P256),
        "1.3.132.0.34" => Ok(Kind::P384),
        "1.3.132.0.35" => Ok(Kind::P521),
        "1.3.36.3.3.2.8.1.1.7" => Ok(Kind::BrainpoolP256),
        "1.3.36.3.3.2.8.1.1.11" => Ok(Kind::BrainpoolP384),
        _ => Err(Unsupported(describe(curve))),
    }
}
