//! The page on which someone who has lost a phone revokes its wallet.
//!
//! A browser keeps a POST in the tab's history, and sends it again on a reload. So a revocation ends in a redirect, and
//! the views that must answer a POST ask for the tab to be closed.

mod view;

use std::sync::{Arc, LazyLock};

use askama::Template;
use axum::extract::State;
use axum::http::Method;
use axum::http::header::{
    ACCEPT_LANGUAGE, CONTENT_LANGUAGE, CONTENT_SECURITY_POLICY, REFERRER_POLICY, VARY,
    X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS,
};
use axum::http::request::Parts;
use axum::response::{Html, IntoResponse, Redirect, Response};
use base64::prelude::*;
use bytes::Bytes;
use sha2::{Digest, Sha256};
use url::form_urlencoded;
use wb_languages::Words;
use wb_protocol::api::PAGE_PATH;
use wb_protocol::clock;
use wb_protocol::revocation_code::RevocationCode;

use self::view::{Links, Page, STYLE, View};
use crate::backend::Backend;
use crate::edge;
use crate::error::{Error, Refusal};
use crate::operations::revoke;

/// Of what was typed. Escaping makes it up to five times as long.
const MAX_ECHO_BYTES: usize = 2048;

/// Whether people may mean the page by this path. Load balancers probe the root, too.
fn is_meant_by(path: &str) -> bool {
    let path = path.trim_end_matches('/');
    path.is_empty() || path.eq_ignore_ascii_case(PAGE_PATH)
}

pub(crate) async fn show(State(backend): State<Arc<Backend>>, head: Parts) -> Response {
    let view = requested_view(&backend, &head, "").unwrap_or(View::Form);
    render(&backend, &head, view, "")
}

/// For a path that has no route. Only the page's own takes a code, since an ingress limits the rate there.
pub(crate) async fn show_if_meant(backend: State<Arc<Backend>>, head: Parts) -> Response {
    if matches!(head.method, Method::GET | Method::HEAD) && is_meant_by(head.uri.path()) {
        show(backend, head).await
    } else {
        Error::from(Refusal::NoPath).into_response()
    }
}

pub(crate) async fn submit(State(backend): State<Arc<Backend>>, head: Parts, body: Bytes) -> Response {
    let typed = field(&body, "code").unwrap_or_default();
    if let Some(view) = requested_view(&backend, &head, &typed) {
        // Only the language has changed.
        return render(&backend, &head, view, &typed);
    }
    let revoked = async {
        edge::check_limits(&head.uri, &head.headers, &head.extensions)?;
        revoke::by_code(&backend, &typed).await
    };
    match revoked.await {
        Ok(is_first) => {
            let view = if is_first { View::Revoked } else { View::AlreadyRevoked };
            Redirect::to(&links(&backend, &head).to(view, words(&backend, &head))).into_response()
        }
        Err(error) => {
            let page = render(&backend, &head, View::of_error(&error), &typed);
            (error.code().status, axum::Extension(Arc::new(error)), page).into_response()
        }
    }
}

fn render(backend: &Backend, head: &Parts, view: View, typed: &str) -> Response {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let style = BASE64_STANDARD.encode(Sha256::digest(STYLE));
        format!(
            "default-src 'none'; style-src 'sha256-{style}'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
        )
    });
    let words = words(backend, head);
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY.as_str()),
        (CONTENT_LANGUAGE, &words.language),
        (REFERRER_POLICY, "no-referrer"),
        (VARY, "Accept-Language"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (X_FRAME_OPTIONS, "DENY"),
    ];
    let page = Page {
        config: &backend.config,
        words,
        other_languages: backend
            .languages
            .all()
            .iter()
            .filter(|other| other.language != words.language)
            .collect(),
        typed: &if view.keeps_text() { echo(typed) } else { String::new() },
        links: links(backend, head),
        view,
    };
    match page.render() {
        Ok(page) => (headers, Html(page)).into_response(),
        Err(_) => Error::Bug.into_response(),
    }
}

/// What was typed. Of a long text that is its code, or else its start.
fn echo(typed: &str) -> String {
    if typed.len() <= MAX_ECHO_BYTES {
        return typed.into();
    }
    match typed.parse::<RevocationCode>() {
        Ok(code) => code.to_string(),
        Err(_) => typed[..typed.floor_char_boundary(MAX_ECHO_BYTES)].into(),
    }
}

fn requested_view(backend: &Backend, head: &Parts, typed: &str) -> Option<View> {
    let view = View::named(&parameter(head, "view")?, typed);
    let made_at = parameter(head, "at").and_then(|at| at.parse().ok()).map(clock::from_unix);
    Some(view.unless_stale(made_at, backend.clock.now()))
}

fn links(backend: &Backend, head: &Parts) -> Links {
    Links { path: if head.uri.path() == PAGE_PATH { "" } else { PAGE_PATH }, now: backend.clock.now() }
}

fn words<'a>(backend: &'a Backend, head: &Parts) -> &'a Words {
    let accepted = head.headers.get(ACCEPT_LANGUAGE).and_then(|value| value.to_str().ok());
    backend.languages.choose(parameter(head, "lang").as_deref().into_iter().chain(accepted))
}

fn parameter(head: &Parts, name: &str) -> Option<String> {
    field(head.uri.query()?.as_bytes(), name)
}

fn field(form: &[u8], name: &str) -> Option<String> {
    form_urlencoded::parse(form).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}
