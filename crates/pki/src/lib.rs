//! All of X.509, and the P-256 keys that it certifies. Nothing here does I/O or reads a clock.
//!
//! Every file is read by [`read`], and every set of certificates is put in order by `path`.

mod anchors;
pub mod authority;
pub mod certificate;
mod chain;
mod error;
#[cfg(any(test, feature = "fixture"))]
pub mod fixture;
mod key;
mod path;
pub mod read;
pub mod request;
pub mod tls;

pub use rustls_pki_types::CertificateDer;

pub use self::anchors::{Anchors, Certified, PathError};
pub use self::chain::Chain;
pub use self::error::{FileError, MAX_CHAIN};
pub use self::key::{KeyError, NotAThumbprint, PublicKey, Thumbprint};
