//! Starting up, and running the parts side by side.

use std::sync::Arc;

use wb_config::{Config, ConfigError};
use wb_protocol::clock::Clock;
use wb_service::monitoring::{self, Readiness};
use wb_service::{CancellationToken, Server};

use crate::housekeeping::Housekeeper;
use crate::mark::Marker;
use crate::publisher::Publisher;
use crate::{dispatch, serving, watch};

/// Publishes and serves until `stop` is cancelled.
pub(crate) async fn serve(config: Config, stop: CancellationToken) -> Result<(), ConfigError> {
    let publisher = Arc::new(Publisher::new(config, Clock::default())?);
    let status = &publisher.config.status;
    let mut registry = monitoring::registry();
    publisher.metrics.register(&mut registry);
    publisher.store.register_metrics(&mut registry);
    publisher.signer.register_metrics("status", &mut registry);

    let server = Server::bind("status.listen", status.listen)?;
    let readiness =
        Readiness::waiting_for("the database, a valid certificate and a test signature from the HSM");

    monitoring::start(
        "status.monitoring_listen",
        status.monitoring_listen,
        registry,
        readiness.clone(),
        publisher.clone(),
        watch::diagnose,
    )?;
    let work = async {
        let Some(()) = stop.run_until_cancelled(publisher.start()).await else { return };
        // The bucket is not waited for: this readiness is the whole pod's, whose api-server can work without it.
        readiness.set_ready();
        tokio::spawn(watch::run(publisher.clone(), publisher.clock.now()));
        tokio::spawn(publisher.store.clone().watch_clock("status-publisher", publisher.clock.clone()));
        tokio::join!(
            dispatch::run(&publisher, &stop),
            stop.run_until_cancelled(publisher.keep_ending_windows()),
            stop.run_until_cancelled(Marker::new(&publisher).run()),
            Housekeeper::new(&publisher).run(&stop),
        );
    };
    tokio::join!(server.serve(serving::routes(publisher.clone()), stop.clone()), work);
    Ok(())
}
