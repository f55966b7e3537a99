//! What the page shows after each outcome.

use askama::Template;
use jiff::{SignedDuration, Timestamp};
use wb_config::Config;
use wb_languages::{Direction, Notice, Words};
use wb_protocol::revocation_code::{Mistyped, RevocationCode};

use crate::error::{Error, Refusal};

pub(super) const STYLE: &str = include_str!("../../templates/revoke.css");

/// A browser may suggest the URL of a success to the next person, who must not take their own wallet for revoked.
const SUCCESS_LASTS: SignedDuration = SignedDuration::from_mins(10);

#[derive(Template)]
#[template(path = "revoke.html")]
pub(super) struct Page<'a> {
    pub(super) config: &'a Config,
    pub(super) words: &'a Words,
    pub(super) other_languages: Vec<&'a Words>,
    pub(super) view: View,
    pub(super) links: Links,
    pub(super) typed: &'a str,
}

/// Makes the URLs of views.
pub(super) struct Links {
    /// Empty on the page's own path, so that they work wherever a proxy has put the page.
    pub(super) path: &'static str,
    pub(super) now: Timestamp,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum View {
    Form,
    Revoked,
    AlreadyRevoked,
    Mistyped(Mistyped),
    TooLong,
    Unknown,
    Outage,
}

impl Links {
    pub(super) fn to(&self, view: View, words: &Words) -> String {
        let form = format!("{}?lang={}", self.path, words.language);
        match view.name() {
            None => form,
            Some(name) if view.is_done() => format!("{form}&view={name}&at={}", self.now.as_second()),
            Some(name) => format!("{form}&view={name}"),
        }
    }
}

impl View {
    pub(super) fn of_error(error: &Error) -> Self {
        match error {
            Error::Refusal(Refusal::UnknownCode) => Self::Unknown,
            Error::Refusal(Refusal::MistypedCode(mistake)) => Self::Mistyped(*mistake),
            Error::Refusal(Refusal::TooLarge(_)) => Self::TooLong,
            _ => Self::Outage,
        }
    }

    /// The one that a URL names. A mistake is looked for anew, since it may have been corrected in the field.
    pub(super) fn named(name: &str, typed: &str) -> Self {
        let mistyped = typed.parse::<RevocationCode>().err().map(Self::Mistyped);
        let others = [Self::Revoked, Self::AlreadyRevoked, Self::Mistyped(Mistyped::Several), Self::TooLong];
        let mut views = mistyped.into_iter().chain(others).chain([Self::Unknown, Self::Outage]);
        views.find(|view| view.name() == Some(name)).unwrap_or(Self::Form)
    }

    /// The form, if this is a success whose URL was not made lately.
    pub(super) fn unless_stale(self, made_at: Option<Timestamp>, now: Timestamp) -> Self {
        let is_recent = made_at.is_some_and(|at| now.duration_since(at).abs() < SUCCESS_LASTS);
        if self.is_done() && !is_recent { Self::Form } else { self }
    }

    /// Whether the field shows what was typed. It does not where that would only give away a code.
    pub(super) fn keeps_text(self) -> bool {
        self != Self::Mistyped(Mistyped::Several) && !self.is_done()
    }

    fn is_done(self) -> bool {
        matches!(self, Self::Revoked | Self::AlreadyRevoked)
    }

    fn is_text_at_fault(self) -> bool {
        matches!(self, Self::Mistyped(_) | Self::TooLong | Self::Unknown)
    }

    fn name(self) -> Option<&'static str> {
        Some(match self {
            Self::Form => return None,
            Self::Revoked => "revoked",
            Self::AlreadyRevoked => "already-revoked",
            Self::Mistyped(Mistyped::Several) => "several",
            Self::Mistyped(_) => "mistyped",
            Self::TooLong => "too-long",
            Self::Unknown => "unknown",
            Self::Outage => "outage",
        })
    }
}

impl Page<'_> {
    fn notice(&self) -> Option<&Notice> {
        let words = self.words;
        Some(match self.view {
            View::Form => return None,
            View::Revoked => &words.revoked,
            View::AlreadyRevoked => &words.already_revoked,
            View::Mistyped(Mistyped::Several) => &words.several,
            View::Mistyped(_) => &words.mistyped,
            View::TooLong => &words.too_long,
            View::Unknown => &words.unknown,
            View::Outage => &words.outage,
        })
    }

    /// What is wrong with the code, where that can be told.
    fn mistake(&self) -> Option<String> {
        match self.view {
            View::Mistyped(Mistyped::Length(count)) => {
                Some(self.words.wrong_length.replace("{count}", &count.to_string()))
            }
            View::Mistyped(Mistyped::Prefix) => Some(self.words.wrong_start.clone()),
            _ => None,
        }
    }

    fn form_url(&self) -> String {
        self.links.to(View::Form, self.words)
    }

    /// Where the switch to another language leads. A POST there names its view, and so revokes nothing.
    fn url_in(&self, other: &Words) -> String {
        match self.view {
            View::Form if !self.typed.is_empty() => format!("{}&view=form", self.links.to(View::Form, other)),
            view => self.links.to(view, other),
        }
    }
}

/// A text in pieces, each with whether it quotes from a code. Most fonts for prose draw l and I alike.
fn pieces(text: &str) -> impl Iterator<Item = (&str, bool)> {
    let is_separator = |character: char| !character.is_alphanumeric();
    text.split_inclusive(is_separator).flat_map(move |piece| {
        let word = piece.trim_end_matches(is_separator);
        let separator = &piece[word.len()..];
        let is_quoted = matches!(word, "rev1" | "o" | "0" | "i" | "1" | "l");
        [(word, is_quoted), (separator, false)]
    })
}
