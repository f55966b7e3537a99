//! The keys that sign attestations, as this replica knows them.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use arc_swap::ArcSwap;
use wb_pki::PublicKey;
use wb_protocol::api::KeySet;

pub(crate) struct Jwks {
    keys: ArcSwap<Vec<PublicKey>>,
    has_readers: AtomicBool,
}

impl Jwks {
    pub(crate) fn new(own: PublicKey) -> Self {
        Self { keys: ArcSwap::from_pointee(vec![own]), has_readers: false.into() }
    }

    pub(crate) fn read(&self) -> KeySet {
        self.has_readers.store(true, Relaxed);
        KeySet::of(&self.keys.load())
    }

    pub(crate) fn has_readers(&self) -> bool {
        self.has_readers.load(Relaxed)
    }

    pub(crate) fn replace(&self, keys: Vec<PublicKey>) {
        self.keys.store(keys.into());
    }
}
