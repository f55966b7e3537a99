//! The backend's counterparts, for trying and testing it: a wallet app, an MDVM and a Credential Issuer.
//!
//! Their keys are in software. Nothing here is used by the servers.

pub mod api;
pub mod key;
pub mod mdvm;
pub mod request;
pub mod verifier;
