//! A SigningKey that was deleted while pods sign with its key. Deleting a record must not bring a new key into
//! service, past `activationDelay` and every trust list, so the record is made again from what the pods have.

use base64::prelude::*;
use kube::ResourceExt;
use wb_crd::{KeySpec, Purpose, SigningKey, Time};
use wb_jobs::numbered;

use super::context::Context;
use super::record;
use crate::observed::find_secret;
use crate::resources::{self, CONFIG, REPLACES, configuration};

pub(super) fn record_of_running_key(context: &Context<'_>) -> Option<SigningKey> {
    let input = context.input;
    let purpose = context.purpose;
    let label = input.servers.template_annotation(&resources::key_annotation(purpose))?;
    let is_recorded = input.keys.iter().any(|key| key.spec.label == label);
    // A Deployment that was restored may have a key that has been retired since.
    if is_recorded || !input.servers.is_made_by(input.backend) {
        return None;
    }
    let config = find_secret(input.secrets, input.servers.template_annotation(CONFIG)?)?;
    let chain = config.data.as_ref()?.get(&configuration::chain_file(purpose))?;

    let others = || input.keys.iter().map(|key| &key.spec).filter(|other| other.purpose == purpose);
    let is_wanted_for_adoption = context.policy.adopt.as_deref() == Some(label);
    let own_number =
        numbered(label).filter(|_| !is_wanted_for_adoption).map(|(_, number)| number.cast_signed());
    let past = others().filter(|other| other.activated_at.is_some() || other.retired_at.is_some());
    let number = own_number.unwrap_or(past.map(|other| other.number).max().unwrap_or(0) + 1);
    if others().any(|other| other.number == number) {
        return None;
    }
    let spec = KeySpec {
        backend: input.backend.name_any(),
        purpose,
        number,
        label: label.into(),
        adopted: own_number.is_none(),
        owner: Some(record::UNKNOWN.into()),
        overtaken_by: None,
        certificate: Some(BASE64_STANDARD.encode(&chain.0)),
        compromised: false,
        rotation: context.request.cloned(),
        activated_at: Some(Time(input.now)),
        retired_at: None,
    };
    let mut key = record::new(input.backend, spec);
    if let Some(replaced) = input.servers.template_annotation(REPLACES).filter(|_| purpose == Purpose::Status)
    {
        key.annotations_mut().insert(REPLACES.into(), replaced.into());
    }
    Some(key)
}
