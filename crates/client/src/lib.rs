//! The backend's counterparts: a wallet app, its phone, an MDVM, a Credential Issuer, and whoever revokes in bulk.
//!
//! Their keys are in software. Nothing here is used by the servers.

pub mod admin;
pub mod api;
pub mod app;
pub mod key;
pub mod mdvm;
pub mod pasted;
pub mod phone;
pub mod private_file;
pub mod request;
pub mod stack;
pub mod verifier;
