//! Serving lists and the aggregation over HTTP, as a CDN in front of the bucket would.

use std::sync::Arc;

use axum::extract::State;
use axum::http::header::{self, HeaderName, HeaderValue};
use axum::http::request::Parts;
use axum::http::{Method, StatusCode};
use axum::response::{IntoResponse, Response};
use axum::routing::get;
use axum::{Json, Router};
use url::Url;
use wb_protocol::api::ErrorBody;
use wb_protocol::clock::Clock;
use wb_protocol::id::ListId;
use wb_protocol::status_list::{AGGREGATION, MEDIA_TYPE};
use wb_service::LargeBody;

use crate::cache::{Cache, Unavailable};
use crate::metrics::Metrics;
use crate::permission::{self, Blocker, Permission};
use crate::shared::Shared;

const METHODS: &str = "GET, HEAD, OPTIONS";

/// An answer other than the object: its status, code and description.
type Refusal = (StatusCode, &'static str, &'static str);

struct Lists {
    clock: Clock,
    cache: Arc<Cache>,
    metrics: Arc<Metrics>,
    permission: Permission,
    public_url: Url,
    cache_control: String,
}

/// Only the last segment of a path counts, so lists that began under another base URL are served too.
pub(crate) fn routes(shared: &Shared) -> Router {
    let lists = Lists {
        clock: shared.clock.clone(),
        cache: shared.cache.clone(),
        metrics: shared.metrics.clone(),
        permission: shared.permission.clone(),
        public_url: shared.config.status.public_url.clone(),
        cache_control: shared.cache_control(),
    };
    // Load balancers probe the root unless they are told otherwise.
    Router::new().route("/", get(async || "status lists\n")).fallback(handle).with_state(Arc::new(lists))
}

async fn handle(State(lists): State<Arc<Lists>>, head: Parts) -> Response {
    let trace_id = wb_service::trace_id(&head.headers);
    let mut response = answer(&lists, &head).await.unwrap_or_else(|(status, code, description)| {
        let timestamp = format!("{:.3}", lists.clock.now());
        let body = ErrorBody { code: code.into(), description: description.into(), timestamp, trace_id };
        let mut response =
            (status, [(header::CACHE_CONTROL, "no-store"), (header::ALLOW, METHODS)], Json(body))
                .into_response();
        if status == StatusCode::SERVICE_UNAVAILABLE {
            response.headers_mut().insert(header::RETRY_AFTER, 2.into());
        }
        response
    });
    let headers = response.headers_mut();
    headers.insert(header::ACCESS_CONTROL_ALLOW_ORIGIN, HeaderValue::from_static("*"));
    headers.insert(header::ACCESS_CONTROL_EXPOSE_HEADERS, HeaderValue::from_static("ETag"));
    headers.insert(header::X_CONTENT_TYPE_OPTIONS, HeaderValue::from_static("nosniff"));
    // Counted and not logged: who asks for which list is the issuer's business.
    lists.metrics.requests.get_or_create(&[("status", response.status().as_u16())]).inc();
    response
}

async fn answer(lists: &Lists, head: &Parts) -> Result<Response, Refusal> {
    const NOT_FOUND: Refusal = (StatusCode::NOT_FOUND, "NOT_FOUND", "there is no such status list");
    let name = head.uri.path().rsplit('/').next().unwrap_or_default();
    let (list, content_type) = match name.parse::<ListId>() {
        Ok(id) => (Some(id), MEDIA_TYPE),
        Err(_) if name == AGGREGATION => (None, "application/json"),
        Err(_) => return Err(NOT_FOUND),
    };
    if head.method == Method::OPTIONS {
        let allowed =
            [(header::ACCESS_CONTROL_ALLOW_METHODS, METHODS), (header::ACCESS_CONTROL_ALLOW_HEADERS, "*")];
        return Ok((StatusCode::NO_CONTENT, allowed).into_response());
    } else if head.method != Method::GET && head.method != Method::HEAD {
        return Err((StatusCode::METHOD_NOT_ALLOWED, "METHOD_NOT_ALLOWED", "status lists can only be read"));
    } else if head
        .uri
        .query()
        .is_some_and(|query| query.split('&').any(|pair| pair.split('=').next() == Some("time")))
    {
        return Err((StatusCode::NOT_IMPLEMENTED, "NOT_IMPLEMENTED", "past states of a list are not kept"));
    }
    let accept = field(head, header::ACCEPT);
    if !accept.trim().is_empty() && !allows(&accept, &[content_type, "application/*", "*/*"]) {
        return Err((
            StatusCode::NOT_ACCEPTABLE,
            "NOT_ACCEPTABLE",
            "Accept rules out the one type that is served",
        ));
    }

    let unavailable = |_| {
        (
            StatusCode::SERVICE_UNAVAILABLE,
            "STATUS_LIST_UNAVAILABLE",
            "the bucket does not answer, or lacks a list that it should have",
        )
    };
    let copy = match list {
        Some(list) => lists.cache.get_list(list, &lists.public_url).await,
        None => lists.cache.get(AGGREGATION).await,
    };
    let copy = copy.map_err(unavailable)?.ok_or(NOT_FOUND)?;
    let is_at_other_bucket = lists.permission.blocked_for(permission::NOTABLE) == Some(Blocker::OtherBucket);
    if is_at_other_bucket && list.is_some_and(|list| !lists.cache.is_latest(list, &copy)) {
        return Err(unavailable(Unavailable));
    }
    let caching = [
        (header::ETAG, &*copy.etag),
        (header::CACHE_CONTROL, &lists.cache_control),
        (header::VARY, "Accept-Encoding"),
    ];
    let is_known =
        |tag: &str| tag == "*" || tag.trim_start_matches("W/") == copy.etag.trim_start_matches("W/");
    Ok(if field(head, header::IF_NONE_MATCH).split(',').map(str::trim).any(is_known) {
        (StatusCode::NOT_MODIFIED, caching).into_response()
    } else if allows(&field(head, header::ACCEPT_ENCODING), &["gzip", "*"]) {
        let gzip = LargeBody(lists.cache.gzip(&copy));
        (caching, [(header::CONTENT_TYPE, content_type), (header::CONTENT_ENCODING, "gzip")], gzip)
            .into_response()
    } else {
        (caching, [(header::CONTENT_TYPE, content_type)], LargeBody(copy.plain())).into_response()
    })
}

fn field(head: &Parts, name: HeaderName) -> String {
    head.headers.get_all(name).iter().filter_map(|line| line.to_str().ok()).collect::<Vec<_>>().join(",")
}

/// RFC 9110 §12.5.1: of `names`, most specific first, the first that the header has decides.
fn allows(header: &str, names: &[&str]) -> bool {
    let weight = |wanted: &&str| {
        wb_protocol::accept::weighted(header)
            .filter(|(name, _)| name == wanted)
            .map(|(_, weight)| weight)
            .max()
    };
    names.iter().find_map(weight).is_some_and(|weight| weight > 0)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_most_specific_range_decides() {
        for (accept, expected) in [
            ("*/*", true),
            ("text/html, Application/StatusList+JWT; q=0.1", true),
            ("application/statuslist+cwt, application/*;q=0.5", true),
            ("application/statuslist+cwt", false),
            ("*/*, application/statuslist+jwt;q=0", false),
        ] {
            assert_eq!(allows(accept, &[MEDIA_TYPE, "application/*", "*/*"]), expected, "{accept}");
        }
    }
}
