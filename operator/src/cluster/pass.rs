//! One pass over a backend: observe, plan, execute.

use std::collections::HashMap;
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::ObjectReference;
use kube::Client;
use kube_runtime::events::{self, EventType, Recorder, Reporter};
use wb_crd::{Kind, OPERATOR};

use super::clock::Comparison;
use super::namespace::{Live, WriteError};
use crate::drift::Previews;
use crate::metrics::Metrics;
use crate::observed::{InvalidObject, Namespace, Observed};
use crate::plan::{self, Action, Event, Notice, Verb};

/// For what is not watched: the servers' dependencies, and the kinds that a cluster may lack.
const POLL_INTERVAL: Duration = Duration::from_secs(15);
/// After a write or an error, and while cert-manager has a request.
pub(super) const BUSY_POLL_INTERVAL: Duration = Duration::from_secs(3);

/// What outlives a pass.
pub(super) struct Shared {
    pub(super) client: Client,
    http: reqwest::Client,
    recorder: Recorder,
    /// By the backend's uid.
    previews: Mutex<HashMap<Option<String>, Previews>>,
    pub(super) metrics: Metrics,
}

pub(super) struct Pass<'a> {
    shared: &'a Shared,
    backend: &'a ObjectReference,
    name: &'a str,
    namespace: Live<'a>,
}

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

    /// For a backend that was deleted.
    pub(super) fn forget(&self, backend: &ObjectReference) {
        let namespace = backend.namespace.as_deref().unwrap_or_default();
        self.metrics.forget(namespace, backend.name.as_deref().unwrap_or_default());
        self.previews().remove(&backend.uid);
    }

    fn previews(&self) -> MutexGuard<'_, HashMap<Option<String>, Previews>> {
        self.previews.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<'a> Pass<'a> {
    pub(super) fn new(shared: &'a Shared, backend: &'a ObjectReference) -> Self {
        let namespace = backend.namespace.as_deref().unwrap_or_default();
        Self {
            shared,
            backend,
            name: backend.name.as_deref().unwrap_or_default(),
            namespace: Live { client: &shared.client, http: &shared.http, name: namespace },
        }
    }

    /// Returns how long until the next.
    pub(super) async fn run(&self) -> anyhow::Result<Duration> {
        let now = self.confirmed_time().await?;
        let previews = self.shared.previews().get(&self.backend.uid).cloned().unwrap_or_default();
        match Observed::read(&self.namespace, self.name, previews, now).await {
            Ok(Some(seen)) => self.plan_and_execute(seen).await,
            Ok(None) => Ok(POLL_INTERVAL),
            Err(error) => {
                let Some(invalid) = error.downcast_ref::<InvalidObject>() else { return Err(error) };
                self.report_invalid(invalid, now).await?;
                Ok(POLL_INTERVAL)
            }
        }
    }

    async fn plan_and_execute(&self, mut seen: Observed) -> anyhow::Result<Duration> {
        let mut plan = plan::plan(&seen);
        if !plan.to_preview.is_empty() {
            seen.preview(&self.namespace, &plan.to_preview).await;
            self.shared.previews().insert(self.backend.uid.clone(), seen.previews.answered());
            plan = plan::plan(&seen);
        }
        let awaits_cert_manager = seen.requests.as_ref().is_some_and(|requests| !requests.is_empty());
        let mut is_busy = awaits_cert_manager || !plan.actions.is_empty();
        for action in std::mem::take(&mut plan.actions) {
            if let Err(error) = self.execute(&action).await {
                plan.stalled.push(explain(&error, &action));
            }
        }
        self.shared.metrics.describe(&seen, &plan);
        if let Some(action) = plan::status(&plan, &seen) {
            let was_written = self.execute(&action).await?;
            is_busy |= !was_written;
        }
        let longest = if is_busy { BUSY_POLL_INTERVAL } else { POLL_INTERVAL };
        Ok(plan.look_again.map_or(longest, |due| due.duration_since(seen.now).unsigned_abs().min(longest)))
    }

    async fn report_invalid(&self, invalid: &InvalidObject, now: Timestamp) -> anyhow::Result<()> {
        self.shared.metrics.describe_invalid(self.namespace.name, self.name);
        if let Some(backend) = self.namespace.get(Kind::WalletBackend, self.name).await?
            && let Some(action) = plan::status_of_invalid(&backend, &invalid.to_string(), now)
        {
            self.execute(&action).await?;
        }
        Ok(())
    }

    /// The time, unless the API server has another.
    async fn confirmed_time(&self) -> anyhow::Result<Timestamp> {
        let clocks = Comparison::with_api_server(&self.shared.client).await?;
        self.shared.metrics.clock_skew.set(clocks.skew.as_secs());
        let Some(message) = clocks.disagreement() else { return Ok(clocks.now) };
        self.publish(&Event { is_warning: true, notice: Notice::new("ClockWrong", &message) }, None).await;
        anyhow::bail!(message)
    }

    /// `false` if the object had changed since it was read.
    async fn execute(&self, action: &Action) -> Result<bool, WriteError> {
        let Some(result) = self.namespace.execute(action).await? else { return Ok(false) };
        let &Action { verb, kind, .. } = action;
        if verb == Verb::Apply {
            // A policy may give another result each time, so no dry run could confirm this one.
            let mut previews = self.shared.previews();
            previews.entry(self.backend.uid.clone()).or_default().record(
                kind,
                &action.object,
                &result,
                Some(&result),
            );
        }
        let name = action.name();
        tracing::info!(namespace = self.namespace.name, backend = self.name, ?verb, %kind, name, "wrote");
        let key = (kind == Kind::SigningKey).then(|| ObjectReference {
            kind: Some(kind.to_string()),
            name: Some(name.into()),
            uid: action.object["metadata"]["uid"].as_str().map(Into::into),
            ..self.backend.clone()
        });
        for event in &action.events {
            self.publish(event, key.as_ref()).await;
        }
        Ok(true)
    }

    /// On the backend, and on the key too if that exists by now, so that describing either tells the story.
    async fn publish(&self, Event { is_warning, notice }: &Event, key: Option<&ObjectReference>) {
        // A condition's message may be longer than an Event's.
        let Notice { reason, message } = Notice::new(&notice.reason, &notice.message);
        let event = events::Event {
            type_: if *is_warning { EventType::Warning } else { EventType::Normal },
            reason,
            note: Some(message),
            action: "Reconcile".into(),
            secondary: key.cloned(),
        };
        for regarding in std::iter::once(self.backend).chain(key.filter(|key| key.uid.is_some())) {
            if let Err(error) = self.shared.recorder.publish(&event, regarding).await {
                tracing::warn!(%error, "cannot publish an event");
            }
        }
    }
}

fn explain(error: &WriteError, action: &Action) -> Notice {
    let object = format!("the {} {}", action.kind, action.name());
    match error {
        WriteError::Refused(cause) => {
            Notice::new("ObjectRefused", format!("the API server refuses {object}: {cause}"))
        }
        WriteError::Failed(cause) => {
            Notice::new("WriteFailed", format!("the API server cannot write {object}: {cause}"))
        }
    }
}
