//! Whether planned work may be done now.

use jiff::Timestamp;
use wb_crd::WalletBackend;

use super::outcome::{Notice, Plan};

#[derive(Clone, Copy)]
pub(super) enum Window {
    /// It is open from then on, which may be past.
    From(Timestamp),
    /// It cannot be understood, so it stays closed.
    Invalid,
}

pub(super) fn plan(backend: &WalletBackend, now: Timestamp) -> (Plan, Window) {
    let mut plan = Plan::new(now);
    let opening = backend.spec.maintenance_window.as_ref().map_or(Ok(now), |window| window.opening(now));
    let window = opening.map(Window::From).unwrap_or_else(|error| {
        plan.stalled.push(Notice::new("InvalidSpec", format!("spec.maintenanceWindow.timeZone: {error}")));
        Window::Invalid
    });
    (plan, window)
}

impl Window {
    /// While it is closed: what planned work waits for, in words. `plan` learns when to look again.
    pub(super) fn wait_reason(self, plan: &mut Plan) -> Option<String> {
        match self {
            Self::From(opening) => {
                (!plan.is_due(opening)).then(|| format!("the maintenance window at {opening}"))
            }
            Self::Invalid => Some("a maintenance window that is valid".into()),
        }
    }
}
