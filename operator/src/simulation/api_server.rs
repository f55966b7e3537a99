//! As much of an API server as the planner relies on: uids, versions, generations and their preconditions.

use std::collections::BTreeMap;
use std::rc::Rc;

use jiff::Timestamp;
use k8s_openapi::api::core::v1::Pod;
use serde_json::Value;
use wb_crd::{Kind, MANAGED_BY};

use crate::observed::Namespace;
use crate::plan::{Action, Verb};

#[derive(Clone, Default)]
pub(super) struct ApiServer {
    objects: BTreeMap<(Kind, String), Rc<Value>>,
    version: u64,
}

impl ApiServer {
    pub(super) fn find(&self, kind: Kind, name: &str) -> Option<&Value> {
        self.objects.get(&(kind, name.into())).map(|object| &**object)
    }

    pub(super) fn all(&self, kind: Kind) -> Vec<Value> {
        self.objects
            .iter()
            .filter(|((own, _), _)| *own == kind)
            .map(|(_, object)| (**object).clone())
            .collect()
    }

    /// Another cluster, which is empty and shares no uid with this one.
    pub(super) fn another(&self) -> Self {
        Self { objects: BTreeMap::new(), version: self.version + (1 << 40) }
    }

    pub(super) fn count(&self) -> usize {
        self.objects.len()
    }

    pub(super) fn names(&self) -> Vec<&(Kind, String)> {
        self.objects.keys().collect()
    }

    /// Stores an object with no precondition.
    pub(super) fn put(&mut self, kind: Kind, mut object: Value, now: Timestamp) {
        self.version += 1;
        let name = name_of(&object).to_owned();
        let old = self.find(kind, &name);
        let generation = old.map_or(1, |old| {
            old["metadata"]["generation"].as_u64().unwrap() + u64::from(old["spec"] != object["spec"])
        });
        let metadata = &mut object["metadata"];
        metadata["uid"] =
            old.map_or(format!("uid-{}", self.version).into(), |old| old["metadata"]["uid"].clone());
        metadata["creationTimestamp"] =
            old.map_or(now.to_string().into(), |old| old["metadata"]["creationTimestamp"].clone());
        metadata["resourceVersion"] = self.version.to_string().into();
        metadata["generation"] = generation.into();
        self.objects.insert((kind, name), object.into());
    }

    pub(super) fn remove(&mut self, kind: Kind, name: &str) {
        self.objects.remove(&(kind, name.into()));
        if kind == Kind::Job {
            self.remove(Kind::Pod, name);
        }
    }

    pub(super) fn execute(&mut self, action: &Action, now: Timestamp) {
        let kind = action.kind;
        let mut object = action.object.clone();
        let old = self.find(kind, action.name()).cloned();
        let unchanged = old
            .clone()
            .filter(|old| old["metadata"]["resourceVersion"] == object["metadata"]["resourceVersion"]);
        match (action.verb, unchanged) {
            (Verb::Create, _) if old.is_none() => self.put(kind, object, now),
            (Verb::Apply, _) | (Verb::Replace, Some(_)) => {
                if let Some(status) = old.and_then(|old| old.get("status").cloned()) {
                    object["status"] = status;
                }
                self.put(kind, object, now);
            }
            (Verb::ReplaceStatus, Some(mut old)) => {
                old["status"] = object["status"].take();
                self.put(kind, old, now);
            }
            (Verb::Delete, Some(_)) => self.remove(kind, action.name()),
            _ => {}
        }
    }
}

impl Namespace for ApiServer {
    async fn get(&self, kind: Kind, name: &str) -> anyhow::Result<Option<Value>> {
        Ok(self.find(kind, name).cloned())
    }

    async fn list(&self, kind: Kind, _: &str) -> anyhow::Result<Option<Vec<Value>>> {
        Ok(Some(
            self.all(kind)
                .into_iter()
                .filter(|object| object["metadata"]["labels"][MANAGED_BY].is_string())
                .collect(),
        ))
    }

    async fn dry_run(&self, _: Kind, object: &Value) -> Option<Value> {
        Some(object.clone())
    }

    async fn diagnose(&self, _: &Pod) -> BTreeMap<String, String> {
        BTreeMap::new()
    }
}

pub(super) fn name_of(object: &Value) -> &str {
    object["metadata"]["name"].as_str().unwrap()
}
