//! Taking in what others give us: bytes up to a limit, and text however it was saved.

mod limit;
mod text;

pub use self::limit::{ReadError, read_at_most, read_body};
pub use self::text::{Decoding, NotText, decode, decoding, with_plain_lines};
