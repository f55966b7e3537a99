//! What becomes of custom resources: they are lost, copied and rolled back.

use serde_json::{Value, json};
use wb_crd::{Kind, MANAGED_BY};

use super::api_server::{ApiServer, name_of};
use super::world::{NAME, World};

impl World {
    /// Some tools keep the status, and none the uids.
    pub(super) fn back_up(&self, with_status: bool) -> Vec<Value> {
        let mut keys = self.api.all(Kind::SigningKey);
        for key in &mut keys {
            key.as_object_mut().unwrap().retain(|name, _| with_status || name != "status");
        }
        keys
    }

    /// Puts these in place of the SigningKeys that there are.
    pub(super) fn restore_keys(&mut self, backup: &[Value]) {
        self.remove_all(Kind::SigningKey);
        for key in backup {
            self.api.put(Kind::SigningKey, key.clone(), self.now);
        }
    }

    /// The WalletBackend comes back from Git, with a new uid. With `collects`, what it owned is gone.
    pub(super) fn make_backend_again(&mut self, collects: bool) {
        let mut backend = self.api.find(Kind::WalletBackend, NAME).unwrap().clone();
        backend.as_object_mut().unwrap().remove("status");
        self.api.remove(Kind::WalletBackend, NAME);
        self.api.put(Kind::WalletBackend, backend, self.now);
        for kind in [Kind::Deployment, Kind::Job, Kind::Pod, Kind::Secret, Kind::CertificateRequest] {
            collects.then(|| self.remove_all(kind));
        }
    }

    /// Goes on in a new cluster with copies of all that people made and of the keys. Returns the one that it leaves.
    pub(super) fn move_to_a_copy(&mut self, namespace: &str, with_status: bool) -> ApiServer {
        let keys = self.back_up(with_status);
        let mut copy = self.api.another();
        let made = [Kind::WalletBackend, Kind::Secret].into_iter().flat_map(|kind| {
            self.api
                .all(kind)
                .into_iter()
                .filter(|object| !is_operators(object))
                .map(move |object| (kind, object))
        });
        for (kind, mut object) in made.chain(keys.into_iter().map(|key| (Kind::SigningKey, key))) {
            object["metadata"]["namespace"] = json!(namespace);
            copy.put(kind, object, self.now);
        }
        std::mem::replace(&mut self.api, copy)
    }

    fn remove_all(&mut self, kind: Kind) {
        for object in self.api.all(kind).iter().filter(|object| is_operators(object)) {
            self.api.remove(kind, name_of(object));
        }
    }
}

fn is_operators(object: &Value) -> bool {
    object["metadata"]["labels"][MANAGED_BY].is_string()
}
