//! This replica's stock of unused status entries, kept filled so that no request waits for a reservation.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::{sleep, timeout};
use wb_protocol::clock::Clock;
use wb_protocol::id::ListId;
use wb_store::{Offer, Store};

const BLOCK: u16 = 256;
/// What is left when the next block is reserved.
const RESERVE: usize = 64;
const MAX_WAIT: Duration = Duration::from_millis(1500);

pub(crate) struct Offers {
    supply: flume::Sender<Offer>,
    fresh: flume::Receiver<Offer>,
    state: Mutex<State>,
}

#[derive(Default)]
struct State {
    /// Offers that the database is known not to have taken.
    declined: Vec<Offer>,
    closed: Option<ListId>,
}

impl Offers {
    pub(crate) fn new() -> Self {
        let (supply, fresh) = flume::bounded(RESERVE);
        Self { supply, fresh, state: Mutex::default() }
    }

    pub(crate) fn keep_stocked(&self, store: Store, clock: Clock) -> impl Future<Output = ()> + use<> {
        let supply = self.supply.clone();
        async move {
            while !supply.is_disconnected() {
                let Ok(Some(block)) = store.reserve_block(BLOCK, clock.now()).await else {
                    // Requests report the cause, since they meet it too.
                    sleep(Duration::from_millis(200)).await;
                    continue;
                };
                for offer in block {
                    let _ = supply.send_async(offer).await;
                }
            }
        }
    }

    /// An offer, if one is at hand. Unless it is put back, it is never offered again.
    pub(crate) fn take(&self) -> Option<Offer> {
        let mut state = self.state();
        state.declined.pop().or_else(|| self.fresh.try_iter().find(|offer| Some(offer.list) != state.closed))
    }

    /// Learns that `refused` was of no use, and waits a little for an offer from another list.
    pub(crate) async fn replace(&self, refused: Option<Offer>) -> Option<Offer> {
        if let Some(Offer { list, .. }) = refused {
            let mut state = self.state();
            state.closed = Some(list);
            state.declined.retain(|offer| offer.list != list);
        }
        let usable = async {
            loop {
                let offer = self.fresh.recv_async().await.ok()?;
                if Some(offer.list) != self.state().closed {
                    return Some(offer);
                }
            }
        };
        timeout(MAX_WAIT, usable).await.ok().flatten()
    }

    pub(crate) fn put_back(&self, offer: Option<Offer>) {
        self.state().declined.extend(offer);
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
