//! The dev stack: a whole backend on this machine, with PostgreSQL, SoftHSM, a CA, a stand-in MDVM and both servers.

mod authority;
mod folder;
mod postgres;
mod process;
mod running;

pub use self::folder::Folder;
pub use self::postgres::program as postgres_program;
pub use self::process::sibling;
pub use self::running::Running;
