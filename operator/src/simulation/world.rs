//! What surrounds the operator: Kubernetes' controllers, an HSM, three kinds of CA, and people.

use std::collections::BTreeSet;

use base64::prelude::*;
use jiff::Timestamp;
use rcgen::{
    BasicConstraints, CertificateParams, CertificateSigningRequestParams, CertifiedIssuer, DnType, IsCa,
    KeyPair, PublicKeyData,
};
use serde_json::{Value, json};
use wb_crd::{Kind, Purpose};
use wb_pki::Chain;

use super::DAY;
use super::api_server::{ApiServer, name_of};
use super::hsm::{Hsm, PIN, new_key};
use crate::resources::{CONFIG, SETTINGS, key_annotation};

pub(super) const NAME: &str = "wallet";

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Ca {
    Secret,
    CertManager,
    Offline,
}

pub(super) struct World {
    pub(super) api: ApiServer,
    pub(super) now: Timestamp,
    pub(super) hsm: Hsm,
    /// 0 is the real one, and each drill has another.
    pub(super) cluster: u32,
    /// The labels of the keys that the real backend has signed with and retired.
    retired: BTreeSet<String>,
    /// Whether Jobs' pods are gone before the operator reads them, and whether a Job still has their exit code.
    pub(super) loses_pods: Option<bool>,
    /// Each root with its end. The last one signs.
    roots: Vec<(CertifiedIssuer<'static, KeyPair>, Timestamp)>,
    ca: Ca,
    ca_broken_until: Timestamp,
    ca_denies: bool,
}

impl World {
    pub(super) fn new() -> Self {
        let now = Timestamp::constant(1_800_000_000, 0);
        let mut world = Self {
            api: ApiServer::default(),
            now,
            hsm: Hsm::default(),
            cluster: 0,
            retired: BTreeSet::new(),
            loses_pods: None,
            roots: Vec::new(),
            ca: Ca::Secret,
            ca_broken_until: now,
            ca_denies: false,
        };
        let spec = json!({
            "image": "wallet-backend:1",
            "provider": {
                "issuer": "https://example.org", "clientId": "client",
                "walletName": "Wallet", "walletVersion": "1", "walletCertification": "none",
            },
            "api": {"publicUrl": "https://example.org"},
            "mdvm": {"issuers": [{"issuer": "mdvm", "jwksUrl": "https://mdvm.example.org/keys"}]},
            "database": {"url": "postgres://wallet@database/wallet", "dangerouslyAllowPlaintext": true},
            "hsm": {"module": "/opt/hsm/module.so", "tokenLabel": "wallet", "pin": {"secret": "hsm", "key": "pin"}},
            "status": {"publicUrl": "https://example.org/status"},
            "bucket": {"url": "s3://lists"},
            "challengeKey": {"rotateAfter": "200d"},
        });
        let backend = json!({
            "apiVersion": "walletbackend.dev/v1alpha1", "kind": "WalletBackend",
            "metadata": {"name": NAME, "namespace": "test"}, "spec": spec,
        });
        world.api.put(Kind::WalletBackend, backend, now);
        world.choose(Ca::Secret);
        world.set_pin(PIN);
        world.renew_root();
        world
    }

    /// Lets each controller take one step, and tells whether any had one to take.
    pub(super) fn tick(&mut self) -> bool {
        let keys = self.api.all(Kind::SigningKey).into_iter().filter(|_| self.cluster == 0);
        let retired =
            keys.filter(|key| key["spec"]["retiredAt"].is_string() && key["spec"]["activatedAt"].is_string());
        self.retired.extend(retired.map(|key| key["spec"]["label"].as_str().unwrap().to_owned()));
        self.renew_root() | self.run_jobs() | self.roll_pods() | self.certify()
    }

    /// When the world next changes by itself.
    pub(super) fn next_event(&self) -> Timestamp {
        let awaited = self.api.all(Kind::SigningKey).into_iter().filter_map(|key| offline_answer_due(&key));
        awaited
            .chain([self.root_renewal(), self.ca_broken_until])
            .filter(|&time| time > self.now)
            .min()
            .unwrap_or(Timestamp::MAX)
    }

    /// The chains of the pods, if there are any. Each pod's keys must be in the HSM.
    pub(super) fn serving_chains(&self) -> Option<Vec<Chain>> {
        let pods = self.server_pods();
        let chains = pods.iter().flat_map(|pod| {
            purposes_of(&pod["metadata"])
                .map(|purpose| self.chain(&pod["metadata"], purpose).expect("a running pod lost its key"))
        });
        Some(chains.collect()).filter(|_| !pods.is_empty())
    }

    /// Those that the spec uses.
    pub(super) fn purposes(&self) -> Vec<Purpose> {
        let spec = &self.api.find(Kind::WalletBackend, NAME).unwrap()["spec"];
        Purpose::used_by(&serde_json::from_value(spec.clone()).unwrap()).collect()
    }

    pub(super) fn file(&self, secret: &str, key: &str) -> Option<String> {
        String::from_utf8(
            BASE64_STANDARD.decode(self.api.find(Kind::Secret, secret)?["data"][key].as_str()?).ok()?,
        )
        .ok()
    }

    pub(super) fn change(&mut self, spec: Value) {
        self.patch(Kind::WalletBackend, NAME, &json!({"spec": spec}));
    }

    pub(super) fn annotate(&mut self, name: &str, value: impl serde::Serialize) {
        self.patch(Kind::WalletBackend, NAME, &json!({"metadata": {"annotations": {name: value}}}));
    }

    pub(super) fn choose(&mut self, ca: Ca) {
        self.ca = ca;
        self.change(json!({"certificateAuthority": {
            "secret": (ca == Ca::Secret).then_some("ca"),
            "certManager": (ca == Ca::CertManager).then(|| json!({"name": "issuer"})),
            "offline": ca == Ca::Offline,
            "trustAnchor": {"secret": "ca", "key": "roots"},
        }}));
    }

    pub(super) fn break_ca(&mut self, until: Timestamp, denies: bool) {
        self.ca_broken_until = until;
        self.ca_denies = denies;
    }

    pub(super) fn set_pin(&mut self, pin: &str) {
        self.put_secret("hsm", &[("pin", pin)]);
    }

    pub(super) fn adopt(&mut self, purpose: Purpose) {
        let label = format!("ceremony at {}", self.now);
        self.hsm.keys.insert(label.clone(), new_key());
        self.change(json!({purpose.field(): {"adopt": label}}));
    }

    pub(super) fn compromise(&mut self, purpose: Purpose) {
        let name = self.api.find(Kind::WalletBackend, NAME).unwrap()["status"][purpose.field()].clone();
        self.patch(Kind::SigningKey, name.as_str().unwrap(), &json!({"spec": {"compromised": true}}));
    }

    fn run_jobs(&mut self) -> bool {
        let waiting: Vec<_> = self
            .api
            .all(Kind::Job)
            .into_iter()
            .filter(|job| self.api.find(Kind::Pod, name_of(job)).is_none() && job["status"].is_null())
            .collect();
        for job in &waiting {
            let mut metadata = job["spec"]["template"]["metadata"].clone();
            let (code, message) =
                self.wbctl(&metadata, &job["spec"]["template"]["spec"]["containers"][0]["command"]);
            if let Some(keeps_code) = self.loses_pods {
                let message =
                    if keeps_code { format!("failed with exit code {code} matching") } else { String::new() };
                let condition = json!({"type": if code == 0 { "Complete" } else { "Failed" }, "status": "True", "message": message});
                self.patch(Kind::Job, name_of(job), &json!({"status": {"conditions": [condition]}}));
                continue;
            }
            metadata["name"] = name_of(job).into();
            metadata["ownerReferences"] = json!([
                {"apiVersion": "batch/v1", "kind": "Job", "name": name_of(job), "uid": job["metadata"]["uid"]}
            ]);
            let state = json!({"terminated": {"exitCode": code, "message": message}});
            let status = json!({"containerStatuses": [{"name": "wbctl", "state": state}]});
            self.api.put(Kind::Pod, json!({"metadata": metadata, "status": status}), self.now);
        }
        !waiting.is_empty()
    }

    fn wbctl(&mut self, pod: &Value, command: &Value) -> (u8, String) {
        let words: Vec<_> = command.as_array().unwrap().iter().map(|word| word.as_str().unwrap()).collect();
        let Some(pin) = self.file(pod["annotations"][SETTINGS].as_str().unwrap(), "secrets_hsm-pin") else {
            return (1, "no volume".into());
        };
        self.hsm.wbctl(self.cluster, pin, &words)
    }

    /// A new pod first, if it can start, and only then one less of the old.
    fn roll_pods(&mut self) -> bool {
        let Some(deployment) = self.api.find(Kind::Deployment, NAME).cloned() else { return false };
        let wanted = deployment["spec"]["replicas"].as_u64().unwrap() as usize;
        let mut metadata = deployment["spec"]["template"]["metadata"].clone();
        let pods = self.server_pods();
        let is_current = |pod: &&Value| pod["metadata"]["annotations"] == metadata["annotations"];
        let current = pods.iter().filter(is_current).count();
        let status = json!({
            "observedGeneration": deployment["metadata"]["generation"],
            "replicas": pods.len(), "availableReplicas": pods.len(), "updatedReplicas": current,
        });
        if status != deployment["status"] {
            self.patch(Kind::Deployment, NAME, &json!({"status": status}));
        } else if pods.len() > wanted {
            self.api.remove(Kind::Pod, name_of(pods.iter().min_by_key(is_current).unwrap()));
        } else if current < wanted
            && purposes_of(&metadata).all(|purpose| self.chain(&metadata, purpose).is_some())
        {
            for label in purposes_of(&metadata)
                .map(|purpose| metadata["annotations"][key_annotation(purpose)].as_str().unwrap())
            {
                assert!(!self.retired.contains(label), "{label} was retired, and signs again");
            }
            metadata["name"] = format!("{NAME}-{}", self.now.as_second()).into();
            // A running pod keeps what it has read, whatever becomes of the Secret.
            metadata["labels"]["chains"] = purposes_of(&metadata)
                .map(|purpose| self.pem(&metadata, purpose).unwrap())
                .collect::<Vec<_>>()
                .join("|")
                .into();
            self.api.put(Kind::Pod, json!({"metadata": metadata}), self.now);
        } else {
            return false;
        }
        true
    }

    fn certify(&mut self) -> bool {
        let is_broken = self.now < self.ca_broken_until;
        let mut has_acted = false;
        for request in
            self.api.all(Kind::CertificateRequest).iter().filter(|request| request["status"].is_null())
        {
            let csr = String::from_utf8(
                BASE64_STANDARD.decode(request["spec"]["request"].as_str().unwrap()).unwrap(),
            )
            .unwrap();
            let status = match (is_broken, self.ca_denies) {
                (false, _) => {
                    json!({"conditions": [{"type": "Ready", "status": "True"}], "certificate": self.sign(&csr)})
                }
                (true, true) => {
                    json!({"conditions": [{"type": "Denied", "status": "True", "message": "no"}]})
                }
                (true, false) => continue,
            };
            self.patch(Kind::CertificateRequest, name_of(request), &json!({"status": status}));
            has_acted = true;
        }
        for key in self
            .api
            .all(Kind::SigningKey)
            .iter()
            .filter(|_| self.ca == Ca::Offline && !is_broken)
            .collect::<Vec<_>>()
        {
            let root = json!(self.roots.len().to_string());
            if offline_answer_due(key).is_some_and(|due| due <= self.now)
                && key["metadata"]["annotations"]["signed-by"] != root
            {
                let chain = self.sign(key["status"]["csr"].as_str().unwrap());
                let patch =
                    json!({"spec": {"certificate": chain}, "metadata": {"annotations": {"signed-by": root}}});
                self.patch(Kind::SigningKey, name_of(key), &patch);
                has_acted = true;
            }
        }
        has_acted
    }

    /// As cert-manager's CA issuer does, it lets the leaf outlive the root.
    fn sign(&self, csr: &str) -> String {
        let mut request = CertificateSigningRequestParams::from_pem(csr).unwrap();
        request.params.not_before = date(self.now);
        request.params.not_after = date(self.now + 200 * DAY);
        BASE64_STANDARD.encode(request.signed_by(&self.roots[self.roots.len() - 1].0).unwrap().pem())
    }

    /// People replace the root only when less than the notice is left.
    fn root_renewal(&self) -> Timestamp {
        self.roots.last().map_or(self.now, |(_, end)| *end - 25 * DAY)
    }

    fn renew_root(&mut self) -> bool {
        if self.now < self.root_renewal() {
            return false;
        }
        let mut parameters = CertificateParams::default();
        let key = new_key();
        let end = self.now + 1100 * DAY;
        parameters.distinguished_name.push(DnType::CommonName, format!("root {}", self.roots.len()));
        parameters.is_ca = IsCa::Ca(BasicConstraints::Unconstrained);
        parameters.not_after = date(end);
        let private = key.serialize_pem();
        self.roots.push((CertifiedIssuer::self_signed(parameters, key).unwrap(), end));
        let all: Vec<_> = self.roots.iter().map(|(root, _)| root.pem()).collect();
        self.put_secret(
            "ca",
            &[("tls.crt", &all[all.len() - 1]), ("tls.key", &private), ("roots", &all.concat())],
        );
        true
    }

    fn server_pods(&self) -> Vec<Value> {
        self.api
            .all(Kind::Pod)
            .into_iter()
            .filter(|pod| pod["metadata"]["annotations"][CONFIG].is_string())
            .collect()
    }

    fn pem(&self, pod: &Value, purpose: Purpose) -> Option<String> {
        match pod["labels"]["chains"].as_str() {
            Some(chains) => chains.split('|').nth(purpose as usize).map(Into::into),
            None => self.file(pod["annotations"][CONFIG].as_str()?, &format!("{}.crt", purpose.name())),
        }
    }

    /// A pod's chain, if the HSM has its key.
    fn chain(&self, pod: &Value, purpose: Purpose) -> Option<Chain> {
        let key = self.hsm.keys.get(pod["annotations"][key_annotation(purpose)].as_str()?)?;
        Chain::read(&mut wb_pki::File::new(self.pem(pod, purpose)?), self.now)
            .ok()
            .filter(|chain| chain.key().point() == key.der_bytes())
    }

    pub(super) fn put_secret(&mut self, name: &str, files: &[(&str, &str)]) {
        let data: Value = files.iter().map(|&(key, text)| (key, BASE64_STANDARD.encode(text))).collect();
        self.api.put(Kind::Secret, json!({"metadata": {"name": name}, "data": data}), self.now);
    }

    pub(super) fn patch(&mut self, kind: Kind, name: &str, patch: &Value) {
        fn merge(object: &mut Value, patch: &Value) {
            match patch.as_object() {
                Some(members) => members.iter().for_each(|(name, value)| merge(&mut object[name], value)),
                None => *object = patch.clone(),
            }
        }
        let mut object = self.api.find(kind, name).unwrap().clone();
        merge(&mut object, patch);
        self.api.put(kind, wb_crd::to_json(&object), self.now);
    }
}

/// An offline CA takes two days.
fn offline_answer_due(key: &Value) -> Option<Timestamp> {
    let since = key["status"]["since"]
        .as_str()
        .filter(|_| key["status"]["phase"] == "AwaitingCertificate" && key["spec"]["activatedAt"].is_null());
    Some(since?.parse::<Timestamp>().ok()? + 2 * DAY)
}

fn date(time: Timestamp) -> time::OffsetDateTime {
    time::OffsetDateTime::from_unix_timestamp(time.as_second()).unwrap()
}

/// Those for which a pod with this metadata has a key.
fn purposes_of(pod: &Value) -> impl Iterator<Item = Purpose> {
    Purpose::all().filter(|&purpose| pod["annotations"][key_annotation(purpose)].is_string())
}
