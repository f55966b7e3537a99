//! How often Jobs try a wrong PIN.

use serde_json::json;
use wb_crd::{Purpose, RETRY_PIN};

use super::hsm::PIN;
use super::{DAY, Simulation};

const LOGIN_FAILED: (u8, &str) = (6, "no login");

/// Once the backend serves, its Secret is given the PIN "wrong".
fn with_a_wrong_pin(prepare: impl FnOnce(&mut Simulation)) -> Simulation {
    let mut simulation = Simulation::new(0, true, false);
    simulation.settle();
    prepare(&mut simulation);
    simulation.world.set_pin("wrong");
    simulation.settle();
    simulation.world.change(json!({"provider": {"walletVersion": "2"}}));
    simulation.run_until(simulation.world.now + 3 * DAY);
    simulation
}

fn standing(simulation: &Simulation) -> (String, u32) {
    (simulation.condition("Stalled"), simulation.world.hsm.refused_pins["wrong"])
}

#[test]
fn invariant_7_a_wrong_pin_is_tried_once_and_holds_up_no_rotation() {
    let mut simulation = with_a_wrong_pin(|_| {});
    simulation.run_until(simulation.world.now + 400 * DAY);
    assert_eq!(standing(&simulation), ("True PinRefused".into(), 1));
    simulation.world.set_pin(PIN);
    simulation.settle();
    assert_eq!(simulation.condition("Ready"), "True Serving");
}

#[test]
fn invariant_7_only_a_new_value_of_the_annotation_allows_another_try() {
    let mut simulation = with_a_wrong_pin(|simulation| simulation.world.annotate(RETRY_PIN, "in Git"));
    for (value, tries) in [(Some("a"), 2), (None, 2), (Some("a"), 2), (Some("in Git"), 2), (Some("b"), 3)] {
        simulation.world.annotate(RETRY_PIN, value);
        simulation.settle();
        simulation.world.change(json!({"provider": {"walletVersion": simulation.world.now}}));
        simulation.settle();
        assert_eq!(standing(&simulation), ("True PinRefused".into(), tries), "{value:?}");
    }
}

#[test]
fn invariant_7_a_job_whose_pod_is_lost_is_not_repeated_with_a_pin_that_never_worked() {
    for keeps_code in [true, false] {
        let simulation = with_a_wrong_pin(|simulation| simulation.world.loses_pods = Some(keeps_code));
        assert_eq!(standing(&simulation), ("True PinRefused".into(), 1));
    }
}

#[test]
fn invariant_7_a_wrong_pin_that_the_hsm_does_not_call_wrong_is_tried_twice() {
    let simulation = with_a_wrong_pin(|simulation| simulation.world.hsm.vague_answer = Some(LOGIN_FAILED));
    assert_eq!(standing(&simulation), ("True PinRefused".into(), 2));
}

#[test]
fn invariant_7_an_outage_between_two_tries_does_not_erase_the_first() {
    let mut simulation =
        with_a_wrong_pin(|simulation| simulation.world.hsm.vague_answer = Some(LOGIN_FAILED));
    simulation.world.hsm.absences = 3;
    simulation.world.annotate(RETRY_PIN, "again");
    simulation.run_until(simulation.world.now + 3 * DAY);
    assert_eq!(standing(&simulation), ("True PinRefused".into(), 3));
}

#[test]
fn a_passing_failure_of_a_key_jobs_login_holds_up_no_rotation_while_a_new_pin_is_barred() {
    let mut simulation = with_a_wrong_pin(|_| {});
    simulation.world.hsm.hiccups = 1;
    simulation.world.compromise(Purpose::Wia);
    simulation.run_until(simulation.world.now + DAY);
    assert!(simulation.keys().iter().any(|key| key.spec.compromised && key.spec.retired_at.is_some()));
    assert_eq!(standing(&simulation), ("True PinRefused".into(), 1));
}

#[test]
fn the_name_of_the_settings_cannot_be_worked_out_from_a_guess_at_the_pin() {
    let names = [0, 1].map(|seed| {
        let mut simulation = Simulation::new(seed, false, false);
        simulation.settle();
        // The same people's files each time. Only what the operator keeps secret differs.
        let deployment = simulation.world.api.find(wb_crd::Kind::Deployment, super::NAME).unwrap();
        deployment["spec"]["template"]["metadata"]["annotations"][crate::resources::SETTINGS].clone()
    });
    assert!(names[0].is_string() && names[0] != names[1]);
}

#[test]
fn invariant_7_the_budget_does_not_depend_on_how_an_image_words_a_failed_login() {
    let old_image = (1, "the login to the HSM failed (CKR_GENERAL_ERROR)");
    for answer in [old_image, (6, "in other words")] {
        let simulation = with_a_wrong_pin(|simulation| simulation.world.hsm.vague_answer = Some(answer));
        assert_eq!(standing(&simulation), ("True PinRefused".into(), 2), "{answer:?}");
    }
}
