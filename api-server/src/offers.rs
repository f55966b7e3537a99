//! This replica's stock of unused status entries, kept filled so that no request waits for a reservation.

use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::time::timeout;
use wb_protocol::clock::Clock;
use wb_store::{Offer, Store};
use wb_task::Pacer;

const BLOCK: u16 = 256;
/// What is left when the next block is reserved.
const RESERVE: usize = 64;
const MAX_WAIT: Duration = Duration::from_millis(1500);
/// While no list has entries to reserve.
const POLL_INTERVAL: Duration = Duration::from_millis(200);

pub(crate) struct Offers {
    supply: flume::Sender<Stocked>,
    fresh: flume::Receiver<Stocked>,
    state: Mutex<State>,
}

pub(crate) struct Stocked {
    pub(crate) offer: Offer,
    /// Which of this replica's reservations it is from.
    block: u64,
}

#[derive(Default)]
struct State {
    /// Offers that the database is known not to have taken.
    declined: Vec<Stocked>,
    /// Blocks before this one are of no use. A later one may be from the same list, if the database has gone back.
    first_usable: u64,
}

impl Offers {
    pub(crate) fn new() -> Self {
        let (supply, fresh) = flume::bounded(RESERVE);
        Self { supply, fresh, state: Mutex::default() }
    }

    pub(crate) fn keep_stocked(&self, store: Store, clock: Clock) -> impl Future<Output = ()> + use<> {
        let supply = self.supply.clone();
        async move {
            let mut pacer = Pacer::new("offers", "cannot reserve status entries");
            let mut block = 0;
            while !supply.is_disconnected() {
                match store.reserve_block(BLOCK, clock.now()).await {
                    Ok(Some(offers)) => {
                        pacer.succeed();
                        for offer in offers {
                            let _ = supply.send_async(Stocked { offer, block }).await;
                        }
                        block += 1;
                    }
                    none_yet => pacer.wait(none_yet.map(|_| POLL_INTERVAL)).await,
                }
            }
        }
    }

    /// An offer, if one is at hand. Unless it is put back, it is never offered again.
    pub(crate) fn take(&self) -> Option<Stocked> {
        let mut state = self.state();
        state
            .declined
            .pop()
            .or_else(|| self.fresh.try_iter().find(|stocked| stocked.block >= state.first_usable))
    }

    /// Learns that `refused` was of no use, and waits a little for an offer from a later block.
    pub(crate) async fn replace(&self, refused: Option<Stocked>) -> Option<Stocked> {
        if let Some(Stocked { block, .. }) = refused {
            let mut state = self.state();
            state.first_usable = state.first_usable.max(block + 1);
            state.declined.retain(|stocked| stocked.block > block);
        }
        let usable = async {
            loop {
                let stocked = self.fresh.recv_async().await.ok()?;
                if stocked.block >= self.state().first_usable {
                    return Some(stocked);
                }
            }
        };
        timeout(MAX_WAIT, usable).await.ok().flatten()
    }

    pub(crate) fn put_back(&self, stocked: Option<Stocked>) {
        self.state().declined.extend(stocked);
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
