//! An object from the bucket, ready to serve.

use std::collections::HashMap;
use std::io::Write;
use std::sync::OnceLock;

use base64::prelude::*;
use bytes::Bytes;
use flate2::Compression;
use flate2::write::GzEncoder;
use jiff::Timestamp;
use sha2::{Digest, Sha256};
use wb_bucket::Object;
use wb_lists::{SignedList, announced};
use wb_protocol::id::ListId;
use wb_protocol::json;
use wb_protocol::status_list::{self, Aggregation};

pub(crate) struct CachedObject {
    pub(crate) object: Object,
    pub(crate) digest: [u8; 32],
    /// Weak, since it stands for the gzip form too.
    pub(crate) etag: String,
    /// Of a list: its number of INVALID entries, and its `exp`.
    progress: Option<(u32, Timestamp)>,
    gzip: OnceLock<Bytes>,
    /// Of the aggregation.
    uris: OnceLock<HashMap<ListId, String>>,
}

impl CachedObject {
    /// `None` if it is damaged. Whose signature a list has, clients check for themselves.
    pub(crate) fn read(name: &str, object: Object) -> Option<Self> {
        let Some(id) = status_list::id_of(name) else {
            return json::read::<Aggregation>(&object.body).is_ok().then(|| Self::of_aggregation(object));
        };
        let list = SignedList::read(id, &object.body)?;
        Some(Self::of_list(object, list.bits.count_invalid(), list.expires_at))
    }

    pub(crate) fn of_list(object: Object, invalid: u32, expires_at: Timestamp) -> Self {
        Self { progress: Some((invalid, expires_at)), ..Self::of_aggregation(object) }
    }

    pub(crate) fn of_aggregation(object: Object) -> Self {
        let digest: [u8; 32] = Sha256::digest(&object.body).into();
        let etag = format!("W/\"{}\"", BASE64_URL_SAFE_NO_PAD.encode(&digest[..18]));
        Self { object, digest, etag, progress: None, gzip: OnceLock::new(), uris: OnceLock::new() }
    }

    /// Entries only ever turn INVALID, so of two tokens of a list the one with fewer is the older.
    pub(crate) fn is_older_than(&self, other: &Self) -> bool {
        self.progress < other.progress
    }

    /// The URI under which this aggregation names a list.
    pub(crate) fn uri_of(&self, list: ListId) -> Option<&String> {
        let uris = || announced::uris(Some(&self.object)).into_iter();
        self.uris
            .get_or_init(|| uris().filter_map(|uri| Some((status_list::id_of(&uri)?, uri))).collect())
            .get(&list)
    }

    pub(crate) fn size(&self) -> usize {
        self.object.body.len() + self.gzip.get().map_or(0, Bytes::len)
    }

    pub(crate) fn plain(&self) -> Bytes {
        self.object.body.clone()
    }

    pub(crate) fn gzip(&self) -> Bytes {
        let compress = || {
            let mut encoder = GzEncoder::new(Vec::new(), Compression::new(3));
            let compressed = encoder.write_all(&self.object.body).and_then(|()| encoder.finish());
            compressed.expect("writing to memory succeeds").into_boxed_slice().into()
        };
        self.gzip.get_or_init(compress).clone()
    }
}
