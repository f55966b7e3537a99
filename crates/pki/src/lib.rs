//! All of X.509, and the P-256 keys that it certifies. Nothing here does I/O or reads a clock.
//!
//! Every file is read as a [`File`], and every path is found and checked in `path`. That is our own work because
//! webpki is made for the Web's PKI: it compares names byte by byte, and refuses critical policies and constraints on
//! directory names, all of which government CAs use. A test holds our verdicts against OpenSSL's.

mod anchors;
pub mod authority;
mod ber;
pub mod certificate;
mod chain;
pub mod crl;
mod error;
#[cfg(any(test, feature = "fixture"))]
pub mod fixture;
mod general_name;
mod key;
mod name;
mod path;
mod read;
pub mod request;
mod signature;
pub mod tls;

pub use rustls_pki_types::CertificateDer;

pub use self::anchors::{Anchors, Certified, PathError};
pub use self::chain::Chain;
pub use self::error::{FileError, Flaw, MAX_CHAIN};
pub use self::key::{KeyError, NotAThumbprint, PublicKey, Thumbprint};
pub use self::read::{File, Remark};
