//! The page on which someone who has lost a phone revokes its wallet.

mod words;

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

use self::words::{ENGLISH, GERMAN, Notice, Words};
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
    words: &'static Words,
    other_words: &'static Words,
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
    render(&backend.config, &head, Outcome::None, "")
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
    let page = render(&backend.config, &head, outcome, &typed[..typed.floor_char_boundary(MAX_ECHO_BYTES)]);
    match revoked {
        Ok(_) => page,
        Err(error) => (error.status_and_code().0, axum::Extension(Arc::new(error)), page).into_response(),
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

fn render(config: &Config, head: &Parts, outcome: Outcome, typed: &str) -> Response {
    static POLICY: LazyLock<String> = LazyLock::new(|| {
        let style = BASE64_STANDARD.encode(Sha256::digest(STYLE));
        format!(
            "default-src 'none'; style-src 'sha256-{style}'; form-action 'self'; base-uri 'none'; frame-ancestors 'none'"
        )
    });
    let chosen = field(head.uri.query().unwrap_or_default().as_bytes(), "lang");
    let accepted = head.headers.get(ACCEPT_LANGUAGE).and_then(|value| value.to_str().ok());
    let (words, other_words) =
        match chosen.as_deref().and_then(prefers_german).or(accepted.and_then(prefers_german)) {
            Some(true) => (&GERMAN, &ENGLISH),
            _ => (&ENGLISH, &GERMAN),
        };
    let headers = [
        (CONTENT_SECURITY_POLICY, POLICY.as_str()),
        (CONTENT_LANGUAGE, words.language),
        (REFERRER_POLICY, "no-referrer"),
        (VARY, "Accept-Language"),
        (X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (X_FRAME_OPTIONS, "DENY"),
    ];
    match (Page { config, words, other_words, outcome, typed }).render() {
        Ok(page) => (headers, Html(page)).into_response(),
        Err(_) => Error::Bug.into_response(),
    }
}

fn field(form: &[u8], name: &str) -> Option<String> {
    form_urlencoded::parse(form).find(|(key, _)| key == name).map(|(_, value)| value.into_owned())
}

/// `None` if the list of languages has neither of ours.
fn prefers_german(languages: &str) -> Option<bool> {
    let ours = wb_text::weighted(languages).filter_map(|(tag, weight)| match tag.split('-').next()? {
        language @ ("de" | "en") if weight > 0 => Some((language == "de", weight)),
        _ => None,
    });
    ours.min_by_key(|&(_, weight)| std::cmp::Reverse(weight)).map(|(is_german, _)| is_german)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_language_is_the_first_of_ours_by_weight() {
        for (header, expected) in [
            ("de-AT", Some(true)),
            ("tr, DE;q=0.8, en;q=0.7", Some(true)),
            ("de;q=0.5, en-GB", Some(false)),
            ("en, de", Some(false)),
            ("de;q=0, fr", None),
            ("den, *", None),
        ] {
            assert_eq!(prefers_german(header), expected, "{header}");
        }
    }
}
