//! When to look at a backend, and one pass over it: observe, plan, execute.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use futures::{StreamExt, TryStreamExt};
use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use kube::api::{DynamicObject, PartialObjectMeta};
use kube::{Api, Client, Resource, ResourceExt};
use kube_runtime::controller::{self, Controller};
use kube_runtime::events::{self, EventType, Recorder, Reporter};
use kube_runtime::reflector::{self, ObjectRef, Store};
use kube_runtime::{WatchStreamExt, watcher};
use wb_crd::{INSTANCE, Kind, MANAGED_BY, OPERATOR, WalletBackend};

use super::clock::Comparison;
use super::namespace::Live;
use crate::drift::Previews;
use crate::metrics::Metrics;
use crate::observed::{self, Observed};
use crate::plan::{self, Action, Finding, Verb};

/// For what is not watched: the servers' dependencies, and the kinds that a cluster may lack.
const POLL: Duration = Duration::from_secs(15);
/// While cert-manager has a request, and after an error.
const SOON: Duration = Duration::from_secs(3);
const DEADLINE: Duration = Duration::from_secs(60);

pub(super) struct Shared {
    client: Client,
    http: reqwest::Client,
    recorder: Recorder,
    /// By the backend's uid.
    previews: Mutex<HashMap<Option<String>, Previews>>,
    pub(super) metrics: Metrics,
}

#[derive(Debug, thiserror::Error)]
#[error("{0:#}")]
struct PassError(anyhow::Error);

impl Shared {
    pub(super) fn new(client: Client, identity: &str, metrics: Metrics) -> anyhow::Result<Self> {
        let recorder = Recorder::new(
            client.clone(),
            Reporter { controller: OPERATOR.into(), instance: Some(identity.into()) },
        );
        let http = reqwest::Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .redirect(reqwest::redirect::Policy::none());
        let http = http
            .connect_timeout(Duration::from_secs(1))
            .timeout(Duration::from_secs(7))
            .pool_max_idle_per_host(0)
            .build()?;
        Ok(Self { client, http, recorder, previews: Mutex::default(), metrics })
    }

    fn previews(&self) -> MutexGuard<'_, HashMap<Option<String>, Previews>> {
        self.previews.lock().unwrap_or_else(PoisonError::into_inner)
    }

    async fn publish(&self, event: &events::Event, regarding: &ObjectReference) {
        if let Err(error) = self.recorder.publish(event, regarding).await {
            tracing::warn!(%error, "cannot publish an event");
        }
    }
}

/// Looks after the backends of one namespace, or of all.
pub(super) async fn run(namespace: Option<&str>, shared: Arc<Shared>) {
    let client = shared.client.clone();
    let api: Api<WalletBackend> =
        namespace.map_or_else(|| Api::all(client.clone()), |name| Api::namespaced(client.clone(), name));
    let (backends, writer) = reflector::store();
    let (mut last_seen, forgetting) = (HashMap::new(), shared.clone());
    let changes = watcher(api, watcher::Config::default()).default_backoff().reflect(writer).try_filter_map(
        move |event| {
            std::future::ready(Ok(match event {
                watcher::Event::Delete(backend) => {
                    forgetting.metrics.forget(&backend.namespace().unwrap_or_default(), &backend.name_any());
                    forgetting.previews().remove(&backend.uid());
                    last_seen.remove(&backend.uid());
                    None
                }
                // Our own writes to the status are no news. An annotation is, though the generation stays.
                watcher::Event::Apply(backend) | watcher::Event::InitApply(backend) => {
                    let state = (backend.metadata.generation, backend.annotations().clone());
                    (last_seen.insert(backend.uid(), state.clone()) != Some(state)).then_some(backend)
                }
                _ => None,
            }))
        },
    );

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
    let retry = |_, _: &PassError, _| controller::Action::requeue(SOON);
    let outcomes = controller.run(reconcile, retry, shared).for_each(async |outcome| match outcome {
        Ok(_) | Err(controller::Error::ObjectNotFound(_)) => {}
        Err(error) => {
            tracing::warn!(error = wb_text::causes(&error), "a pass failed; trying again")
        }
    });
    outcomes.await;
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
    backends: &Store<WalletBackend>,
) -> Vec<ObjectRef<WalletBackend>> {
    let label = |name| object.labels().get(name).cloned();
    let owner = label(INSTANCE).filter(|_| label(MANAGED_BY).is_some_and(|manager| manager == OPERATOR));
    let neighbours = backends.state().into_iter().filter(|backend| backend.namespace() == object.namespace());
    let is_concerned = |backend: &Arc<WalletBackend>| {
        owner == backend.metadata.name
            || observed::sources_of(&backend.spec).contains(&(kind, object.name_any()))
    };
    neighbours.filter(is_concerned).map(|backend| ObjectRef::from_obj(&*backend)).collect()
}

async fn reconcile(
    backend: Arc<WalletBackend>,
    shared: Arc<Shared>,
) -> Result<controller::Action, PassError> {
    let started = Instant::now();
    let outcome =
        tokio::time::timeout(DEADLINE, pass(&backend, &shared)).await.unwrap_or_else(|late| Err(late.into()));
    shared.metrics.count_pass(outcome.is_ok(), started.elapsed());
    outcome.map(controller::Action::requeue).map_err(PassError)
}

/// Returns how long until the next.
async fn pass(backend: &WalletBackend, shared: &Shared) -> anyhow::Result<Duration> {
    let now = confirmed_time(backend, shared).await?;
    let namespace =
        Live { client: &shared.client, http: &shared.http, name: &backend.namespace().unwrap_or_default() };
    let previews = shared.previews().get(&backend.uid()).cloned().unwrap_or_default();
    let Some(mut seen) = Observed::read(&namespace, &backend.name_any(), previews, now).await? else {
        return Ok(POLL);
    };
    let mut plan = plan::plan(&seen);
    if !plan.to_preview.is_empty() {
        seen.preview(&namespace, &plan.to_preview).await;
        shared.previews().insert(backend.uid(), seen.previews.answered());
        plan = plan::plan(&seen);
    }
    let mut is_unsettled = seen.requests.as_ref().is_some_and(|requests| !requests.is_empty());
    for action in std::mem::take(&mut plan.actions) {
        is_unsettled = true;
        if let Err(error) = execute(&namespace, &action, &seen.backend, shared).await {
            let message = format!("the API server refuses the {} {}: {error:#}", action.kind, action.name());
            plan.stalled.push(Finding::new("ObjectRefused", message));
        }
    }
    shared.metrics.describe(&seen, &plan);
    if let Some(action) = plan::status(&plan, &seen) {
        is_unsettled |= !execute(&namespace, &action, &seen.backend, shared).await?;
    }
    let until_due = plan.look_again.map_or(POLL, |due| due.duration_since(seen.now).unsigned_abs());
    Ok(until_due.min(if is_unsettled { SOON } else { POLL }))
}

/// The time, unless the API server has another.
async fn confirmed_time(backend: &WalletBackend, shared: &Shared) -> anyhow::Result<Timestamp> {
    let clocks = Comparison::with_api_server(&shared.client).await?;
    shared.metrics.clock_skew.set(clocks.skew.as_secs());
    let Some(message) = clocks.disagreement() else { return Ok(clocks.now) };
    let event = events::Event {
        type_: EventType::Warning,
        reason: "ClockWrong".into(),
        note: Some(message.clone()),
        action: "Reconcile".into(),
        secondary: None,
    };
    shared.publish(&event, &backend.object_ref(&())).await;
    anyhow::bail!(message)
}

async fn execute(
    namespace: &Live<'_>,
    action: &Action,
    backend: &WalletBackend,
    shared: &Shared,
) -> anyhow::Result<bool> {
    let Some(result) = namespace.execute(action).await? else { return Ok(false) };
    let (verb, kind, name) = (action.verb, action.kind, action.name());
    if verb == Verb::Apply {
        // A policy may give another result each time, so no dry run could confirm this one.
        shared.previews().entry(backend.uid()).or_default().record(
            kind,
            &action.object,
            &result,
            Some(&result),
        );
    }
    tracing::info!(namespace = namespace.name, backend = backend.name_any(), ?verb, %kind, name, "wrote");
    let key = (action.kind == Kind::SigningKey).then(|| ObjectReference {
        kind: Some(action.kind.to_string()),
        name: Some(action.name().into()),
        uid: action.object["metadata"]["uid"].as_str().map(Into::into),
        ..backend.object_ref(&())
    });
    for plan::Event { is_warning, finding } in &action.events {
        let Finding { reason, message } = Finding::new(&finding.reason, &finding.message);
        let type_ = if *is_warning { EventType::Warning } else { EventType::Normal };
        let event = events::Event {
            type_,
            reason,
            note: Some(message),
            action: "Reconcile".into(),
            secondary: key.clone(),
        };
        // On the key too, if it exists by now, so that describing either tells the story.
        for regarding in
            [Some(backend.object_ref(&())), key.clone().filter(|key| key.uid.is_some())].into_iter().flatten()
        {
            shared.publish(&event, &regarding).await;
        }
    }
    Ok(true)
}
