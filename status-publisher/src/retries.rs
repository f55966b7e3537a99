//! The lists whose publication has lately failed here. Other publishers may have more luck, and are not held up.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use wb_protocol::id::ListId;
use wb_task::Backoff;

/// After so long without another failure, a list's failures no longer count.
const FORGET_AFTER: Duration = Duration::from_secs(60);

#[derive(Default)]
pub(crate) struct Retries(Mutex<HashMap<ListId, Retry>>);

struct Retry {
    backoff: Backoff,
    not_before: Instant,
}

impl Retries {
    /// Counts a failure. The first one costs no wait.
    pub(crate) fn fail(&self, list: ListId) {
        let now = Instant::now();
        self.lists()
            .entry(list)
            .and_modify(|retry| retry.not_before = now + retry.backoff.fail())
            .or_insert(Retry { backoff: Backoff::default(), not_before: now });
    }

    pub(crate) fn has_failed(&self, list: ListId) -> bool {
        self.lists().contains_key(&list)
    }

    pub(crate) fn reset(&self, list: ListId) {
        self.lists().remove(&list);
    }

    /// Those that should not be tried yet.
    pub(crate) fn waiting(&self) -> Vec<ListId> {
        let now = Instant::now();
        let mut lists = self.lists();
        lists.retain(|_, retry| now < retry.not_before + FORGET_AFTER);
        lists.iter().filter(|(_, retry)| now < retry.not_before).map(|(list, _)| *list).collect()
    }

    fn lists(&self) -> MutexGuard<'_, HashMap<ListId, Retry>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
