//! Liveness, readiness and metrics, on a port that is not public.

use std::collections::BTreeMap;
use std::net::SocketAddr;
use std::sync::{Arc, Mutex, PoisonError};

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;
use axum::{Json, Router};
use prometheus_client::encoding::text::encode;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::registry::Registry;
use wb_config::ConfigError;

use crate::{CancellationToken, Server};

/// What a program still waits for before it can serve.
///
/// Once it has been ready it stays so. An outage that all replicas share would otherwise take them all out of
/// service, when they could still revoke, or at least answer with the cause.
#[derive(Clone)]
pub struct Readiness(Arc<Mutex<Option<&'static str>>>);

impl Readiness {
    /// Not ready yet.
    pub fn waiting_for(what: &'static str) -> Self {
        Self(Arc::new(Mutex::new(Some(what))))
    }

    /// Names the next thing that is missing.
    pub fn wait_for(&self, what: &'static str) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(what);
    }

    /// Ready from now on.
    pub fn set_ready(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = None;
        tracing::info!(version = env!("CARGO_PKG_VERSION"), "ready");
    }

    fn answer(&self) -> (StatusCode, String) {
        match *self.0.lock().unwrap_or_else(PoisonError::into_inner) {
            None => (StatusCode::OK, "ready\n".into()),
            Some(what) => (StatusCode::SERVICE_UNAVAILABLE, format!("waiting for {what}\n")),
        }
    }
}

/// For each dependency, why it does not work at this moment, if it does not.
pub type Diagnosis = BTreeMap<&'static str, Option<String>>;

/// One entry of a [`Diagnosis`].
pub fn diagnosis_of<T>(
    subject: &'static str,
    outcome: Result<T, impl ToString>,
) -> (&'static str, Option<String>) {
    (subject, outcome.err().map(|error| error.to_string()))
}

/// A registry whose metrics all start with `wb_`.
pub fn registry() -> Registry {
    Registry::with_prefix("wb")
}

/// Serves `/livez`, `/readyz`, `/metrics`, and at `/dependencies` what `diagnose` says of `program`, until that ends.
/// `key` is where `address` was configured.
pub fn start<P: Send + Sync + 'static, F: Future<Output = Diagnosis> + Send + 'static>(
    key: &str,
    address: SocketAddr,
    mut registry: Registry,
    readiness: Readiness,
    program: Arc<P>,
    diagnose: fn(Arc<P>) -> F,
) -> Result<(), ConfigError> {
    let unusable = Gauge::<i64>::default();
    registry.register(
        "unusable_files",
        "Sets of files that changed and are unusable, so that their old content is still in use",
        unusable.clone(),
    );
    wb_task::register_metrics(&mut registry);
    let registry = Arc::new(registry);
    let metrics = async move || {
        unusable.set(wb_config::unusable_files());
        let mut text = String::new();
        encode(&mut text, &registry).expect("writing to memory succeeds");
        ([(CONTENT_TYPE, "application/openmetrics-text; version=1.0.0; charset=utf-8")], text)
    };
    let routes = Router::new()
        .route("/livez", get(async || "alive\n"))
        .route("/readyz", get(async move || readiness.answer()))
        .route("/dependencies", get(async move || Json(diagnose(program).await)))
        .route("/metrics", get(metrics));
    wb_task::spawn("monitoring", Server::bind(key, address)?.serve(routes, CancellationToken::new()));
    Ok(())
}
