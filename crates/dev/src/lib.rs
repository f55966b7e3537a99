//! The dev stack: a whole backend on this machine, with PostgreSQL, SoftHSM, a CA, a stand-in MDVM, test roots
//! for made-up phones, and both servers.

mod authority;
mod folder;
mod gateway;
mod key_stores;
mod phones;
mod postgres;
mod process;
mod running;
mod sandbox;

pub use self::folder::Folder;
pub use self::postgres::program as postgres_program;
pub use self::process::sibling;
pub use self::running::Running;
pub use self::sandbox::Sandbox;
