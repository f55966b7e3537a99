//! Which keys a new status key replaces. Its publishers tell the database, which then lets nobody sign lists with them.

use base64::prelude::*;
use kube::ResourceExt;
use wb_crd::{Purpose, SigningKey};
use wb_pki::{Chain, File, PublicKey, request};

use super::context::Context;
use super::record;
use crate::resources::REPLACES;

/// For a key that becomes active.
pub(super) fn note_predecessors(context: &Context<'_>, successor: &mut SigningKey) {
    if context.purpose != Purpose::Status {
        return;
    }
    let is_replaced = |key: &&SigningKey| {
        let has_served = key.spec.purpose == Purpose::Status && key.spec.activated_at.is_some();
        // The backend from which a record was copied may still rely on the key.
        has_served && (record::is_original(key) || key.spec.compromised)
    };
    let keys = context.input.keys.iter().filter(is_replaced).filter_map(|key| public_key(context, key));
    let thumbprints = Vec::from_iter(keys.map(|key| key.thumbprint().to_string()));
    // Unless they are told, publishers take a key that somebody else has made to replace all others.
    if !thumbprints.is_empty() || successor.spec.adopted {
        successor.annotations_mut().insert(REPLACES.into(), thumbprints.join(" "));
    }
}

fn public_key(context: &Context<'_>, key: &SigningKey) -> Option<PublicKey> {
    if let Some(csr) = key.status.as_ref().and_then(|status| status.csr.as_ref()) {
        return request::key_of(csr.as_bytes());
    }
    let file = BASE64_STANDARD.decode(key.spec.certificate.as_ref()?).ok()?;
    Chain::read(&mut File::new(file), context.input.now).ok().map(|chain| *chain.key())
}
