//! Turning the device checks on and off, and the third key.

use serde_json::{Value, json};
use wb_crd::{Kind, Purpose};

use super::world::NAME;
use super::{DAY, Simulation};
use crate::resources::key_annotation;

impl Simulation {
    pub(super) fn turn_devices_on(&mut self) {
        self.world.put_secret("phones", &[("roots.pem", "content")]);
        let roots = json!([{"secret": "phones", "key": "roots.pem"}]);
        self.world
            .change(json!({"devices": {"ios": {"roots": roots, "appIds": ["EXAMPLE123.org.example"]}}}));
    }

    /// The number of the key that new pods get.
    fn pods_key(&self, purpose: Purpose) -> Option<u32> {
        let template = &self.world.api.find(Kind::Deployment, NAME).unwrap()["spec"]["template"];
        let label = template["metadata"]["annotations"][key_annotation(purpose)].as_str()?;
        Some(wb_jobs::numbered(label).unwrap().1)
    }

    fn routed_paths(&self) -> Vec<Value> {
        let rule = &self.world.api.find(Kind::Ingress, NAME).unwrap()["spec"]["rules"][0];
        rule["http"]["paths"].as_array().unwrap().iter().map(|path| path["path"].clone()).collect()
    }
}

#[test]
fn the_third_key_and_its_route_come_with_the_device_checks_and_the_key_rests_without_them() {
    let mut simulation = Simulation::new(0, false, false);
    simulation.world.change(json!({"ingress": {"className": "public"}}));
    simulation.settle();
    assert_eq!((simulation.world.hsm.keys.len(), simulation.pods_key(Purpose::Mdvm)), (2, None));
    assert!(!simulation.routed_paths().contains(&json!("/v1/mdvm")));

    simulation.turn_devices_on();
    simulation.world.change(json!({"mdvm": null, "mdvmKey": {"rotateAfter": "10d"}}));
    simulation.settle();
    assert_eq!(
        (simulation.condition("Ready"), simulation.pods_key(Purpose::Mdvm)),
        ("True Serving".into(), Some(1))
    );
    assert!(simulation.routed_paths().contains(&json!("/v1/mdvm")));

    let outside = json!({"issuers": [{"issuer": "mdvm", "jwksUrl": "https://mdvm.example.org/keys"}]});
    simulation.world.change(json!({"devices": null, "mdvm": outside}));
    simulation.run_until(simulation.world.now + 30 * DAY);
    assert_eq!((simulation.world.hsm.keys.len(), simulation.pods_key(Purpose::Mdvm)), (3, None));
    assert_eq!(simulation.condition("Ready"), "True Serving");

    simulation.turn_devices_on();
    simulation.world.change(json!({"mdvmKey": null}));
    simulation.settle();
    assert_eq!((simulation.world.hsm.keys.len(), simulation.pods_key(Purpose::Mdvm)), (3, Some(1)));
}

#[test]
fn a_third_key_that_waits_for_its_own_ca_holds_up_no_other_key_though_the_outside_mdvm_is_removed() {
    let mut simulation = Simulation::new(0, false, false);
    simulation.settle();
    simulation.turn_devices_on();
    let store =
        json!({"name": "ios-secure-enclave", "keyStorage": ["iso_18045_basic"], "certification": "urn:none"});
    simulation.world.change(json!({"keyStores": [store]}));
    simulation.world.change(json!({"mdvm": null, "mdvmCertificateAuthority": {"secret": "absent"}}));
    simulation.world.compromise(Purpose::Wia);
    simulation.run_until(simulation.world.now + DAY);
    assert_eq!(simulation.condition("Stalled"), "True MissingSecret");
    assert_eq!([Purpose::Wia, Purpose::Mdvm].map(|purpose| simulation.pods_key(purpose)), [Some(2), None]);

    simulation.world.change(json!({"mdvmCertificateAuthority": {"secret": "ca"}}));
    simulation.settle();
    assert_eq!(
        (simulation.condition("Ready"), simulation.pods_key(Purpose::Mdvm)),
        ("True Serving".into(), Some(1))
    );
}

#[test]
fn without_the_device_checks_a_retired_key_is_still_destroyed_and_a_compromised_one_never_returns() {
    let mut simulation = Simulation::new(0, false, false);
    simulation.turn_devices_on();
    simulation.world.change(json!({"mdvmKey": {"destroyAfter": "5d"}}));
    simulation.settle();
    simulation.world.compromise(Purpose::Mdvm);
    simulation.run_until(simulation.world.now + DAY);
    assert_eq!((simulation.world.hsm.keys.len(), simulation.pods_key(Purpose::Mdvm)), (4, Some(2)));

    simulation.world.change(json!({"devices": null}));
    simulation.run_until(simulation.world.now + 10 * DAY);
    assert_eq!(simulation.world.hsm.keys.len(), 3);

    simulation.world.patch(Kind::SigningKey, "wallet-mdvm-2", &json!({"spec": {"compromised": true}}));
    simulation.turn_devices_on();
    simulation.world.change(json!({"mdvmCertificateAuthority": {"secret": "absent"}}));
    simulation.settle();
    assert_eq!(simulation.pods_key(Purpose::Mdvm), None);
}
