//! The page on which someone who has lost a phone revokes its wallet.

use std::sync::{Arc, LazyLock};

use askama::Template;
use axum::extract::State;
use axum::http::header::{
    ACCEPT_LANGUAGE, CONTENT_LANGUAGE, CONTENT_SECURITY_POLICY, REFERRER_POLICY, VARY,
    X_CONTENT_TYPE_OPTIONS, X_FRAME_OPTIONS,
};
use axum::http::request::Parts;
use axum::response::{Html, IntoResponse, Response};
use base64::prelude::*;
use bytes::Bytes;
use sha2::{Digest, Sha256};
use url::form_urlencoded;
use wb_config::Config;
use wb_languages::{Direction, Notice, Words};

use crate::backend::Backend;
use crate::error::{Error, Refusal};
use crate::operations::revoke;

/// Of what was typed. Escaping makes it up to five times as long.
const MAX_ECHO_BYTES: usize = 2048;
const STYLE: &str = include_str!("../templates/revoke.css");

#[derive(Template)]
#[template(path = "revoke.html")]
struct Page<'a> {
    config: &'a Config,
    words: &'a Words,
    other_languages: Vec<&'a Words>,
    outcome: Outcome,
    typed: &'a str,
}

#[derive(Clone, Copy, PartialEq)]
enum Outcome {
    None,
    Revoked,
    AlreadyRevoked,
    Mistyped,
    Unknown,
    Outage,
}

pub(crate) async fn show(State(backend): State<Arc<Backend>>, head: Parts) -> Response {
    render(&backend, &head, Outcome::None, "")
}

pub(crate) async fn submit(State(backend): State<Arc<Backend>>, head: Parts, body: Bytes) -> Response {
    let typed = field(&body, "code").unwrap_or_default();
    let revoked = revoke::by_code(&backend, &typed).await;
    let outcome = match &revoked {
        Ok(true) => Outcome::Revoked,
        Ok(false) => Outcome::AlreadyRevoked,
        Err(Error::Refusal(Refusal::UnknownCode)) => Outcome::Unknown,
        Err(Error::Refusal(_)) => Outcome::Mistyped,
        Err(_) => Outcome::Outage,
    };
    let page = render(&backend, &head, outcome, &typed[..typed.floor_char_boundary(MAX_ECHO_BYTES)]);
    match revoked {
        Ok(_) => page,
        Err(error) => (error.code().status, axum::Extension(Arc::new(error)), page).into_response(),
    }
}

impl Page<'_> {
    fn notice(&self) -> Option<&Notice> {
        match self.outcome {
            Outcome::None | Outcome::Revoked => None,
            Outcome::AlreadyRevoked => Some(&self.words.already_revoked),
            Outcome::Mistyped => Some(&self.words.mistyped),
            Outcome::Unknown => Some(&self.words.unknown),
            Outcome::Outage => Some(&self.words.outage),
        }
    }

    fn is_code_at_fault(&self) -> bool {
        matches!(self.outcome, Outcome::Mistyped | Outcome::Unknown)
    }
}

fn render(
    Backend { config, languages, .. }: &Backend,
    head: &Parts,
    outcome: Outcome,
    typed: &str,
) -> Response {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let style = BASE64_STANDARD.encode(Sha256::digest(STYLE));
        format!(
            "default-src 'none'; style-src 'sha256-{style}'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
        )
    });
    let chosen = field(head.uri.query().unwrap_or_default().as_bytes(), "lang");
    let accepted = head.headers.get(ACCEPT_LANGUAGE).and_then(|value| value.to_str().ok());
    let words = languages.choose(chosen.as_deref().into_iter().chain(accepted));
    let other_languages = languages.all().iter().filter(|other| other.language != words.language).collect();
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY.as_str()),
        (CONTENT_LANGUAGE, &words.language),
        (REFERRER_POLICY, "no-referrer"),
        (VARY, "Accept-Language"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (X_FRAME_OPTIONS, "DENY"),
    ];
    match (Page { config, words, other_languages, outcome, typed }).render() {
        Ok(page) => (headers, Html(page)).into_response(),
        Err(_) => Error::Bug.into_response(),
    }
}

fn field(form: &[u8], name: &str) -> Option<String> {
    form_urlencoded::parse(form).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}
