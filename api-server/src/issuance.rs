//! The steps that WIAs and key attestations share: their times, and their status entry.

use wb_protocol::attestation::{NoTimeLeft, Times};
use wb_protocol::mdvm::{MdvmError, MdvmToken};
use wb_store::{Assigned, EntryRequest, HeldEntry};

use crate::backend::Backend;
use crate::error::{Error, Outage, Refusal};

/// It also makes sure that the attestation can be signed, since one that cannot should use up no entry.
pub(crate) fn times(
    backend: &Backend,
    mdvm_token: Option<&MdvmToken>,
    preferred_period: Option<u64>,
) -> Result<Times, Error> {
    let lifetimes = backend.config.lifetimes.of_attestations();
    let times = lifetimes.times(mdvm_token, preferred_period, backend.signer.chain(), backend.clock.now());
    let times = times.map_err(|cause| match cause {
        NoTimeLeft::MdvmToken => Error::from(Refusal::Mdvm(MdvmError::Stale)),
        NoTimeLeft::Certificate => Outage::Certificate.into(),
    })?;
    backend.signer.health().map_err(Outage::Hsm)?;
    Ok(times)
}

/// Only the database knows whether a new entry is needed, so one is always offered. If the call fails the
/// offer may have been taken, and is dropped.
pub(crate) async fn assign_entry(backend: &Backend, wanted: &EntryRequest<'_>) -> Result<HeldEntry, Error> {
    let mut offer = backend.offers.take();
    // A replica holds offers from two or three blocks, whose lists may all have closed.
    for _ in 0..5 {
        let offered = offer.as_ref().map(|stocked| &stocked.offer);
        let answer = match backend.store.assign_entry(wanted, offered, backend.clock.now()).await? {
            Assigned::New(held) => return Ok(held),
            Assigned::Unusable => {
                offer = Some(backend.offers.replace(offer).await.ok_or(Outage::NoList)?);
                continue;
            }
            Assigned::Existing(held) => Ok(held),
            Assigned::Unknown => Err(Refusal::NoAccount),
            Assigned::Revoked => Err(Refusal::Revoked),
            Assigned::TooMany => Err(Refusal::TooManyEntries(wanted.max_entries)),
        };
        backend.offers.put_back(offer);
        return Ok(answer?);
    }
    Err(Outage::NoList.into())
}
