//! Adding a team's own parts of a pod, from `spec.pod`, to a workload of ours.
//!
//! They stay JSON as the team wrote it. Our types would silently drop a misspelt field, which the API server refuses
//! by name, and any field that a later Kubernetes has.

use serde_json::Value;
use wb_crd::Pod;

/// `workload` is a Deployment or a Job. `resources_of` gives those that the team has set for a container of ours.
pub(super) fn add<'a>(workload: &mut Value, pod: &Pod, resources_of: impl Fn(&str) -> Option<&'a Value>) {
    let spec = &mut workload["spec"]["template"]["spec"];
    for field in ["containers", "initContainers"] {
        for container in list(spec, field) {
            // After WB_CONFIG, and before the variables that only the operator may set.
            list(container, "env").splice(1..1, pod.env.clone());
            list(container, "volumeMounts").extend(pod.volume_mounts.clone());
            if let Some(resources) = container["name"].as_str().and_then(&resources_of) {
                container["resources"] = resources.clone();
            }
        }
    }
    let sidecars = pod.sidecars.iter().cloned().map(|mut sidecar| {
        sidecar["restartPolicy"] = "Always".into();
        sidecar
    });
    list(spec, "initContainers").splice(0..0, pod.init_containers.iter().cloned().chain(sidecars));
    list(spec, "volumes").extend(pod.volumes.clone());
    list(spec, "imagePullSecrets").extend(pod.image_pull_secrets.clone());
    list(spec, "tolerations").extend(pod.tolerations.clone());
    if let Some(context) = &pod.security_context {
        spec["securityContext"] = context.clone();
    }
    if let Some(Value::Object(kinds)) = &pod.affinity {
        let mut affinity = spec["affinity"].as_object().cloned().unwrap_or_default();
        affinity.extend(kinds.clone().into_iter().filter(|(_, rules)| !rules.is_null()));
        spec["affinity"] = affinity.into();
    }
}

/// For the servers alone.
pub(super) fn add_spread_constraints(deployment: &mut Value, pod: &Pod) {
    let spec = &mut deployment["spec"]["template"]["spec"];
    list(spec, "topologySpreadConstraints").extend(pod.topology_spread_constraints.clone());
}

/// A member that is a list, which is made if it is missing.
fn list<'a>(object: &'a mut Value, field: &str) -> &'a mut Vec<Value> {
    if !object[field].is_array() {
        object[field] = Value::Array(Vec::new());
    }
    object[field].as_array_mut().expect("it is a list by now")
}
