//! X.509, and the P-256 keys that it certifies. Nothing here does I/O or reads a clock.
//!
//! Every file is read as a [`File`]. `path` lists the paths that a set of certificates can form, and `validation`
//! has OpenSSL judge each one. webpki would not do, since it is made for the Web's PKI: it compares names byte by
//! byte, and refuses critical policies and constraints on directory names, all of which government CAs use.

mod algorithm;
mod anchors;
pub mod authority;
mod ber;
pub mod certificate;
mod chain;
pub mod crl;
mod distribution_points;
mod error;
#[cfg(any(test, feature = "fixture"))]
pub mod fixture;
mod key;
mod name;
mod path;
mod read;
pub mod request;
pub mod tls;
pub mod unvalidated;
mod validation;

pub use rustls_pki_types::CertificateDer;

pub use self::anchors::{Anchors, PathError, VerifiedPath};
pub use self::chain::Chain;
pub use self::error::{CertificateError, FileError, MAX_CHAIN};
pub use self::key::{KeyError, NotAThumbprint, PublicKey, Thumbprint, der_signature};
pub use self::read::{Diagnostic, File};
