//! How many requests are worked on at once, and which are shed.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use wb_config::Config;

use crate::error::Outage;

/// Waiting is free and refusing is not, so a short queue keeps the work useful under a flood.
const MAX_WAIT: Duration = Duration::from_secs(1);
const MAX_WAITING: usize = 1024;
/// Each of these holds a body that may be at its limit, and so do the next.
const MAX_WAITING_DEVICES: usize = 128;
const MAX_WAITING_PHONE_KEYS: usize = 64;

/// Each kind of request has its own queue. So a stalled HSM holds up no registration, and no flood a revocation.
pub(crate) struct Queues {
    pub(crate) attestations: Queue,
    pub(crate) accounts: Queue,
    /// Anyone can fill it, and then holds up only other device checks.
    pub(crate) devices: Queue,
    /// Narrow, since each may have 64 chains to verify.
    pub(crate) phone_keys: Queue,
    pub(crate) remote_keys: Queue,
    pub(crate) revocations: Queue,
    /// Narrower than the revocations' pool of connections, so that bulk calls leave some to users.
    pub(crate) admin: Queue,
}

pub(crate) struct Queue {
    working: Semaphore,
    waiting: Semaphore,
    max_wait: Duration,
}

/// A request's permission to be worked on.
pub(crate) struct Permit<'a> {
    queue: &'a Queue,
    permit: Option<SemaphorePermit<'a>>,
}

impl Queues {
    pub(crate) fn new(config: &Config) -> Self {
        let connections = config.database.connections as usize;
        let sessions = config.hsm.sessions as usize;
        Self {
            attestations: Queue::new(2 * (connections + sessions), MAX_WAITING, MAX_WAIT),
            accounts: Queue::new(2 * connections, MAX_WAITING, MAX_WAIT),
            devices: Queue::new(2 * (connections + sessions), MAX_WAITING_DEVICES, MAX_WAIT),
            phone_keys: Queue::new(2 * sessions + 8, MAX_WAITING_PHONE_KEYS, MAX_WAIT),
            remote_keys: Queue::new(connections + sessions, MAX_WAITING, MAX_WAIT),
            revocations: Queue::new(32, MAX_WAITING, MAX_WAIT),
            admin: Queue::new(2, 16, 10 * MAX_WAIT),
        }
    }
}

impl Queue {
    fn new(max_working: usize, max_waiting: usize, max_wait: Duration) -> Self {
        Self { working: Semaphore::new(max_working), waiting: Semaphore::new(max_waiting), max_wait }
    }

    /// Waits for a permit, in order of arrival.
    pub(crate) async fn enter(&self) -> Result<Permit<'_>, Outage> {
        Ok(Permit { queue: self, permit: Some(self.permit().await?) })
    }

    async fn permit(&self) -> Result<SemaphorePermit<'_>, Outage> {
        if let Ok(permit) = self.working.try_acquire() {
            return Ok(permit);
        }
        let _place = self.waiting.try_acquire().map_err(|_| Outage::Overloaded)?;
        match timeout(self.max_wait, self.working.acquire()).await {
            Ok(Ok(permit)) => Ok(permit),
            _ => Err(Outage::Overloaded),
        }
    }
}

impl Permit<'_> {
    /// Lets others by while it waits for something, and then queues again.
    pub(crate) async fn release_during(&mut self, wait: impl Future<Output = ()>) -> Result<(), Outage> {
        self.permit = None;
        wait.await;
        self.permit = Some(self.queue.permit().await?);
        Ok(())
    }
}
