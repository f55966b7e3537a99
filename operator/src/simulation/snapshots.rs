//! What the operator makes, on file. A change to a pod's template restarts every backend when the operator is upgraded.

use serde_json::{Value, json};
use wb_config::reference::assert_generated;
use wb_crd::Kind;

use super::{NAME, Simulation};
use crate::resources::deployment::PLACEMENT;
use crate::resources::{self, CHALLENGE_KEYS, CONFIG, SETTINGS};

/// If the configuration file gains a key, older images refuse it.
#[test]
fn what_pods_are_given_stays_the_same() {
    let mut simulation = Simulation::new(0, false, false);
    simulation.world.change(json!({"database": {"connections": 16}}));
    simulation.settle();
    // As an earlier operator left it.
    let unplaced = json!({"spec": {"template": {"metadata": {"annotations": {PLACEMENT: null}}}}});
    simulation.world.patch(Kind::Deployment, NAME, &unplaced);
    simulation.settle();

    let template = &simulation.world.api.find(Kind::Deployment, NAME).unwrap()["spec"]["template"];
    assert_same_yaml("pod-template.yaml", &without_chance(&simulation, &template.to_string()));
    assert_generated("operator/src/simulation/config.toml", &configuration(&simulation));
}

#[test]
fn what_a_spec_with_every_field_gives_stays_the_same() {
    let mut simulation = Simulation::new(0, false, false);
    let files = ["file", "tls.crt", "tls.key"].map(|key| (key, "content"));
    simulation.world.put_secret("files", &files);
    simulation.world.change(serde_saphyr::from_str(include_str!("whole-spec.yaml")).unwrap());
    simulation.settle();

    let mut objects = Vec::new();
    for (kind, name) in resources::fixed_names(NAME) {
        let Some(mut object) = simulation.world.api.find(kind, &name).cloned() else { continue };
        let Value::Object(metadata) = &mut object["metadata"] else { panic!("it has no metadata") };
        metadata.retain(|field, _| ["name", "labels", "annotations"].contains(&field.as_str()));
        if kind == Kind::Deployment {
            // The digest is of names that are random.
            metadata.remove("annotations");
        }
        objects.push(object);
    }
    assert_same_yaml("whole-objects.yaml", &without_chance(&simulation, &json!(objects).to_string()));
    assert_generated("operator/src/simulation/whole-config.toml", &configuration(&simulation));
}

/// The order of an object's members means nothing to Kubernetes.
fn assert_same_yaml(name: &str, json: &str) {
    let wanted: Value = serde_json::from_str(json).unwrap();
    let on_file = std::fs::read_to_string(format!("src/simulation/{name}")).unwrap_or_default();
    if serde_saphyr::from_str::<Value>(&on_file).ok().as_ref() != Some(&wanted) {
        assert_generated(
            &format!("operator/src/simulation/{name}"),
            &serde_saphyr::to_string(&wanted).unwrap(),
        );
    }
}

fn configuration(simulation: &Simulation) -> String {
    let toml = simulation.world.file(annotation(simulation, CONFIG), "config.toml").unwrap();
    without_chance(simulation, &toml)
}

/// With fixed words in place of the names that depend on random keys.
fn without_chance(simulation: &Simulation, text: &str) -> String {
    // An upgrade keeps the settings' Secret as long as its content is the same, which this name stands for.
    let settings = annotation(simulation, SETTINGS);
    let content = &simulation.world.api.find(Kind::Secret, settings).unwrap()["data"];
    let mut text = text
        .replace(settings, &format!("{NAME}-settings-{}", resources::digest(content)))
        .replace(annotation(simulation, CONFIG), "RANDOM")
        .replace(annotation(simulation, CHALLENGE_KEYS), "RANDOM");
    for label in simulation.world.hsm.keys.keys() {
        let (untagged, _) = label.rsplit_once('-').unwrap();
        text = text.replace(label, untagged);
    }
    text
}

fn annotation<'a>(simulation: &'a Simulation, name: &str) -> &'a str {
    let template = &simulation.world.api.find(Kind::Deployment, NAME).unwrap()["spec"]["template"];
    template["metadata"]["annotations"][name].as_str().unwrap()
}
