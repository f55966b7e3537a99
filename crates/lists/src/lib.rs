//! Status lists as the bucket holds them: whether one is ours, and reconciling the database with them.

pub mod announced;
pub mod recovery;
mod signed;

pub use self::signed::SignedList;
