//! Starting up, running both directions side by side, and keeping an eye on them.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::spawn_blocking;
use tokio::time::{sleep, timeout};
use wb_config::{ConfigError, RelayConfig};
use wb_service::monitoring::{self, Diagnosis, Readiness, finding};
use wb_service::{Backoff, CancellationToken};

use crate::brokers::Topic;
use crate::error::Error;
use crate::relay::Relay;
use crate::{inbound, outbound};

const INTERVAL: Duration = Duration::from_secs(2);
/// For leaving the consumer group, so that the other relays need not wait to find this one gone.
const FAREWELL: Duration = Duration::from_secs(5);

/// Relays until `stop` is cancelled.
pub(crate) async fn serve(config: RelayConfig, stop: CancellationToken) -> Result<(), ConfigError> {
    let relay = Arc::new(Relay::new(config)?);
    let mut registry = monitoring::registry();
    relay.metrics.register(&mut registry);
    relay.store.register_metrics(&mut registry);
    let (address, readiness) = (relay.events.monitoring_listen, Readiness::waiting_for("the database"));
    monitoring::start(
        "events.monitoring_listen",
        address,
        registry,
        readiness.clone(),
        relay.clone(),
        diagnose,
    )?;
    tokio::spawn(watch_topic(relay.clone()));

    let start_up = async {
        relay.store.migrate_when_reachable().await;
        tokio::spawn(watch_backlog(relay.clone()));
        tokio::spawn(relay.store.clone().watch_clock("event-relay", relay.clock.clone()));
        readiness.wait_for("the brokers and the topic");
        let _ = relay
            .topic
            .subscribe()
            .wait_for(|topic| topic.as_ref().is_ok_and(|topic| !topic.partitions.is_empty()))
            .await;
    };
    let Some(()) = stop.run_until_cancelled(start_up).await else { return Ok(()) };
    readiness.set_ready();

    let reading = spawn_blocking({
        let (relay, stop) = (relay.clone(), stop.clone());
        move || inbound::run(&relay, &stop)
    });
    outbound::run(&relay, &stop).await;
    let _ = timeout(FAREWELL, reading).await;
    Ok(())
}

async fn diagnose(relay: Arc<Relay>) -> Diagnosis {
    let database = relay.store.event_backlog(relay.clock.now()).await;
    [finding("database", database), finding("events", relay.topic.borrow().clone().and_then(Topic::whole))]
        .into()
}

async fn watch_backlog(relay: Arc<Relay>) {
    loop {
        if let Ok(age) = relay.store.event_backlog(relay.clock.now()).await {
            relay.metrics.backlog.set(age.as_secs());
        }
        sleep(INTERVAL).await;
    }
}

async fn watch_topic(relay: Arc<Relay>) {
    let mut backoff = Backoff::default();
    loop {
        let surveyor = relay.clone();
        let survey = spawn_blocking(move || surveyor.brokers.survey()).await;
        let survey = survey.unwrap_or_else(|error| Err(Error::Kafka(error.to_string())));
        let _ = relay.topic.send_replace(survey.clone());
        match survey {
            Ok(topic) => {
                match &topic.trouble {
                    Some(error) => drop(relay.report("cannot reach a partition", error, &mut backoff)),
                    None => backoff.reset(),
                }
                // Before the positions are read, so that a busy topic shows no lag while the relays keep up.
                sleep(INTERVAL).await;
                measure_lag(&relay, &topic).await;
            }
            Err(error) => sleep(relay.report("cannot reach the topic", &error, &mut backoff)).await,
        }
    }
}

async fn measure_lag(relay: &Relay, topic: &Topic) {
    let Ok(positions) = relay.store.event_positions(&relay.stream(topic)).await else { return };
    let lags = topic.partitions.iter().map(|(partition, offsets)| {
        let next = positions.get(partition).map_or(offsets.start, |&next| next.max(offsets.start));
        (offsets.end - next).max(0)
    });
    relay.metrics.lag.set(lags.sum());
}
