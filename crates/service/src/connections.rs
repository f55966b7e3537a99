//! The open connections, and which of them to close.
//!
//! A client that is slow or silent must never keep out one that is not. So at a limit it is the stalest
//! connection that goes, not the newest.

use std::collections::HashMap;
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::task::Poll;
use std::time::{Duration, Instant};

use bytes::Bytes;
use tokio::sync::Notify;

use crate::unsent::{BodyId, Unsent};

const MAX_CONNECTIONS: usize = 4096;
/// What all unfinished requests may hold together.
const MAX_UNFINISHED_BYTES: usize = 16 << 20;
/// What all answers may hold together while their clients take them.
const MAX_UNSENT_BYTES: usize = 48 << 20;
/// From a connection's start, or a request's first byte, to the request's last.
const REQUEST_DEADLINE: Duration = Duration::from_secs(10);
/// Longer than proxies keep idle connections by default, so that they close first and lose no request.
const IDLE_DEADLINE: Duration = Duration::from_secs(120);
/// While stopping. A client that is in use sends within it, and is told to close in the answer.
const DRAINING_IDLE_DEADLINE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct Connections {
    open: Mutex<HashMap<u64, Arc<Activity>>>,
    admitted: AtomicU64,
    unfinished_bytes: AtomicUsize,
    unsent: Mutex<Unsent>,
    is_draining: AtomicBool,
}

/// One connection's place among them, given up when it is dropped.
pub(crate) struct Place {
    connections: Arc<Connections>,
    number: u64,
    activity: Arc<Activity>,
}

struct Activity {
    state: Mutex<State>,
    /// Part of an answer waits for the client to take what went before.
    is_sending: AtomicBool,
    close: Notify,
}

#[derive(Clone, Copy)]
struct State {
    phase: Phase,
    since: Instant,
    unfinished_bytes: usize,
    /// A large answer that the socket has not taken yet.
    unsent: Option<BodyId>,
}

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    Receiving,
    Handling,
    Idle,
}

impl Connections {
    /// Makes room for a new connection, unless every one has a request in hand.
    pub(crate) fn admit(self: &Arc<Self>) -> Option<Place> {
        let is_full = lock(&self.open).len() >= MAX_CONNECTIONS;
        if is_full && !self.evict() {
            return None;
        }
        let state =
            State { phase: Phase::Receiving, since: Instant::now(), unfinished_bytes: 0, unsent: None };
        let activity =
            Arc::new(Activity { state: Mutex::new(state), is_sending: false.into(), close: Notify::new() });
        let number = self.admitted.fetch_add(1, Relaxed);
        lock(&self.open).insert(number, activity.clone());
        Some(Place { connections: self.clone(), number, activity })
    }

    /// Closes the connections that have waited longest for their clients.
    pub(crate) fn evict(&self) -> bool {
        self.evict_oldest(|state| state.phase != Phase::Handling)
    }

    /// Closes the connections that are past their deadline.
    pub(crate) fn sweep(&self) {
        let now = Instant::now();
        let is_draining = self.is_draining.load(Relaxed);
        lock(&self.open).retain(|_, activity| {
            let state = *lock(&activity.state);
            let is_quiet = state.unfinished_bytes == 0 && !activity.is_sending.load(Relaxed);
            let deadline = match state.phase {
                Phase::Handling => return true,
                _ if is_draining && is_quiet => DRAINING_IDLE_DEADLINE,
                Phase::Receiving => REQUEST_DEADLINE,
                Phase::Idle => IDLE_DEADLINE,
            };
            let is_late = now.saturating_duration_since(state.since) > deadline;
            if is_late {
                self.close(activity);
            }
            !is_late
        });
    }

    /// Winds connections down, and tells whether any is left.
    pub(crate) fn drain(&self) -> bool {
        self.is_draining.store(true, Relaxed);
        self.sweep();
        !lock(&self.open).is_empty()
    }

    /// Closes the stalest sixteenth, so that one search makes room for many.
    fn evict_oldest(&self, may_go: impl Fn(&State) -> bool) -> bool {
        let mut open = lock(&self.open);
        let states = open.iter().map(|(&number, activity)| (*lock(&activity.state), number));
        let mut candidates: Vec<_> =
            states.filter(|(state, _)| may_go(state)).map(|(state, number)| (state.since, number)).collect();
        candidates.sort_unstable();
        for (_, number) in &candidates[..candidates.len().div_ceil(16)] {
            if let Some(activity) = open.remove(number) {
                self.close(&activity);
            }
        }
        !candidates.is_empty()
    }

    fn close(&self, activity: &Activity) {
        let mut state = lock(&activity.state);
        self.release(&mut state);
        self.release_answer(&mut state);
        activity.close.notify_one();
    }

    fn release_answer(&self, state: &mut State) {
        if let Some(body) = state.unsent.take() {
            lock(&self.unsent).release(body);
        }
    }

    fn release(&self, state: &mut State) {
        self.unfinished_bytes.fetch_sub(std::mem::take(&mut state.unfinished_bytes), Relaxed);
    }
}

impl Place {
    /// Resolves when the connection has to go.
    pub(crate) async fn closed(&self) {
        self.activity.close.notified().await;
    }

    pub(crate) fn is_draining(&self) -> bool {
        self.connections.is_draining.load(Relaxed)
    }

    /// Part of a request has arrived.
    pub(crate) fn received(&self, bytes: usize) {
        let total = {
            let mut state = lock(&self.activity.state);
            if state.phase == Phase::Idle {
                state.phase = Phase::Receiving;
                state.since = Instant::now();
            }
            state.unfinished_bytes += bytes;
            self.connections.unfinished_bytes.fetch_add(bytes, Relaxed) + bytes
        };
        if total > MAX_UNFINISHED_BYTES {
            let holds_bytes = |state: &State| state.phase == Phase::Receiving && state.unfinished_bytes > 0;
            while self.connections.unfinished_bytes.load(Relaxed) > MAX_UNFINISHED_BYTES
                && self.connections.evict_oldest(holds_bytes)
            {}
        }
    }

    /// The request is whole. Returns how many bytes it took.
    pub(crate) fn handling(&self) -> usize {
        let bytes = lock(&self.activity.state).unfinished_bytes;
        self.enter(Phase::Handling);
        bytes
    }

    /// The answer is ready.
    pub(crate) fn answered(&self) {
        self.enter(Phase::Idle);
    }

    /// The answer has this large body. The slowest clients make room for it.
    pub(crate) fn sending(&self, body: &Bytes) {
        let connections = &self.connections;
        {
            let mut state = lock(&self.activity.state);
            connections.release_answer(&mut state);
            state.unsent = Some(lock(&connections.unsent).hold(body));
        }
        let is_over_budget = || lock(&connections.unsent).bytes() > MAX_UNSENT_BYTES;
        while is_over_budget() && connections.evict_oldest(|state| state.unsent.is_some()) {}
    }

    /// The socket has taken all that was written.
    pub(crate) fn sent(&self) {
        self.connections.release_answer(&mut lock(&self.activity.state));
    }

    /// Notes whether a write has to wait for the client.
    pub(crate) fn wrote<T>(&self, outcome: Poll<T>) -> Poll<T> {
        self.activity.is_sending.store(outcome.is_pending(), Relaxed);
        outcome
    }

    fn enter(&self, phase: Phase) {
        let mut state = lock(&self.activity.state);
        self.connections.release(&mut state);
        state.phase = phase;
        state.since = Instant::now();
    }
}

impl Drop for Place {
    fn drop(&mut self) {
        self.enter(Phase::Idle);
        self.sent();
        lock(&self.connections.open).remove(&self.number);
    }
}

fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

#[cfg(test)]
mod tests {
    use super::*;

    fn is_open(place: &Place) -> bool {
        lock(&place.connections.open).contains_key(&place.number)
    }

    #[test]
    fn at_the_limit_the_stalest_connection_goes_and_never_one_with_a_request_in_hand() {
        let connections = Arc::new(Connections::default());
        let mut places: Vec<_> = (0..MAX_CONNECTIONS).map(|_| connections.admit().unwrap()).collect();
        places.iter().skip(1).for_each(|place| _ = place.handling());
        places.push(connections.admit().unwrap());
        assert!(!is_open(&places[0]) && places[1..].iter().all(is_open));
        places[MAX_CONNECTIONS].handling();
        assert!(connections.admit().is_none());
    }

    #[test]
    fn unsent_answers_share_a_budget_and_one_body_counts_once() {
        let connections = Arc::new(Connections::default());
        let [slow, sharing, done, new] = [(); 4].map(|()| connections.admit().unwrap());
        let [large, other] = [(); 2].map(|()| Bytes::from(vec![0; MAX_UNSENT_BYTES]));
        for place in [&slow, &sharing, &done] {
            place.sending(&large);
        }
        done.sent();
        assert!([&slow, &sharing, &done].into_iter().all(is_open));
        new.sending(&other);
        assert_eq!([&slow, &sharing, &done, &new].map(is_open), [false, false, true, true]);
    }

    #[test]
    fn unfinished_requests_share_a_budget() {
        let connections = Arc::new(Connections::default());
        let [idle, slow, new] = [(); 3].map(|()| connections.admit().unwrap());
        slow.received(MAX_UNFINISHED_BYTES);
        new.received(1);
        assert_eq!([&idle, &slow, &new].map(is_open), [true, false, true]);
        drop((idle, slow, new));
        assert_eq!(connections.unfinished_bytes.load(Relaxed), 0);
    }
}
