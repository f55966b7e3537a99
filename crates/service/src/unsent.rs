//! The memory that answers hold while slow clients take them. Answers that share a body hold it once.

use std::collections::HashMap;

use bytes::Bytes;

#[derive(Default)]
pub(crate) struct Unsent {
    /// How many answers hold each body.
    holders: HashMap<BodyId, usize>,
    bytes: usize,
}

/// Where a body lies in memory.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct BodyId {
    address: usize,
    length: usize,
}

impl Unsent {
    pub(crate) fn bytes(&self) -> usize {
        self.bytes
    }

    pub(crate) fn hold(&mut self, body: &Bytes) -> BodyId {
        let id = BodyId { address: body.as_ptr().addr(), length: body.len() };
        let holders = self.holders.entry(id).or_default();
        if *holders == 0 {
            self.bytes += id.length;
        }
        *holders += 1;
        id
    }

    pub(crate) fn release(&mut self, id: BodyId) {
        let Some(holders) = self.holders.get_mut(&id) else { return };
        *holders -= 1;
        if *holders == 0 {
            self.holders.remove(&id);
            self.bytes -= id.length;
        }
    }
}
