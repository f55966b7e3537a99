//! The planner: from what was observed to what to do, with no I/O and no clock.
//!
//! It acts only on what it has seen recorded, never on what it decides in the same pass. So its actions may be
//! carried out in any order, twice, or not at all.
//!
//! Each subject is a function from an `Input`, which is all that it may read, to a [`Plan`] of its own and whatever
//! the subjects after it need. Only this file sees them all.

mod certificates;
mod challenge;
mod diagnosis;
mod files;
mod jobs;
mod keys;
mod leftovers;
mod outcome;
mod reachability;
mod relay;
mod settings;
mod status;
mod window;
mod workload;

use kube::ResourceExt;
use wb_crd::Kind;

use self::jobs::Jobs;
pub(crate) use self::outcome::{Action, Event, Notice, Plan, Verb};
pub(crate) use self::relay::state as relay_state;
pub(crate) use self::status::{record as status, record_invalid as status_of_invalid};
use crate::observed::Observed;
use crate::resources::accounts::Accounts;

pub(crate) fn plan(seen: &Observed) -> Plan {
    let Observed { backend, sources, secrets, named, previews, diagnoses, entropy, .. } = seen;
    let now = seen.now;
    let servers = seen.servers();
    let requests = seen.requests.as_deref();
    let jobs = Jobs { backend, all: &seen.jobs, pods: &seen.pods, now };
    let accounts = Accounts { backend, named };

    let (mut plan, window) = window::plan(backend, now);
    let (checking, settings) =
        settings::plan(&settings::Input { backend, sources, secrets, accounts, servers, jobs, now });
    plan.add(checking);
    plan.add(keys::plan(&keys::Input {
        backend,
        keys: &seen.keys,
        settings: settings.usable(),
        sources,
        secrets,
        servers,
        jobs,
        requests,
        window,
        entropy,
        now,
    }));
    let (rotating, challenge) =
        challenge::plan(&challenge::Input { backend, secrets, servers, window, entropy, now });
    plan.add(rotating);
    let (running, config) = workload::plan(&workload::Input {
        backend,
        settings: settings.usable(),
        keys: &seen.keys,
        challenge: challenge.as_ref(),
        identity: settings.identity().unwrap_or(&backend.spec),
        accounts,
        named,
        previews,
        secrets,
        servers,
        diagnoses,
        reported: &plan.stalled,
        now,
    });
    plan.add(running);
    plan.add(reachability::plan(
        &backend.spec,
        named.get(&(Kind::HttpRoute, backend.name_any())),
        sources,
        now,
    ));
    plan.add(leftovers::plan(&leftovers::Input {
        backend,
        awaited: &plan.awaited,
        settings: &settings,
        config: config.as_deref(),
        jobs,
        requests,
        secrets,
        servers,
        relays: seen.relays(),
    }));

    if backend.spec.suspend && !plan.actions.is_empty() {
        plan.actions.clear();
        plan.stalled.insert(0, Notice::new("Suspended", "there is work to do, and spec.suspend is set"));
    }
    plan
}
