//! The maintenance window, problems that pass, service accounts, and objects that others have touched.

use jiff::SignedDuration;
use serde_json::{Value, json};
use wb_crd::{Kind, Purpose};

use super::world::NAME;
use super::{DAY, Simulation};
use crate::resources::{self, SETTINGS};

fn settled(spec: Value) -> Simulation {
    let mut simulation = Simulation::new(0, false, false);
    simulation.world.change(spec);
    simulation.settle();
    simulation
}

impl Simulation {
    fn object(&self, kind: Kind) -> &Value {
        self.world.api.find(kind, NAME).unwrap()
    }

    fn settings(&self) -> Value {
        self.object(Kind::Deployment)["spec"]["template"]["metadata"]["annotations"][SETTINGS].clone()
    }

    fn wia_key(&self) -> &Value {
        &self.object(Kind::WalletBackend)["status"]["wiaKey"]
    }
}

/// The simulation begins on a Friday morning.
fn on_thursdays(wia_key: Value) -> Simulation {
    let window = json!({"days": ["Thu"], "start": "00:00", "duration": "1d"});
    settled(json!({"maintenanceWindow": window, "wiaKey": wia_key, "challengeKey": {"rotateAfter": "1d"}}))
}

#[test]
fn planned_rotations_and_destruction_wait_for_the_window() {
    let mut simulation =
        on_thursdays(json!({"rotateAfter": "1d", "activationDelay": "2d", "destroyAfter": "2d"}));
    let start = simulation.world.now;
    for (days, keys_in_hsm, active) in [(5, 2, 1), (12, 3, 1), (19, 3, 2)] {
        simulation.run_until(start + days * DAY);
        assert_eq!(*simulation.wia_key(), format!("wallet-wia-{active}"));
        assert_eq!(simulation.world.hsm.keys.len(), keys_in_hsm, "after {days} days");
        let rotated_at =
            simulation.object(Kind::WalletBackend)["status"]["challengeKeyRotatedAt"].as_str().unwrap();
        let day = rotated_at.parse::<jiff::Timestamp>().unwrap().strftime("%a").to_string();
        assert_eq!(day, if days == 5 { "Fri" } else { "Thu" });
    }
    simulation.run_until(start + 21 * DAY);
    assert!(!simulation.world.hsm.keys.contains_key(&simulation.keys()[1].spec.label));
}

#[test]
fn a_compromise_a_request_and_an_expiring_certificate_do_not_wait() {
    let mut simulation = on_thursdays(json!({"destroyAfter": "1s", "certificate": {"duration": "3d"}}));
    let start = simulation.world.now;
    let first = simulation.keys()[1].spec.label.clone();
    simulation.world.compromise(Purpose::Wia);
    simulation.run_until(start + DAY / 24);
    assert_eq!(simulation.wia_key(), "wallet-wia-2");
    assert!(first.contains("/wia/") && !simulation.world.hsm.keys.contains_key(&first));
    simulation.world.annotate(&Purpose::Wia.rotation_annotation(), "now");
    simulation.settle();
    assert_eq!(simulation.wia_key(), "wallet-wia-3");
    simulation.run_until(start + 3 * DAY);
    assert_eq!(simulation.wia_key(), "wallet-wia-4");
}

#[test]
fn a_trouble_that_may_pass_stalls_only_after_five_minutes_under_one_spec() {
    let mut simulation = settled(json!({}));
    for name in ["late", "later"] {
        simulation.world.change(json!({"hsm": {"pin": {"secret": name}}}));
        for (minutes, reconciling, stalled) in [
            (0, "True MissingSecret", "False NoProblem"),
            (4, "True MissingSecret", "False NoProblem"),
            (1, "False Idle", "True MissingSecret"),
            (1, "False Idle", "True MissingSecret"),
        ] {
            simulation.run_until(simulation.world.now + SignedDuration::from_mins(minutes));
            simulation.settle();
            let conditions = ["Ready", "Reconciling", "Stalled"].map(|name| simulation.condition(name));
            assert_eq!(conditions, ["False MissingSecret", reconciling, stalled]);
        }
    }
}

#[test]
fn an_accounts_new_annotations_stay_only_once_they_pass_their_check() {
    let role = |name| json!({"pod": {"serviceAccountAnnotations": {"role": name}}});
    let mut simulation = settled(role("old"));
    let before = simulation.settings();
    simulation.world.hsm.absences = 1;
    simulation.world.change(role("new"));
    for (expected, is_rolled_out) in [("old", false), ("new", true)] {
        simulation.settle();
        assert_eq!(simulation.object(Kind::ServiceAccount)["metadata"]["annotations"]["role"], expected);
        assert_eq!(simulation.settings() != before, is_rolled_out);
        simulation.world.now += DAY;
    }
}

#[test]
fn an_account_that_an_earlier_operator_annotated_restarts_no_pod_and_outlasts_a_bad_change() {
    let role = |name| json!({"pod": {"serviceAccountAnnotations": {"role": name}}});
    let mut simulation = settled(json!({}));
    let before = simulation.settings();
    simulation.world.change(role("old"));
    let backend = serde_json::from_value(simulation.object(Kind::WalletBackend).clone()).unwrap();
    let metadata = resources::annotated(&backend, NAME, [("role".into(), "old".into())].into());
    let account = json!({"apiVersion": "v1", "kind": "ServiceAccount", "metadata": metadata, "automountServiceAccountToken": false});
    let account = crate::drift::stamped(account);
    simulation.world.api.put(Kind::ServiceAccount, account, simulation.world.now);
    for (asked, failures, expected) in [("old", 0, "old"), ("wrong", 1, "old"), ("new", 0, "new")] {
        simulation.world.hsm.absences = failures;
        simulation.world.change(role(asked));
        simulation.settle();
        assert_eq!(simulation.object(Kind::ServiceAccount)["metadata"]["annotations"]["role"], expected);
        assert_eq!(simulation.settings() != before, asked == "new");
    }
}

#[test]
fn the_request_for_an_ingresss_certificate_is_left_alone_though_it_has_our_labels() {
    let mut simulation = settled(json!({}));
    let labels = &simulation.object(Kind::Service)["metadata"]["labels"];
    let metadata = json!({"name": "tls-1", "labels": labels, "ownerReferences": [{"kind": "Certificate"}]});
    let request = json!({"metadata": metadata, "status": {}});
    simulation.world.api.put(Kind::CertificateRequest, request, simulation.world.now);
    simulation.settle();
    assert!(simulation.world.api.find(Kind::CertificateRequest, "tls-1").is_some());
}
