//! The limits on a request's body, one that could not be read, and an answer's body that is large.

use std::collections::BTreeMap;

use axum::Extension;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use wb_input::ReadError;

/// In bytes.
#[derive(Default)]
pub(crate) struct BodyLimits {
    pub(crate) usual: usize,
    pub(crate) by_path: BTreeMap<&'static str, usize>,
}

/// Why a body could not be read. A request carries it as an extension, and its body is then empty.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum BodyError {
    /// It is longer than this many bytes.
    TooLarge(usize),
    /// It broke off, or its chunks are malformed.
    Broken,
}

/// An answer's body that counts against the server's memory until its client has taken it.
#[derive(Clone)]
pub struct LargeBody(pub Bytes);

impl BodyLimits {
    pub(crate) fn at(&self, path: &str) -> usize {
        self.by_path.get(path).copied().unwrap_or(self.usual)
    }
}

impl IntoResponse for LargeBody {
    fn into_response(self) -> Response {
        (Extension(self.clone()), self.0).into_response()
    }
}

impl<E> From<ReadError<E>> for BodyError {
    fn from(error: ReadError<E>) -> Self {
        match error {
            ReadError::TooLarge(limit) => Self::TooLarge(limit),
            ReadError::Broken(_) => Self::Broken,
        }
    }
}
