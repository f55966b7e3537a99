//! The operator's metrics.

use std::time::Duration;

use kube::ResourceExt;
use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::family::Family;
use prometheus_client::metrics::gauge::Gauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use wb_crd::{Phase, Purpose, active_key};

use crate::observed::Observed;
use crate::plan::{Plan, relay_state};

type Labels = Vec<(&'static str, String)>;

pub(crate) struct Metrics {
    pub(crate) leader: Gauge,
    pub(crate) clock_skew: Gauge,
    reconciliations: Family<[(&'static str, &'static str); 1], Counter>,
    seconds: Histogram,
    ready: Family<Labels, Gauge>,
    stalled: Family<Labels, Gauge>,
    relayed: Family<Labels, Gauge>,
    overdue: Family<Labels, Gauge>,
    expiry: Family<Labels, Gauge>,
    keys: Family<Labels, Gauge>,
}

impl Metrics {
    pub(crate) fn new(registry: &mut Registry) -> Self {
        let [ready, stalled, relayed, overdue, expiry, keys] = [
            ("backend_ready", "1 while the backend is Ready"),
            ("backend_stalled", "1 while a problem holds the backend up, even before it is Stalled"),
            ("backend_events_relayed", "1 while a backend with events has EventsRelayed"),
            (
                "key_rotation_overdue",
                "1 if a key is compromised, or half of its notice has passed with no successor",
            ),
            ("active_key_expiry_timestamp_seconds", "When the active key's chain expires"),
            ("signing_keys", "SigningKeys, by phase"),
        ]
        .map(|(name, help)| {
            let family = Family::default();
            registry.register(name, help, family.clone());
            family
        });
        let leader = Gauge::default();
        let reconciliations = Family::default();
        let seconds = Histogram::new(exponential_buckets(0.01, 2.0, 10));
        registry.register("operator_leader", "1 in the replica that leads", leader.clone());
        registry.register("reconciliations", "Passes over a backend, by outcome", reconciliations.clone());
        registry.register("reconciliation_seconds", "Time of a pass over a backend", seconds.clone());
        let clock_skew = Gauge::default();
        let help = "How far the leader's clock is ahead of the API server's";
        registry.register("clock_skew_seconds", help, clock_skew.clone());
        Self { leader, clock_skew, reconciliations, seconds, ready, stalled, relayed, overdue, expiry, keys }
    }

    pub(crate) fn count_pass(&self, is_ok: bool, time: Duration) {
        self.reconciliations.get_or_create(&[("outcome", if is_ok { "ok" } else { "error" })]).inc();
        self.seconds.observe(time.as_secs_f64());
    }

    pub(crate) fn describe(&self, seen: &Observed, plan: &Plan) {
        let backend = labels(&seen.backend.namespace().unwrap_or_default(), &seen.backend.name_any());
        self.ready.get_or_create(&backend).set((plan.stalled.is_empty() && plan.progress.is_empty()).into());
        self.stalled.get_or_create(&backend).set((!plan.stalled.is_empty()).into());
        match relay_state(seen) {
            Some((holds, _)) => {
                self.relayed.get_or_create(&backend).set(holds.into());
            }
            None => {
                self.relayed.remove(&backend);
            }
        }
        for purpose in Purpose::all() {
            let labels = with(&backend, "purpose", purpose.name());
            if !purpose.is_used_by(&seen.backend.spec) {
                self.forget_keys(&labels);
                continue;
            }
            self.overdue.get_or_create(&labels).set(plan.overdue.contains(&purpose).into());
            if let Some(end) = active_key(&seen.keys, purpose).and_then(|key| key.status.as_ref()?.not_after)
            {
                self.expiry.get_or_create(&labels).set(end.0.as_second());
            }
            for phase in Phase::ALL {
                let count = seen
                    .keys
                    .iter()
                    .filter(|key| key.spec.purpose == purpose && key.phase() == phase)
                    .count();
                self.keys.get_or_create(&with(&labels, "phase", &format!("{phase:?}"))).set(count as i64);
            }
        }
    }

    /// For a backend that cannot be planned.
    pub(crate) fn describe_invalid(&self, namespace: &str, name: &str) {
        let backend = labels(namespace, name);
        self.ready.get_or_create(&backend).set(0);
        self.stalled.get_or_create(&backend).set(1);
    }

    /// What a standby last saw would soon be untrue.
    pub(crate) fn step_down(&self) {
        self.leader.set(0);
        self.clock_skew.set(0);
        [&self.ready, &self.stalled, &self.relayed, &self.overdue, &self.expiry, &self.keys]
            .into_iter()
            .for_each(Family::clear);
    }

    pub(crate) fn forget(&self, namespace: &str, name: &str) {
        let backend = labels(namespace, name);
        self.ready.remove(&backend);
        self.stalled.remove(&backend);
        self.relayed.remove(&backend);
        for purpose in Purpose::all() {
            self.forget_keys(&with(&backend, "purpose", purpose.name()));
        }
    }

    fn forget_keys(&self, of_purpose: &Labels) {
        self.overdue.remove(of_purpose);
        self.expiry.remove(of_purpose);
        for phase in Phase::ALL {
            self.keys.remove(&with(of_purpose, "phase", &format!("{phase:?}")));
        }
    }
}

/// Prometheus keeps `namespace` for the operator's own.
fn labels(namespace: &str, name: &str) -> Labels {
    vec![("backend_namespace", namespace.into()), ("backend", name.into())]
}

fn with(labels: &Labels, name: &'static str, value: &str) -> Labels {
    labels.iter().cloned().chain([(name, value.into())]).collect()
}
