//! How the event relays fare. It is a condition of its own, so that the brokers' problems leave `Ready` alone.

use super::diagnosis;
use super::outcome::Notice;
use crate::observed::Observed;

/// Whether events flow, and why or why not. `None` if the backend has none.
pub(crate) fn state(seen: &Observed) -> Option<(bool, Notice)> {
    seen.backend.spec.events.as_ref()?;
    let relays = seen.relays();
    let problems = diagnosis::of_deployment(relays, &seen.diagnoses, seen.now);
    Some(if let Some(problem) = problems.into_iter().next() {
        (false, problem)
    } else if relays.wanted_replicas() == Some(0) {
        (false, Notice::new("NoRelay", "spec.events.replicas is 0, so events pile up"))
    } else if relays.is_available() {
        (true, Notice::new("Relaying", "the relays reach the database and the topic"))
    } else {
        (false, Notice::new("RollingOut", "no relay is ready yet"))
    })
}
