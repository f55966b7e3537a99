//! Objects that the API server takes, though no operator would write them so.

use serde_json::json;
use wb_crd::{Kind, Purpose};

use super::{DAY, NAME, Simulation};

const FAR: &str = "9999-12-01T00:00:00Z";

#[test]
fn a_time_in_the_year_9999_stops_no_backend() {
    let policy = json!({"destroyAfter": "90d", "activationDelay": "40d", "renewBefore": "50d"});
    let failure = json!({"count": 1, "at": "9999-12-30T21:59:59Z", "reason": "KeyJobFailed", "message": ""});
    let challenge = json!({"metadata": {"annotations": {"walletbackend.dev/rotated-at": FAR}}});
    for (kind, name, patch) in [
        (Kind::SigningKey, "wallet-status-1", json!({"spec": {"activatedAt": FAR}})),
        (Kind::SigningKey, "wallet-wia-1", json!({"spec": {"retiredAt": FAR}})),
        (Kind::SigningKey, "wallet-wia-3", json!({"status": {"since": FAR}})),
        (Kind::SigningKey, "wallet-wia-3", json!({"status": {"csr": null, "failure": failure}})),
        (Kind::Secret, "wallet-challenge", challenge),
    ] {
        // The first WIA key is retired, the second is active, and the third is staged.
        let mut simulation = Simulation::new(0, false, false);
        simulation.settle();
        simulation.world.annotate(&Purpose::Wia.rotation_annotation(), "second");
        simulation.settle();
        simulation.world.change(json!({"wiaKey": policy}));
        simulation.world.annotate(&Purpose::Wia.rotation_annotation(), "third");
        simulation.settle();

        simulation.world.patch(kind, name, &patch);
        simulation.world.change(json!({"replicas": 3}));
        simulation.run_until(simulation.world.now + DAY);
        assert_eq!(simulation.condition("Ready"), "True Serving", "{patch}");
        assert_eq!(simulation.world.api.find(Kind::Deployment, NAME).unwrap()["spec"]["replicas"], 3);
    }
}
