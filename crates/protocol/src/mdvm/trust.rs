//! The keys and certificates that one MDVM issuer is trusted with.

use std::sync::{Arc, PoisonError, RwLock};

use jiff::Timestamp;
use wb_pki::{Anchors, PathError, VerifiedPath};

use super::{KeySet, MdvmError};
use crate::jws::Jws;

/// An issuer uses one chain, or a few while it changes keys.
const REMEMBERED_CHAINS: usize = 16;

/// What is trusted for one issuer. A change makes a new `Trust`, which remembers nothing.
pub struct Trust {
    anchors: Anchors,
    keys: KeySet,
    remembered: RwLock<Vec<(Vec<String>, Arc<VerifiedPath>)>>,
}

impl Trust {
    /// Trusts tokens whose `x5c` leads to `anchors`, and tokens signed by one of `keys`.
    pub fn new(anchors: Anchors, keys: KeySet) -> Self {
        Self { anchors, keys, remembered: RwLock::default() }
    }

    pub(super) fn check_signature(
        &self,
        jws: &Jws,
        now: Timestamp,
    ) -> Result<Option<Arc<VerifiedPath>>, MdvmError> {
        let by_chain = match &jws.header.x5c {
            Some(x5c) if !self.anchors.is_empty() => self.check_chain(jws, x5c, now).map(Some),
            _ => Err(MdvmError::UnknownKey),
        };
        match by_chain {
            Err(MdvmError::Path(PathError::Revoked(_))) | Ok(_) => by_chain,
            Err(_) if self.keys.candidates(jws.header.key_id()).any(|key| jws.is_signed_by(key)) => Ok(None),
            Err(_) => by_chain,
        }
    }

    fn check_chain(&self, jws: &Jws, x5c: &[String], now: Timestamp) -> Result<Arc<VerifiedPath>, MdvmError> {
        let remembered = self.recall(x5c).filter(|known| (known.not_before..=known.not_after).contains(&now));
        let path = match &remembered {
            Some(path) => path.clone(),
            None => self.anchors.verify(&jws.header.certificates()?, now)?.into(),
        };
        if !jws.is_signed_by(&path.key) {
            return Err(MdvmError::UnknownKey);
        }
        // Only now, so that nobody but the issuer can push a chain out.
        if remembered.is_none() {
            let mut chains = self.remembered.write().unwrap_or_else(PoisonError::into_inner);
            chains.insert(0, (x5c.to_vec(), path.clone()));
            chains.truncate(REMEMBERED_CHAINS);
        }
        Ok(path)
    }

    fn recall(&self, x5c: &[String]) -> Option<Arc<VerifiedPath>> {
        let chains = self.remembered.read().unwrap_or_else(PoisonError::into_inner);
        chains.iter().find(|(known, _)| known == x5c).map(|(_, path)| path.clone())
    }
}
