//! How many requests are worked on at once, and which are shed.

use std::time::Duration;

use tokio::sync::{Semaphore, SemaphorePermit};
use tokio::time::timeout;
use wb_config::Config;

use crate::error::Outage;

/// Waiting is free and refusing is not, so a short queue keeps the work useful under a flood.
const MAX_WAIT: Duration = Duration::from_secs(1);
const MAX_WAITING: usize = 1024;

/// Each kind of request has its own lane. So a stalled HSM holds up no registration, and no flood a revocation.
pub(crate) struct Lanes {
    pub(crate) attestations: Lane,
    pub(crate) accounts: Lane,
    pub(crate) revocations: Lane,
    /// Narrower than the revocations' pool of connections, so that bulk calls leave some to users.
    pub(crate) admin: Lane,
}

pub(crate) struct Lane {
    working: Semaphore,
    waiting: Semaphore,
    max_wait: Duration,
}

/// A request's place in its lane.
pub(crate) struct Turn<'a> {
    lane: &'a Lane,
    permit: Option<SemaphorePermit<'a>>,
}

impl Lanes {
    pub(crate) fn new(config: &Config) -> Self {
        let (connections, sessions) = (config.database.connections as usize, config.hsm.sessions as usize);
        Self {
            attestations: Lane::new(2 * (connections + sessions), MAX_WAITING, MAX_WAIT),
            accounts: Lane::new(2 * connections, MAX_WAITING, MAX_WAIT),
            revocations: Lane::new(32, MAX_WAITING, MAX_WAIT),
            admin: Lane::new(2, 16, 10 * MAX_WAIT),
        }
    }
}

impl Lane {
    fn new(width: usize, queue: usize, max_wait: Duration) -> Self {
        Self { working: Semaphore::new(width), waiting: Semaphore::new(queue), max_wait }
    }

    /// Waits its turn, in order of arrival.
    pub(crate) async fn enter(&self) -> Result<Turn<'_>, Outage> {
        Ok(Turn { lane: self, permit: Some(self.permit().await?) })
    }

    async fn permit(&self) -> Result<SemaphorePermit<'_>, Outage> {
        if let Ok(permit) = self.working.try_acquire() {
            return Ok(permit);
        }
        let _place = self.waiting.try_acquire().map_err(|_| Outage::Overloaded)?;
        timeout(self.max_wait, self.working.acquire())
            .await
            .ok()
            .and_then(Result::ok)
            .ok_or(Outage::Overloaded)
    }
}

impl Turn<'_> {
    /// Lets others by while it waits for something, and then queues again.
    pub(crate) async fn step_aside(&mut self, wait: impl Future<Output = ()>) -> Result<(), Outage> {
        self.permit = None;
        wait.await;
        self.permit = Some(self.lane.permit().await?);
        Ok(())
    }
}
