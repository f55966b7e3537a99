//! Starting up, the public routes, and readiness.

use std::sync::Arc;
use std::time::Duration;

use axum::Router;
use axum::routing::{delete, get, post};
use wb_config::{Config, ConfigError, tls};
use wb_hsm::Signer;
use wb_protocol::{api, key_attestation, revocation};
use wb_service::monitoring::{self, Diagnosis, Readiness, diagnosis_of};
use wb_service::{CancellationToken, Server};
use wb_store::Store;
use wb_task::Pacer;

use crate::backend::Backend;
use crate::edge::{self, Edge};
use crate::operations::{attest_keys, challenge, create_account, create_wia, delete_account, jwks, revoke};
use crate::{admin, devices, openapi, page, shared_keys};

const POLL_INTERVAL: Duration = Duration::from_millis(100);

/// Serves until `stop` is cancelled and the requests in flight are answered.
pub(crate) async fn serve(config: Config, stop: CancellationToken) -> Result<(), ConfigError> {
    let backend = Arc::new(Backend::new(config)?);
    let config = &backend.config;
    let mut registry = monitoring::registry();
    let edge = Edge::new(backend.clock.clone(), &mut registry);
    backend.store.register_metrics(&mut registry);
    backend.mdvm.register_metrics(&mut registry);
    let signers: Vec<_> = backend.signers().collect();
    Signer::register_metrics(&signers, &mut registry);
    if let Some(devices) = &backend.devices {
        devices.register_metrics(&mut registry);
    }

    let mut public = Server::bind("api.listen", config.api.listen)?.with_body_limit(api::MAX_BODY_BYTES);
    if !config.key_stores.is_empty() {
        public = public.with_body_limit_at(key_attestation::PATH, key_attestation::MAX_BODY_BYTES);
    }
    let private = config.admin.as_ref().map(|admin| {
        let server = Server::bind("admin.listen", admin.listen)?.with_body_limit(revocation::MAX_BODY_BYTES);
        Ok(server.with_tls(tls::admin_server(admin)?))
    });
    let private = private.transpose()?;
    let readiness = Readiness::waiting_for("the database");

    monitoring::start(
        "api.monitoring_listen",
        config.api.monitoring_listen,
        registry,
        readiness.clone(),
        backend.clone(),
        diagnose,
    )?;
    wb_task::spawn("start-up", start_up(backend.clone(), readiness));

    let public = public.serve(edge.around(routes(&backend)), stop.clone());
    let private = private.map(|server| server.serve(edge.around(admin::routes(&backend)), stop));
    tokio::join!(public, futures::future::OptionFuture::from(private));
    Ok(())
}

fn routes(backend: &Arc<Backend>) -> Router {
    let mut routes = Router::new()
        .route(api::CHALLENGE_PATH, post(challenge::handle))
        .route(api::REGISTER_PATH, post(create_account::handle))
        .route(api::ATTESTATION_PATH, post(create_wia::handle))
        .route(api::DELETE_PATH, delete(delete_account::handle))
        .route(api::REVOKE_PATH, post(revoke::handle))
        .route(api::JWKS_PATH, get(jwks::handle))
        .route(api::PAGE_PATH, get(page::show).post(page::submit))
        .route(openapi::PATH, get(openapi::handle))
        .merge(devices::routes(&backend.config));
    if !backend.config.key_stores.is_empty() {
        routes = routes.route(key_attestation::PATH, post(attest_keys::handle));
    }
    edge::with_fallbacks(routes).fallback(page::show_if_meant).with_state(backend.clone())
}

async fn start_up(backend: Arc<Backend>, readiness: Readiness) {
    // Only now that nothing can stop the program any more: each restart would try the PIN again.
    for (_, signer) in backend.signers() {
        signer.start(backend.config.hsm.sessions);
    }
    backend.mdvm.keep_current();
    backend.store.migrate_when_reachable().await;
    wb_task::spawn("offers", backend.offers.keep_stocked(backend.store.clone(), backend.clock.clone()));
    wb_task::spawn("clock", backend.store.clone().watch_clock("api-server", backend.clock.clone()));
    readiness.wait_for("a valid certificate and a test signature from the HSM");
    for (_, signer) in backend.signers() {
        signer.ready(&backend.clock).await;
    }
    readiness.wait_for("the readers of the JWKS to learn the WIA key");
    shared_keys::share_wia_key(&backend).await;
    if let Some(devices) = &backend.devices {
        readiness
            .wait_for("the other replicas to learn the MDVM key, and a first try of Android's status list");
        tokio::join!(shared_keys::share_mdvm_key(&backend, devices), devices.policy.keep_current());
    }
    readiness.wait_for("the publisher's first status list");
    wait_for_first_list(&backend.store).await;
    readiness.set_ready();
}

async fn wait_for_first_list(store: &Store) {
    let mut pacer = Pacer::new("start-up", "waiting for the database");
    loop {
        match store.has_published().await {
            Ok(true) => return,
            not_yet => pacer.wait(not_yet.map(|_| POLL_INTERVAL)).await,
        }
    }
}

async fn diagnose(backend: Arc<Backend>) -> Diagnosis {
    // Through the connections that a flood leaves free, so that load does not pass for an outage.
    [
        diagnosis_of("database", backend.priority_store.has_published().await),
        diagnosis_of("hsm", backend.signers().try_for_each(|(_, signer)| signer.health())),
    ]
    .into()
}
