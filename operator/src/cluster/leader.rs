//! Leader election by a Lease. It compares no clocks: a lease has run out when it has not changed for its duration.

use std::time::{Duration, Instant};

use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client};
use tokio::time::{sleep, timeout};
use wb_service::monitoring::Readiness;

use crate::Arguments;

const DURATION: Duration = Duration::from_secs(15);
/// The leader gives up well before another may take over.
const RENEW_DEADLINE: Duration = Duration::from_secs(10);
const INTERVAL: Duration = Duration::from_secs(2);

pub(super) struct Election {
    leases: Api<Lease>,
    name: String,
    identity: String,
    /// The lease's last version, and when it was first seen.
    last_change: (Option<String>, Instant),
    /// Until the API server has answered once.
    unready: Option<Readiness>,
}

impl Election {
    pub(super) fn new(client: Client, arguments: &Arguments, readiness: Readiness) -> Self {
        let leases = Api::namespaced(client, &arguments.lease_namespace);
        Self {
            leases,
            name: arguments.lease_name.clone(),
            identity: arguments.identity.clone(),
            last_change: (None, Instant::now()),
            unready: Some(readiness),
        }
    }

    /// Waits until this replica leads. A standby is ready too, or a rolling update could never end.
    pub(super) async fn win(&mut self) {
        loop {
            let outcome = self.claim().await;
            if let Some(readiness) = self.unready.take_if(|_| outcome.is_some()) {
                readiness.set_ready();
            }
            if outcome == Some(true) {
                return;
            }
            sleep(INTERVAL).await;
        }
    }

    /// Returns when this replica can no longer be sure that it leads.
    pub(super) async fn hold(&mut self) {
        loop {
            let renewal = async {
                loop {
                    sleep(INTERVAL).await;
                    if let Some(leads) = self.claim().await {
                        return leads;
                    }
                }
            };
            if timeout(RENEW_DEADLINE, renewal).await != Ok(true) {
                return;
            }
        }
    }

    /// Lets another replica take over at once.
    pub(super) async fn resign(&self) {
        let release = async {
            let mut lease = self.leases.get(&self.name).await?;
            match lease
                .spec
                .get_or_insert_default()
                .holder_identity
                .take_if(|holder| *holder == self.identity)
            {
                Some(_) => self.leases.replace(&self.name, &PostParams::default(), &lease).await,
                None => Ok(lease),
            }
        };
        // If this fails, the lease runs out.
        let _ = timeout(INTERVAL, release).await;
    }

    /// Whether this replica leads, unless the API server did not say.
    async fn claim(&mut self) -> Option<bool> {
        let outcome = timeout(2 * INTERVAL, self.take_or_renew()).await;
        let outcome = outcome
            .map_err(|error| error.to_string())
            .and_then(|outcome| outcome.map_err(|error| wb_text::causes(&error)));
        outcome.inspect_err(|error| tracing::warn!(error, "cannot read or write the lease")).ok()
    }

    async fn take_or_renew(&mut self) -> kube::Result<bool> {
        let now = Some(MicroTime(k8s_openapi::jiff::Timestamp::now()));
        let mine = LeaseSpec {
            holder_identity: Some(self.identity.clone()),
            lease_duration_seconds: Some(DURATION.as_secs() as i32),
            renew_time: now,
            ..LeaseSpec::default()
        };
        let Some(lease) = self.leases.get_opt(&self.name).await? else {
            let lease = Lease {
                metadata: ObjectMeta { name: Some(self.name.clone()), ..<_>::default() },
                spec: Some(mine),
            };
            return self.leases.create(&PostParams::default(), &lease).await.map(|_| true);
        };
        if lease.metadata.resource_version != self.last_change.0 {
            self.last_change = (lease.metadata.resource_version.clone(), Instant::now());
        }
        let holder = lease.spec.as_ref().and_then(|spec| spec.holder_identity.as_ref());
        if holder.is_some_and(|holder| *holder != self.identity) && self.last_change.1.elapsed() < DURATION {
            return Ok(false);
        }
        self.leases
            .replace(&self.name, &PostParams::default(), &Lease { spec: Some(mine), ..lease })
            .await
            .map(|_| true)
    }
}
