//! Starting up, running both directions side by side, and keeping an eye on them.

use std::sync::Arc;
use std::time::Duration;

use tokio::task::block_in_place;
use tokio::time::timeout;
use wb_config::{ConfigError, RelayConfig};
use wb_service::CancellationToken;
use wb_service::monitoring::{self, Diagnosis, Readiness, diagnosis_of};
use wb_task::Pacer;

use crate::brokers::Topic;
use crate::relay::Relay;
use crate::{inbound, outbound};

const POLL_INTERVAL: Duration = Duration::from_secs(2);
/// For leaving the consumer group, so that the other relays need not wait to find this one gone.
const LEAVE_DEADLINE: Duration = Duration::from_secs(5);

/// Relays until `stop` is cancelled.
pub(crate) async fn serve(config: RelayConfig, stop: CancellationToken) -> Result<(), ConfigError> {
    let relay = Arc::new(Relay::new(config)?);
    let mut registry = monitoring::registry();
    relay.metrics.register(&mut registry);
    relay.store.register_metrics(&mut registry);
    let readiness = Readiness::waiting_for("the database");
    monitoring::start(
        "events.monitoring_listen",
        relay.events.monitoring_listen,
        registry,
        readiness.clone(),
        relay.clone(),
        diagnose,
    )?;
    wb_task::spawn("topic", watch_topic(relay.clone()));

    let start_up = async {
        relay.store.migrate_when_reachable().await;
        wb_task::spawn("backlog", watch_backlog(relay.clone()));
        wb_task::spawn("clock", relay.store.clone().watch_clock("event-relay", relay.clock.clone()));
        readiness.wait_for("the brokers and the topic");
        let _ = relay
            .topic
            .subscribe()
            .wait_for(|topic| topic.as_ref().is_ok_and(|topic| !topic.partitions.is_empty()))
            .await;
    };
    let Some(()) = stop.run_until_cancelled(start_up).await else { return Ok(()) };
    readiness.set_ready();

    let reading = wb_task::spawn("read", {
        let relay = relay.clone();
        let stop = stop.clone();
        async move { block_in_place(|| inbound::run(&relay, &stop)) }
    });
    outbound::run(&relay, &stop).await;
    let _ = timeout(LEAVE_DEADLINE, reading).await;
    Ok(())
}

async fn diagnose(relay: Arc<Relay>) -> Diagnosis {
    let database = relay.store.event_backlog(relay.clock.now()).await;
    [
        diagnosis_of("database", database),
        diagnosis_of("events", relay.topic.borrow().clone().and_then(Topic::whole)),
    ]
    .into()
}

async fn watch_backlog(relay: Arc<Relay>) {
    let mut pacer = Pacer::new("backlog", "cannot measure the backlog of events");
    loop {
        let backlog = relay.store.event_backlog(relay.clock.now()).await;
        if let Ok(age) = backlog {
            relay.metrics.backlog.set(age.as_secs());
        }
        pacer.wait(backlog.map(|_| POLL_INTERVAL)).await;
    }
}

async fn watch_topic(relay: Arc<Relay>) {
    let mut topic_pacer = relay.pacer("topic", "cannot reach the topic");
    let mut partition_pacer = relay.pacer("partitions", "cannot reach a partition");
    loop {
        let survey = block_in_place(|| relay.brokers.survey());
        let _ = relay.topic.send_replace(survey.clone());
        if let Ok(Topic { partition_error: Some(error), .. }) = &survey {
            partition_pacer.fail(error);
        }
        // Before the positions are read, so that a busy topic shows no lag while the relays keep up.
        topic_pacer.wait(survey.clone().map(|_| POLL_INTERVAL)).await;
        if let Ok(topic) = survey {
            measure_lag(&relay, &topic).await;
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
