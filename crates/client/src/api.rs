//! Calling the wallet API and the admin API.

use std::error::Error;
use std::io;
use std::time::Duration;

use http::Request;
use rustls::{AlertDescription, Error as TlsError};
use serde::de::DeserializeOwned;
use url::Url;
use wb_fetch::FetchError;
use wb_protocol::api::{ChallengeAnswer, ErrorBody};
use wb_protocol::device_api::{self, DeviceChallengeAnswer};

/// Room for the look-up of a wallet that has as many entries as one may.
const MAX_ANSWER_BYTES: usize = 64 << 20;

/// One server.
pub struct Api {
    client: reqwest::Client,
    url: Url,
}

/// Why a call failed.
#[derive(Debug, thiserror::Error)]
pub enum CallError {
    /// The server answered with an error.
    #[error("the server answered {status} {}: {}", body.code.escape_debug(), body.description.replace(char::is_control, " "))]
    Refused {
        /// The HTTP status.
        status: u16,
        /// What it said.
        body: ErrorBody,
    },
    /// One side has refused the other's certificate.
    #[error("{0}")]
    Untrusted(String),
    /// No answer, or none of ours.
    #[error("{0}")]
    Failed(String),
}

impl Api {
    /// The server at `url`, reached through a client with its TLS settings made.
    pub fn new(url: Url, client: reqwest::ClientBuilder) -> Result<Self, CallError> {
        let client = client.timeout(Duration::from_secs(45)).connect_timeout(Duration::from_secs(5));
        Ok(Self { client: client.redirect(reqwest::redirect::Policy::none()).build()?, url })
    }

    /// Fetches a challenge.
    pub async fn challenge(&self) -> Result<String, CallError> {
        self.call::<ChallengeAnswer>(crate::request::challenge())
            .await
            .map(|answer| answer.wpb_auth_challenge)
    }

    /// Fetches a challenge for the device checks.
    pub async fn device_challenge(&self) -> Result<String, CallError> {
        let request = Request::post(device_api::CHALLENGE_PATH).body(String::new());
        Ok(self.call::<DeviceChallengeAnswer>(request).await?.mdvm_auth_challenge)
    }

    /// Sends a request, and reads its JSON answer. An empty answer is `null`.
    pub async fn call<T: DeserializeOwned>(
        &self,
        request: http::Result<Request<String>>,
    ) -> Result<T, CallError> {
        let (head, body) = request.map_err(|error| CallError::Failed(error.to_string()))?.into_parts();
        let url = self.url.join(head.uri.path()).map_err(|error| CallError::Failed(error.to_string()))?;
        let answer = self.client.request(head.method, url).headers(head.headers).body(body).send().await?;
        let status = answer.status();
        let body = wb_fetch::body(answer, MAX_ANSWER_BYTES).await?;
        let foreign = |_| {
            CallError::Failed(format!("{} answered {status}, and not as a wallet backend does", self.url))
        };
        if status.is_success() {
            serde_json::from_slice(if body.is_empty() { b"null" } else { &body }).map_err(foreign)
        } else {
            Err(CallError::Refused {
                status: status.as_u16(),
                body: serde_json::from_slice(&body).map_err(foreign)?,
            })
        }
    }
}

impl CallError {
    /// Whether the same call may succeed later.
    pub(crate) fn is_transient(&self) -> bool {
        matches!(self, Self::Failed(_) | Self::Refused { status: 503, .. })
    }
}

impl From<reqwest::Error> for CallError {
    fn from(error: reqwest::Error) -> Self {
        let words = wb_display::causes(&error);
        match tls_error(&error) {
            Some(TlsError::AlertReceived(AlertDescription::InternalError)) => Self::Failed(words),
            Some(TlsError::InvalidCertificate(_) | TlsError::AlertReceived(_)) => Self::Untrusted(words),
            _ => Self::Failed(words),
        }
    }
}

impl From<FetchError> for CallError {
    fn from(error: FetchError) -> Self {
        Self::Failed(error.to_string())
    }
}

fn tls_error<'a>(error: &'a (dyn Error + 'static)) -> Option<&'a TlsError> {
    match error.downcast_ref::<io::Error>() {
        // Its `source` passes over the error that it wraps.
        Some(wrapper) => tls_error(wrapper.get_ref()?),
        None => error.downcast_ref().or_else(|| tls_error(error.source()?)),
    }
}
