//! Leader election by a Lease. It compares no clocks: a lease has run out when it has not changed for its duration.

use std::time::{Duration, Instant};

use k8s_openapi::api::coordination::v1::{Lease, LeaseSpec};
use k8s_openapi::apimachinery::pkg::apis::meta::v1::MicroTime;
use kube::api::{ObjectMeta, PostParams};
use kube::{Api, Client};
use tokio::time::{sleep, timeout};
use wb_service::monitoring::Readiness;
use wb_task::{Pacer, Retryable};

use crate::Arguments;

const DURATION: Duration = Duration::from_secs(15);
/// The leader gives up well before another may take over.
const RENEW_DEADLINE: Duration = Duration::from_secs(10);
const RENEW_INTERVAL: Duration = Duration::from_secs(2);

pub(super) struct Election {
    leases: Api<Lease>,
    name: String,
    identity: String,
    /// The lease's last version, and when it was first seen.
    last_change: (Option<String>, Instant),
    /// Until the API server has answered once.
    unready: Option<Readiness>,
    pacer: Pacer,
}

#[derive(Debug, PartialEq, thiserror::Error)]
#[error("{0}")]
struct LeaseError(String);

impl Retryable for LeaseError {
    fn longest_pause(&self) -> Duration {
        RENEW_INTERVAL
    }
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
            pacer: Pacer::new("lease", "cannot read or write the lease"),
        }
    }

    /// Waits until this replica leads. A standby is ready too, or a rolling update could never end.
    pub(super) async fn win(&mut self) {
        loop {
            let leads = self.claim().await;
            if let Some(readiness) = self.unready.take_if(|_| leads.is_ok()) {
                readiness.set_ready();
            }
            if leads == Ok(true) {
                return;
            }
            self.pacer.wait(leads.map(|_| RENEW_INTERVAL)).await;
        }
    }

    /// Returns when this replica can no longer be sure that it leads.
    pub(super) async fn hold(&mut self) {
        while timeout(RENEW_DEADLINE, self.renew()).await == Ok(true) {}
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
        let _ = timeout(RENEW_INTERVAL, release).await;
    }

    /// Tries until the API server says whether this replica still leads.
    async fn renew(&mut self) -> bool {
        self.pacer.succeed();
        sleep(RENEW_INTERVAL).await;
        loop {
            match self.claim().await {
                Ok(leads) => return leads,
                Err(error) => self.pacer.back_off(&error).await,
            }
        }
    }

    /// Whether this replica leads.
    async fn claim(&mut self) -> Result<bool, LeaseError> {
        match timeout(2 * RENEW_INTERVAL, self.take_or_renew()).await {
            Ok(outcome) => outcome.map_err(|error| LeaseError(wb_display::causes(&error))),
            Err(elapsed) => Err(LeaseError(elapsed.to_string())),
        }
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
