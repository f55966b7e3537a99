//! Reading a whole HTTP body, up to a limit, and answering with a large one.

use axum::Extension;
use axum::response::{IntoResponse, Response};
use bytes::Bytes;
use http_body_util::BodyExt;
use hyper::body::Body;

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

impl IntoResponse for LargeBody {
    fn into_response(self) -> Response {
        (Extension(self.clone()), self.0).into_response()
    }
}

/// Gives up as soon as the body is known to be longer than `limit`.
pub async fn read_body(mut body: impl Body<Data = Bytes> + Unpin, limit: usize) -> Result<Bytes, BodyError> {
    // Chunks are copied as they come, since each would keep a whole read buffer alive.
    let mut bytes = Vec::new();
    while body.size_hint().lower().saturating_add(bytes.len() as u64) <= limit as u64 {
        match body.frame().await {
            Some(Ok(frame)) => bytes.extend_from_slice(frame.data_ref().map_or(&[], |data| data)),
            Some(Err(_)) => return Err(BodyError::Broken),
            None => return Ok(bytes.into()),
        }
    }
    Err(BodyError::TooLarge(limit))
}
