//! Reading the audit log.

use std::sync::Arc;

use axum::extract::{Query, State};
use axum::http::Uri;
use axum::{Extension, Json};
use wb_protocol::audit::{AUDIT_LOG_PATH, AuditPage, AuditQuery};

use super::access::Caller;
use crate::backend::Backend;
use crate::error::{Error, Refusal};

const DEFAULT_PAGE_SIZE: u16 = 100;
const MAX_PAGE: u16 = 1000;
const MAX_FILTER_BYTES: usize = 1024;

/// Read the audit log
///
/// For the role `admin`. An unknown parameter is refused.
#[utoipa::path(get, path = AUDIT_LOG_PATH, operation_id = "readAuditLog", tag = "admin", params(AuditQuery),
    responses((status = 200, description = "A page of records.", body = AuditPage)))]
pub(crate) async fn read(
    State(backend): State<Arc<Backend>>,
    Extension(caller): Extension<Caller>,
    uri: Uri,
) -> Result<Json<AuditPage>, Error> {
    caller.must_be_admin()?;
    let Query(query) = Query::try_from_uri(&uri).map_err(|error| Refusal::Malformed(error.body_text()))?;
    let limit = check(&query).map_err(Refusal::Malformed)?;
    let store = &backend.priority_store;
    Ok(Json(store.read_audit_log(caller.actor(), &query, limit, backend.clock.now()).await?))
}

/// Returns the size of the page.
fn check(query: &AuditQuery) -> Result<u16, String> {
    let is_plain =
        |text: &String| (1..=MAX_FILTER_BYTES).contains(&text.len()) && !text.contains(char::is_control);
    let limit = query.limit.unwrap_or(DEFAULT_PAGE_SIZE);
    if !(1..=MAX_PAGE).contains(&limit) {
        Err(format!("limit must be from 1 to {MAX_PAGE}"))
    } else if !query.actor.iter().chain(&query.case).all(is_plain) {
        Err(format!("actor and case must each be one line of 1 to {MAX_FILTER_BYTES} bytes"))
    } else if query.since.iter().chain(&query.until).any(|time| time.as_second() < 0) {
        Err("since and until must not be before 1970".into())
    } else {
        Ok(limit)
    }
}
