//! Holding the stored devices against the present policy, as after a vulnerability has become known.

use std::collections::BTreeMap;
use std::sync::Arc;

use axum::extract::State;
use axum::http::Uri;
use axum::{Extension, Json};
use bytes::Bytes;
use jiff::Timestamp;
use wb_devices::lists::StatusList;
use wb_devices::{Finding, Policy};
use wb_protocol::device_review::{PATH, Refused, Review, ReviewedPage};
use wb_protocol::id::MdvmId;
use wb_protocol::revocation::{Reason, Revocations, Selector};
use wb_store::DeviceToReview;

use super::access::Caller;
use super::unknown_members;
use crate::backend::Backend;
use crate::error::{Error, Outage, Refusal};

const PAGE: u16 = 2000;
/// Registrations wait while a page is revoked, so a page ends early after this many.
const MAX_REVOKED: usize = 1000;

/// What a page holds.
#[derive(Default)]
struct Tally {
    reviewed: u64,
    refused: BTreeMap<Finding, u64>,
    to_revoke: Vec<Selector>,
    next_after: Option<MdvmId>,
}

/// Review devices
///
/// For the role `admin`. Each call counts, on one page of the devices, those that the present rules, serials and
/// minimum versions would refuse. `wbctl device review` goes through them all. A query, or any unknown member, is refused.
#[utoipa::path(post, path = PATH, operation_id = "reviewDevices", tag = "admin", request_body = Review,
    responses((status = 200, description = "What was found on the page.", body = ReviewedPage)))]
pub(crate) async fn handle(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
    body: Bytes,
) -> Result<Json<ReviewedPage>, Error> {
    caller.must_be_admin()?;
    let devices = backend.devices()?;
    let call: Review = unknown_members::read_strictly(&uri, &body)?;
    let revokes = call.revoke.unwrap_or(false);
    let now = backend.clock.now();
    tokio::task::block_in_place(|| devices.policy.refresh()).map_err(Refusal::PolicyUnusable)?;
    let policy = devices.policy.current();
    let status_list = devices.policy.status_list(now).ok_or(Outage::AndroidStatusList)?;
    let policy_version = format!("{:016x}", policy.version(&status_list));
    match &call.policy_version {
        None if revokes => {
            return Err(Refusal::Malformed("policy_version is missing; a dry run gives it".into()).into());
        }
        Some(counted) if *counted != policy_version => return Err(Refusal::PolicyChanged.into()),
        _ => {}
    }

    let store = &backend.priority_store;
    let page = store.read_devices(caller.actor(), call.after, PAGE, now).await?;
    let tally = tokio::task::block_in_place(|| Tally::of(&page, &policy, &status_list, revokes, now));
    let mut revoked = 0;
    if !tally.to_revoke.is_empty() {
        let call = Revocations { reason: Reason::MdvmRevoke, wallets: tally.to_revoke, dry_run: None };
        let counts = store.revoke_wallets(caller.actor(), &call, now).await;
        revoked = counts.map_err(|error| caller.blame(error))?.revoked;
    }
    Ok(Json(ReviewedPage {
        reviewed: tally.reviewed,
        refused: tally.refused.into_iter().map(|(finding, devices)| Refused { finding, devices }).collect(),
        revoked,
        policy_version,
        next_after: tally.next_after,
    }))
}

impl Tally {
    fn of(
        page: &[DeviceToReview],
        policy: &Policy,
        status_list: &StatusList,
        revokes: bool,
        now: Timestamp,
    ) -> Self {
        let is_full = page.len() == usize::from(PAGE);
        let mut tally =
            Self { next_after: page.last().filter(|_| is_full).map(|last| last.id), ..Self::default() };
        for DeviceToReview { id, facts } in page {
            let Some(facts) = facts else { continue };
            tally.reviewed += 1;
            let Some(finding) = policy.review(facts, status_list, now) else { continue };
            if revokes && finding.cause.is_final() {
                tally.to_revoke.push(Selector::MdvmWiId(*id));
            }
            *tally.refused.entry(finding).or_default() += 1;
            if tally.to_revoke.len() == MAX_REVOKED {
                tally.next_after = Some(*id);
                break;
            }
        }
        tally
    }
}
