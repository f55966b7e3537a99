//! The backend's counterparts: a wallet app, an MDVM, a Credential Issuer, and whoever revokes in bulk.
//!
//! Their keys are in software. Nothing here is used by the servers.

pub mod api;
pub mod key;
pub mod mdvm;
pub mod request;
pub mod verifier;
pub mod wallet_file;
