//! Create WIA (§4.2.2): the first one for a Credential Issuer, and its renewals.

use std::sync::Arc;

use axum::Json;
use axum::extract::State;
use axum::http::request::Parts;
use bytes::Bytes;
use wb_config::Config;
use wb_pki::PublicKey;
use wb_protocol::api::{
    ATTESTATION_COVERS, ATTESTATION_PATH, AttestationAnswer, AttestationRequest, WIA_SIGNATURE,
};
use wb_protocol::id::ClientInstanceId;
use wb_protocol::jws::Confirmation;
use wb_protocol::mdvm::{MdvmError, MdvmToken};
use wb_protocol::status_list::StatusEntry;
use wb_protocol::wia::{Claims, ClientStatus, Lifetimes, NoTimeLeft, Status, Times};
use wb_store::{Assigned, EntryRequest};

use crate::authentication::{self, AuthenticatedWallet};
use crate::backend::Backend;
use crate::error::{Error, Outage, Refusal};

/// Create WIA
///
/// Attests `wi_wia_pubk`, which signs the request as `wpb-wia-sig` beside the possession key. With a
/// `wpb_client_instance_id` from an earlier answer, the WIA keeps that one's status entry.
#[utoipa::path(post, path = ATTESTATION_PATH, operation_id = "createWia", tag = "wallet", request_body = AttestationRequest,
    responses((status = 200, description = "The WIA.", body = AttestationAnswer)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    head: Parts,
    body: Bytes,
) -> Result<Json<AttestationAnswer>, Error> {
    let mut permit = backend.queues.attestations.enter().await?;

    // 009 to 012
    let message = authentication::message(&backend, &head);
    let id = authentication::wallet_id(&message)?;
    let wallet =
        AuthenticatedWallet::verify(&backend, &mut permit, &message, &body, ATTESTATION_COVERS).await?;

    // 014
    let request: AttestationRequest = super::json(&body)?;
    let key = super::public_key(&request.wi_wia_pubk).map_err(Refusal::WiaKey)?;
    wallet.signed().verify_another(WIA_SIGNATURE, &key)?;

    // A WIA that cannot be signed should use up no entry.
    let times = times(&backend, wallet.token())?;
    backend.signer.health().map_err(Outage::Hsm)?;

    // 013, and 015 to 018
    let wanted = EntryRequest {
        wallet: id,
        key: &wallet.token().key,
        renewed: request.wpb_client_instance_id,
        new: ClientInstanceId::of_request(id, wallet.challenge(), &body),
        until: times.status_expires_at,
        max_entries: backend.config.api.max_entries_per_wallet,
    };
    let (instance, entry) = assign_entry(&backend, &wanted).await?;

    // 019 and 020
    let unsigned =
        backend.envelope.enclose(times.issued_at.as_second(), &claims(&backend.config, key, entry, times));
    let wia = backend.signer.sign(unsigned).await.map_err(Outage::Hsm)?;
    Ok(Json(AttestationAnswer { wpb_wia: wia, wpb_client_instance_id: instance }))
}

fn times(backend: &Backend, token: &MdvmToken) -> Result<Times, Error> {
    let wb_config::Lifetimes { wia, client_status, backdate, .. } = backend.config.lifetimes;
    let lifetimes = Lifetimes { wia: wia.0, client_status: client_status.0, backdate: backdate.0 };
    lifetimes.times(token, backend.signer.chain(), backend.clock.now()).map_err(|cause| match cause {
        NoTimeLeft::MdvmToken => Refusal::Mdvm(MdvmError::Stale).into(),
        NoTimeLeft::Certificate => Outage::Certificate.into(),
    })
}

/// Only the database knows whether a new entry is needed, so one is always offered. If the call fails the
/// offer may have been taken, and is dropped.
async fn assign_entry(
    backend: &Backend,
    wanted: &EntryRequest<'_>,
) -> Result<(ClientInstanceId, StatusEntry), Error> {
    let mut offer = backend.offers.take();
    // A replica holds offers from two or three blocks, whose lists may all have closed.
    for _ in 0..5 {
        let offered = offer.as_ref().map(|stocked| &stocked.offer);
        let answer = match backend.store.assign_entry(wanted, offered, backend.clock.now()).await? {
            Assigned::New(instance, entry) => return Ok((instance, entry)),
            Assigned::Unusable => {
                offer = Some(backend.offers.replace(offer).await.ok_or(Outage::NoList)?);
                continue;
            }
            Assigned::Existing(instance, entry) => Ok((instance, entry)),
            Assigned::Unknown => Err(Refusal::NoAccount),
            Assigned::Revoked => Err(Refusal::Revoked),
            Assigned::TooMany => Err(Refusal::TooManyEntries(wanted.max_entries)),
        };
        backend.offers.put_back(offer);
        return Ok(answer?);
    }
    Err(Outage::NoList.into())
}

fn claims(config: &Config, key: PublicKey, entry: StatusEntry, times: Times) -> Claims {
    let provider = &config.provider;
    Claims {
        iss: Some(provider.issuer.clone()),
        sub: provider.client_id.clone(),
        iat: times.issued_at.as_second(),
        exp: times.expires_at.as_second(),
        cnf: Confirmation { jwk: key },
        client_status: ClientStatus {
            status: Status { status_list: entry },
            exp: times.status_expires_at.as_second(),
        },
        wallet_name: provider.wallet_name.clone(),
        wallet_version: provider.wallet_version.clone(),
        wallet_solution_certification_information: provider.wallet_certification.clone(),
        wallet_link: provider.wallet_link.as_ref().map(ToString::to_string),
    }
}
