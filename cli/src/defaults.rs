//! Where commands find the dev stack, unless they are told otherwise.

pub(crate) const DIR: &str = ".wallet-backend";
pub(crate) const STACK: &str = ".wallet-backend/stack.json";
pub(crate) const CONFIG: &str = ".wallet-backend/config.toml";
