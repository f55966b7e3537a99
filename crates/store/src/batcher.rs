//! Batching the calls that arrive while another is under way, so that they share a round trip and a commit.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use tokio::sync::{Semaphore, oneshot};
use tokio::time::timeout;

use crate::{StoreError, unexpected};

/// How long a batch waits for the one before it. After that it takes another connection, and holds nobody up.
const MAX_WAIT: Duration = Duration::from_millis(5);

type Caller<Response> = oneshot::Sender<Result<Response, StoreError>>;

/// Requests that wait to be sent together. One that finds nothing under way is sent at once.
pub(crate) struct Batcher<Request, Response> {
    waiting: Mutex<Vec<(Request, Caller<Response>)>>,
    /// Its one permit is held by the batch that is under way.
    in_flight: Semaphore,
}

impl<Request, Response> Default for Batcher<Request, Response> {
    fn default() -> Self {
        Self { waiting: Mutex::default(), in_flight: Semaphore::new(1) }
    }
}

impl<Request: Send + 'static, Response: Send + 'static> Batcher<Request, Response> {
    /// The `send` of the first to wait answers all of them, in order, or fails them all.
    /// `sql` is what it sends for several, for the trace of each.
    pub(crate) async fn query<F: Future<Output = Result<Vec<Response>, StoreError>> + Send>(
        self: &Arc<Self>,
        request: Request,
        sql: &str,
        send: impl FnOnce(Vec<Request>) -> F + Send + 'static,
    ) -> Result<Response, StoreError> {
        if let Ok(_permit) = self.in_flight.try_acquire() {
            return send(vec![request]).await?.pop().ok_or_else(|| unexpected("of no row"));
        }
        let _span = crate::pool::span(sql);
        let (sender, receiver) = oneshot::channel();
        let is_first = {
            let mut waiting = self.waiting();
            waiting.push((request, sender));
            waiting.len() == 1
        };
        if is_first {
            // In a task of its own, since the others rely on it even if this caller gives up.
            let this = self.clone();
            tokio::spawn(async move {
                let _permit = timeout(MAX_WAIT, this.in_flight.acquire()).await;
                let batch = std::mem::take(&mut *this.waiting());
                let (requests, callers): (Vec<_>, Vec<_>) = batch.into_iter().unzip();
                let responses: Vec<_> = match send(requests).await {
                    Ok(responses) => responses.into_iter().map(Ok).collect(),
                    Err(error) => callers.iter().map(|_| Err(error.clone())).collect(),
                };
                for (caller, response) in callers.into_iter().zip(responses) {
                    let _ = caller.send(response);
                }
            });
        }
        receiver.await.map_err(|_| unexpected("of no row"))?
    }

    fn waiting(&self) -> MutexGuard<'_, Vec<(Request, Caller<Response>)>> {
        self.waiting.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
