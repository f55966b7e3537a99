//! SigningKeys as an earlier release left them, and as a backup has them.

use serde_json::json;
use wb_crd::{Kind, Phase, Purpose};

use super::world::{Ca, NAME};
use super::{DAY, Simulation};

fn serving() -> Simulation {
    let mut simulation = Simulation::new(0, false, false);
    simulation.settle();
    simulation
}

fn rotate(simulation: &mut Simulation) {
    simulation.world.annotate(&Purpose::Wia.rotation_annotation(), simulation.world.now);
    simulation.settle();
}

fn wia_phases(simulation: &Simulation) -> Vec<(i32, Phase)> {
    let keys = simulation.keys().into_iter().filter(|key| key.spec.purpose == Purpose::Wia);
    keys.map(|key| (key.spec.number, key.phase())).collect()
}

/// Takes from each record what 0.1.0 did not write.
fn as_of_0_1_0(simulation: &mut Simulation) {
    for key in simulation.keys() {
        let patch = json!({"metadata": {"annotations": null}, "spec": {"owner": null}, "status": {"confirmed": null}});
        simulation.world.patch(Kind::SigningKey, key.metadata.name.as_ref().unwrap(), &patch);
    }
}

#[test]
fn an_upgrade_restarts_no_pod_cuts_no_delay_short_and_still_destroys_the_backends_keys() {
    let mut simulation = serving();
    simulation.world.change(json!({"wiaKey": {"activationDelay": "2d", "destroyAfter": "1s"}}));
    rotate(&mut simulation);
    let deployment = simulation.world.api.find(Kind::Deployment, NAME).cloned();
    as_of_0_1_0(&mut simulation);
    simulation.settle();
    assert_eq!(simulation.world.api.find(Kind::Deployment, NAME), deployment.as_ref());
    assert_eq!(wia_phases(&simulation), [(1, Phase::Active), (2, Phase::Staged)]);
    assert!(simulation.keys().iter().all(|key| key.metadata.annotations.as_ref().unwrap().len() == 3));

    simulation.run_until(simulation.world.now + 3 * DAY);
    assert_eq!(wia_phases(&simulation), [(1, Phase::Destroyed), (2, Phase::Active)]);
}

#[test]
fn invariant_9_a_copy_of_an_earlier_releases_records_destroys_nothing() {
    for (namespace, with_status) in [("test", true), ("test", false), ("drill", true)] {
        let mut simulation = serving();
        simulation.run_until(simulation.world.now + DAY);
        as_of_0_1_0(&mut simulation);
        let labels = Vec::from_iter(simulation.world.hsm.keys.keys().cloned());
        simulation.drill(namespace, with_status);
        assert!(labels.iter().all(|label| simulation.world.hsm.keys.contains_key(label)));
    }
}

#[test]
fn a_backend_that_is_made_again_still_owns_the_keys_that_stayed() {
    let mut simulation = serving();
    simulation.world.make_backend_again(true);
    simulation.world.change(json!({"wiaKey": {"destroyAfter": "1s"}}));
    rotate(&mut simulation);
    simulation.run_until(simulation.world.now + DAY);
    assert_eq!(wia_phases(&simulation), [(1, Phase::Destroyed), (2, Phase::Active)]);
}

#[test]
fn a_current_backup_needs_no_new_certificate_and_an_older_one_goes_on_after_the_newest_key() {
    let mut simulation = serving();
    let older = simulation.world.back_up(false);
    rotate(&mut simulation);
    simulation.world.change(json!({"certificateAuthority": {"secret": null, "offline": true}}));
    simulation.restore(&simulation.world.back_up(false), true);
    simulation.settle();
    assert_eq!(simulation.condition("Ready"), "True Serving");
    assert_eq!(wia_phases(&simulation), [(1, Phase::Retired), (2, Phase::Active)]);

    simulation.world.choose(Ca::Secret);
    for (backup, expected) in [(older, 3), (Vec::new(), 4)] {
        simulation.restore(&backup, true);
        simulation.settle();
        assert_eq!(wia_phases(&simulation), [(1, Phase::Retired), (expected, Phase::Active)]);
    }
}

#[test]
fn invariant_9_a_key_that_an_adopted_one_replaced_does_not_come_back_from_a_backup() {
    for loses_pods in [true, false] {
        let mut simulation = serving();
        let backup = simulation.world.back_up(false);
        simulation.world.adopt(Purpose::Wia);
        simulation.settle();
        if !loses_pods {
            simulation.world.change(json!({"wiaKey": {"adopt": null}}));
        }
        simulation.restore(&backup, loses_pods);
        simulation.settle();
        assert_eq!(wia_phases(&simulation), [(1, Phase::Retired), (2, Phase::Active)]);
    }
}

#[test]
fn invariant_9_a_backup_that_is_restored_before_the_hsms_keys_are_is_judged_when_they_are_back() {
    let mut simulation = serving();
    let backup = simulation.world.back_up(false);
    rotate(&mut simulation);
    simulation.world.annotate(&Purpose::Wia.rotation_annotation(), None::<&str>);
    let keys = std::mem::take(&mut simulation.world.hsm.keys);
    simulation.restore(&backup, true);
    simulation.run_until(simulation.world.now + DAY);
    simulation.world.hsm.keys = keys;
    simulation.run_until(simulation.world.now + DAY);
    assert_eq!(wia_phases(&simulation), [(1, Phase::Retired), (3, Phase::Active)]);
}

#[test]
fn invariant_9_a_restored_deployment_with_a_retired_key_is_removed() {
    let mut simulation = serving();
    let deployment = simulation.world.api.find(Kind::Deployment, NAME).unwrap().clone();
    simulation.world.change(json!({"wiaKey": {"activationDelay": "2d"}}));
    rotate(&mut simulation);
    let backup = simulation.world.back_up(true);
    simulation.run_until(simulation.world.now + 3 * DAY);
    rotate(&mut simulation);
    simulation.world.change(json!({"certificateAuthority": {"secret": null, "offline": true}}));
    simulation.restore(&backup, true);
    simulation.world.api.put(Kind::Deployment, deployment, simulation.world.now);
    simulation.settle();
    assert_eq!(simulation.world.api.find(Kind::Deployment, NAME), None);
}

#[test]
fn deleting_the_active_key_s_record_brings_no_new_key_into_service() {
    let mut simulation = serving();
    simulation.world.annotate(&Purpose::Status.rotation_annotation(), simulation.world.now);
    simulation.settle();
    simulation
        .world
        .change(json!({"wiaKey": {"activationDelay": "2d"}, "statusKey": {"activationDelay": "2d"}}));
    simulation.settle();
    let deployment = simulation.world.api.find(Kind::Deployment, NAME).cloned();
    let labels = Vec::from_iter(simulation.world.hsm.keys.keys().cloned());
    for name in ["wallet-wia-1", "wallet-status-2"] {
        simulation.world.api.remove(Kind::SigningKey, name);
    }
    simulation.run_until(simulation.world.now + 3 * DAY);

    assert_eq!(simulation.condition("Ready"), "True Serving");
    assert_eq!(wia_phases(&simulation), [(1, Phase::Active)]);
    assert_eq!(simulation.world.api.find(Kind::Deployment, NAME), deployment.as_ref());
    assert!(simulation.world.hsm.keys.keys().eq(&labels));
}

#[test]
fn a_status_key_replaces_the_backend_s_own_earlier_keys_and_a_copy_s_does_not_replace_the_original_s() {
    for is_copy in [false, true] {
        let mut simulation = serving();
        let first = simulation.keys().into_iter().find(|key| key.spec.purpose == Purpose::Status).unwrap();
        let first = wb_pki::request::key_of(first.status.unwrap().csr.unwrap().as_bytes()).unwrap();
        if is_copy {
            simulation.world.move_to_a_copy("drill", false);
            simulation.excused_until = simulation.world.now + DAY;
            simulation.settle();
        }
        simulation.world.annotate(&Purpose::Status.rotation_annotation(), simulation.world.now);
        simulation.settle();

        let pod = &simulation.world.api.find(Kind::Deployment, NAME).unwrap()["spec"]["template"]["spec"];
        let variable = json!({"name": "WB_REPLACED_KEYS", "value": first.thumbprint()});
        assert_eq!(pod["initContainers"][0]["env"].as_array().unwrap().contains(&variable), !is_copy);
    }
}
