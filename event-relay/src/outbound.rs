//! Sending the events that revocations have left in the database, at least once.

use std::time::Duration;

use futures::future::join_all;
use rdkafka::producer::FutureRecord;
use wb_protocol::event::Outgoing;
use wb_service::CancellationToken;

use crate::brokers::DELIVERY_DEADLINE;
use crate::error::Error;
use crate::relay::Relay;

const BATCH: u16 = 1000;
const LEASE: Duration = DELIVERY_DEADLINE.saturating_add(Duration::from_secs(2));
const POLL_INTERVAL: Duration = Duration::from_millis(250);

/// Once `stop` is cancelled it finishes its batch, which would otherwise be sent twice.
pub(crate) async fn run(relay: &Relay, stop: &CancellationToken) {
    let mut pacer = relay.pacer("send", "cannot send events");
    while !stop.is_cancelled() {
        pacer.wait_or(send_batch(relay).await, stop.cancelled()).await;
    }
}

/// Returns how long to wait before the next batch.
async fn send_batch(relay: &Relay) -> Result<Duration, Error> {
    let producer = relay.brokers.producer()?;
    let events = relay.store.lease_events(BATCH, LEASE).await?;
    if events.is_empty() {
        return Ok(POLL_INTERVAL);
    }
    let send = async |event: &Outgoing| {
        let key = event.key();
        let value = event.value();
        let record = FutureRecord::to(&relay.events.topic).key(&key).payload(&value);
        (event.id, producer.client.send(record, Duration::ZERO).await.err().map(|(error, _)| error))
    };
    let mut sent = Vec::new();
    let mut failed = Vec::new();
    let mut outcome = Ok(Duration::ZERO);
    for (id, error) in join_all(events.iter().map(send)).await {
        match error {
            None => sent.push(id),
            Some(error) => {
                failed.push(id);
                outcome = Err(error);
            }
        }
    }
    relay.metrics.sent.inc_by(sent.len() as u64);
    relay.store.settle_events(&sent, &failed).await?;
    outcome.map_err(|error| producer.explain(&error))
}
