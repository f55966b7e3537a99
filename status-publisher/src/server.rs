//! Starting up, and running the parts side by side.

use std::sync::Arc;
use std::time::Duration;

use tokio::time::sleep;
use wb_config::{Config, ConfigError};
use wb_lists::NotOurs;
use wb_protocol::clock::Clock;
use wb_protocol::status_list::AGGREGATION;
use wb_service::monitoring::{self, Diagnosis, Readiness, diagnosis_of};
use wb_service::{CancellationToken, Server};
use wb_store::{Claim, Names};
use wb_task::Pacer;

use crate::dispatch::Dispatcher;
use crate::error::Error;
use crate::mark::MarkKeeper;
use crate::permission::{self, Blocker};
use crate::shared::Shared;
use crate::{housekeeping, observer, serving, window};

/// While the database is another backend's.
const CLAIM_INTERVAL: Duration = Duration::from_secs(1);

/// Publishes and serves until `stop` is cancelled.
pub(crate) async fn serve(config: Config, stop: CancellationToken) -> Result<(), ConfigError> {
    let shared = Arc::new(Shared::new(config, Clock::default())?);
    let dispatcher = Dispatcher::new(&shared)?;
    let status = &shared.config.status;
    let mut registry = monitoring::registry();
    shared.metrics.register(&mut registry);
    shared.store.register_metrics(&mut registry);
    wb_hsm::Signer::register_metrics(&[("status", &shared.signer)], &mut registry);

    let server = Server::bind("status.listen", status.listen)?;
    let readiness =
        Readiness::waiting_for("the database, a valid certificate and a test signature from the HSM");
    monitoring::start(
        "status.monitoring_listen",
        status.monitoring_listen,
        registry,
        readiness.clone(),
        shared.clone(),
        diagnose,
    )?;

    let work = async {
        let Some(()) = stop.run_until_cancelled(start_up(&shared)).await else { return };
        // The bucket is not waited for: this readiness is the whole pod's, whose api-server can work without it.
        readiness.set_ready();
        observer::start(&shared);
        window::start(&shared);
        wb_task::spawn("mark", stop.clone().run_until_cancelled_owned(MarkKeeper::new(&shared).run()));
        // These two have leases to give back.
        tokio::join!(dispatcher.run(&stop), housekeeping::run(&shared, &stop));
    };
    tokio::join!(server.serve(serving::routes(&shared), stop.clone()), work);
    Ok(())
}

/// Waits for a test signature, and for a database that is this backend's.
pub(crate) async fn start_up(shared: &Shared) {
    let Shared { config, clock, store, cache, signer, .. } = shared;
    signer.start(1);
    store.migrate_when_reachable().await;
    signer.ready(clock).await;

    let names = Names::of(config);
    let mut pacer = Pacer::new("start-up", "waiting for the database");
    loop {
        match tokio::try_join!(store.claim(&names, signer.chain().key(), clock.now()), store.lists()) {
            Ok((Claim::OtherBackend(name), _)) => {
                tracing::error!(error = %NotOurs::Database(name), "waiting for the database");
                sleep(CLAIM_INTERVAL).await;
            }
            Ok((_, lists)) => return cache.expect(&lists),
            Err(error) => pacer.back_off(&error).await,
        }
    }
}

async fn diagnose(shared: Arc<Shared>) -> Diagnosis {
    let (database, bucket) = tokio::join!(shared.store.has_published(), shared.bucket.get(AGGREGATION));
    let may_write = match shared.permission.blocked_for(permission::LASTING) {
        // Other publishers do the work.
        None | Some(Blocker::KeyReplaced | Blocker::WrongClock) => Ok(()),
        Some(blocker) => Err(Error::from(blocker)),
    };
    Diagnosis::from([
        diagnosis_of("database", database),
        diagnosis_of("bucket", bucket.map_err(Error::from).and(may_write)),
        diagnosis_of("hsm", shared.signer.health()),
    ])
}
