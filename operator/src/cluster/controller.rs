//! When to look at a backend.

use std::collections::HashMap;
use std::panic::AssertUnwindSafe;
use std::sync::Arc;
use std::time::{Duration, Instant};

use anyhow::anyhow;
use futures::{FutureExt, StreamExt, TryStreamExt};
use kube::api::{DynamicObject, PartialObjectMeta};
use kube::core::DeserializeGuard;
use kube::{Api, Client, Resource, ResourceExt};
use kube_runtime::controller::{self, Controller};
use kube_runtime::reflector::{self, ObjectRef, Store};
use kube_runtime::{WatchStreamExt, watcher};
use tokio::time::timeout;
use wb_crd::{INSTANCE, Kind, MANAGED_BY, OPERATOR, WalletBackend};

use super::pass::{BUSY_POLL_INTERVAL, Pass, Shared};
use crate::observed;

const PASS_DEADLINE: Duration = Duration::from_secs(60);

/// One that may not fit our types. It would otherwise fail the whole list, and hide every other backend.
type Backend = DeserializeGuard<WalletBackend>;

#[derive(Debug, thiserror::Error)]
#[error("{0:#}")]
struct PassError(anyhow::Error);

/// Looks after the backends of one namespace, or of all.
pub(super) async fn run(namespace: Option<&str>, shared: Arc<Shared>) {
    let client = shared.client.clone();
    let api: Api<Backend> = match namespace {
        Some(name) => Api::namespaced(client.clone(), name),
        None => Api::all(client.clone()),
    };
    let (backends, writer) = reflector::store();
    let events = watcher(api, watcher::Config::default()).default_backoff().reflect(writer);
    let mut changed_backend = news_filter(shared.clone());
    let changes = events.try_filter_map(move |event| std::future::ready(Ok(changed_backend(event))));

    let config = controller::Config::default().debounce(Duration::from_millis(100)).concurrency(8);
    let mut controller = Controller::for_stream(changes, backends.clone()).with_config(config);
    for kind in [
        Kind::ConfigMap,
        Kind::Deployment,
        Kind::Ingress,
        Kind::Job,
        Kind::NetworkPolicy,
        Kind::Pod,
        Kind::PodDisruptionBudget,
        Kind::Secret,
        Kind::Service,
        Kind::ServiceAccount,
        Kind::SigningKey,
    ] {
        let backends = backends.clone();
        let concerned = touched(&client, namespace, kind)
            .flat_map(move |object| futures::stream::iter(concerned(kind, &object, &backends)));
        controller = controller.reconcile_on(concerned);
    }
    let retry = |_, _: &PassError, _| controller::Action::requeue(BUSY_POLL_INTERVAL);
    let outcomes = controller.run(reconcile, retry, shared).for_each(async |outcome| match outcome {
        Ok(_) | Err(controller::Error::ObjectNotFound(_)) => {}
        Err(error) => {
            tracing::warn!(error = wb_display::causes(&error), "a pass failed; trying again")
        }
    });
    outcomes.await;
}

/// Passes on the backends whose spec or annotations have changed. Our own writes to the status are no news.
fn news_filter(shared: Arc<Shared>) -> impl FnMut(watcher::Event<Backend>) -> Option<Backend> {
    let mut last_seen = HashMap::new();
    move |event| match event {
        watcher::Event::Apply(backend) | watcher::Event::InitApply(backend) => {
            let state = (backend.meta().generation, backend.annotations().clone());
            let before = last_seen.insert(backend.uid(), state.clone());
            (before != Some(state)).then_some(backend)
        }
        watcher::Event::Delete(backend) => {
            shared.forget(&backend.object_ref(&()));
            last_seen.remove(&backend.uid());
            None
        }
        watcher::Event::Init | watcher::Event::InitDone => None,
    }
}

/// Only metadata is watched, and none of it is kept.
fn touched(
    client: &Client,
    namespace: Option<&str>,
    kind: Kind,
) -> impl futures::Stream<Item = PartialObjectMeta<DynamicObject>> + use<> {
    let api = match namespace {
        Some(name) => Api::namespaced_with(client.clone(), name, &kind.resource()),
        None => Api::all_with(client.clone(), &kind.resource()),
    };
    let config = match kind {
        Kind::Secret | Kind::ConfigMap => watcher::Config::default().page_size(200),
        _ => watcher::Config::default().labels(&format!("{MANAGED_BY}={OPERATOR}")),
    };
    let report = move |error: watcher::Error| tracing::warn!(%kind, %error, "cannot watch; trying again");
    watcher(api, config)
        .default_backoff()
        .touched_objects()
        .filter_map(move |object| std::future::ready(object.map_err(report).ok()))
}

/// The backends that an object belongs to, or whose spec names it.
fn concerned(
    kind: Kind,
    object: &PartialObjectMeta<DynamicObject>,
    backends: &Store<Backend>,
) -> Vec<ObjectRef<Backend>> {
    let label = |name| object.labels().get(name).cloned();
    let owner = label(INSTANCE).filter(|_| label(MANAGED_BY).is_some_and(|manager| manager == OPERATOR));
    let neighbours = backends.state().into_iter().filter(|backend| backend.namespace() == object.namespace());
    let is_concerned = |backend: &Arc<Backend>| {
        let names_it = |backend: &WalletBackend| {
            observed::sources_of(&backend.spec).contains(&(kind, object.name_any()))
        };
        owner == backend.meta().name || backend.0.as_ref().is_ok_and(names_it)
    };
    neighbours.filter(is_concerned).map(|backend| ObjectRef::from_obj(&*backend)).collect()
}

async fn reconcile(backend: Arc<Backend>, shared: Arc<Shared>) -> Result<controller::Action, PassError> {
    let started = Instant::now();
    let reference = backend.object_ref(&());
    let pass = Pass::new(&shared, &reference);
    // What one backend's objects do to a pass must not end the process, which looks after the others too.
    let outcome = match timeout(PASS_DEADLINE, AssertUnwindSafe(pass.run()).catch_unwind()).await {
        Ok(Ok(outcome)) => outcome,
        Ok(Err(_)) => Err(anyhow!("the pass has panicked")),
        Err(elapsed) => Err(elapsed.into()),
    };
    shared.metrics.count_pass(outcome.is_ok(), started.elapsed());
    outcome.map(controller::Action::requeue).map_err(PassError)
}
