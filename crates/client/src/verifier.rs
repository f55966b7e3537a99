//! Checking attestations and status lists as a Credential Issuer would.

mod attestation;

use std::fmt::Display;
use std::time::{Duration, Instant};

use jiff::{SignedDuration, Timestamp};
use serde::Serialize;
use wb_pki::Anchors;
use wb_protocol::jws::Jws;
use wb_protocol::status_list::{self, Aggregation, Bits, MAX_TOKEN_BYTES, MEDIA_TYPE};
use wb_protocol::{clock, json, key_attestation};

use self::attestation::Attestation;
use crate::api::CallError;

const MAX_LISTS: usize = 10_000;

/// Trusts whatever its anchors certify.
pub struct Verifier {
    anchors: Anchors,
    client: reqwest::Client,
    /// Reads the status of an attestation that has itself expired, as an issuer does for months after it accepted one.
    pub allow_expired: bool,
}

/// What was found.
#[derive(Debug, Serialize)]
pub struct Report {
    /// The sum of it.
    pub verdict: Verdict,
    /// Each thing that was looked at, in order.
    pub checks: Vec<Check>,
}

/// The sum of a report.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Verdict {
    /// Everything holds.
    Valid,
    /// The attestation is genuine, and its entry is INVALID.
    Revoked,
    /// Something does not hold, or could not be fetched.
    Unverifiable,
}

/// One check and its result.
#[derive(Debug, Serialize)]
pub struct Check {
    /// Whether it is good news.
    pub holds: bool,
    /// In plain words.
    pub text: String,
}

#[derive(Default)]
struct Checks(Vec<Check>);

/// A failure that has been noted, after which there is no point in going on.
struct Reported;

impl Verifier {
    /// Fetches through `client`.
    pub fn new(anchors: Anchors, client: reqwest::ClientBuilder) -> Result<Self, CallError> {
        let client = client
            .timeout(Duration::from_secs(15))
            .redirect(reqwest::redirect::Policy::limited(3))
            .build()?;
        Ok(Self { anchors, client, allow_expired: false })
    }

    /// Checks a WIA, a key attestation, a status list token, or the URL of a list or of an aggregation.
    pub async fn verify(&self, subject: &str, now: Timestamp) -> Report {
        let mut checks = Checks::default();
        let verdict = if subject.starts_with("https://") || subject.starts_with("http://") {
            self.url(subject, now, &mut checks).await
        } else if has_type(subject, status_list::TYPE) {
            self.list(subject, None, now, &mut checks).map(|_| Verdict::Valid)
        } else {
            self.attestation(subject, now, &mut checks).await
        };
        let verdict = match verdict {
            Ok(Verdict::Revoked) => Verdict::Revoked,
            Ok(_) if checks.0.iter().all(|check| check.holds) => Verdict::Valid,
            _ => Verdict::Unverifiable,
        };
        Report { verdict, checks: checks.0 }
    }

    async fn attestation(
        &self,
        token: &str,
        now: Timestamp,
        checks: &mut Checks,
    ) -> Result<Verdict, Reported> {
        let (jws, attestation) = if has_type(token, key_attestation::TYPE) {
            Attestation::read_key_attestation(token, checks)?
        } else {
            Attestation::read_wia(token, checks)?
        };
        let Attestation { what, summary, issued, expires, status } = attestation;
        let is_old = self.allow_expired && expires <= now;
        self.signature(what, &jws, if is_old { issued } else { now }, checks)?;
        checks.holds(summary);
        if is_old {
            checks.holds(format!("It expired at {expires}, which was allowed."))
        } else {
            checks.period(what, issued, expires, now)
        }
        let entry = status.status.status_list;
        let kept_until = clock::from_unix(status.exp);
        if now < kept_until {
            checks.holds(format!("Its status is kept up until {kept_until}."))
        } else {
            return Err(checks.fails(format!("Its status was kept up only until {kept_until}.")));
        }

        let list = self.fetch(&entry.uri, checks).await?;
        let (_, bits) = self.list(&list, Some(&entry.uri), now, checks)?;
        match bits.is_invalid(entry.idx) {
            Some(false) => checks.holds(format!("Entry {} is VALID.", entry.idx)),
            Some(true) => {
                checks.fails(format!("Entry {} is INVALID: the wallet is revoked or deleted.", entry.idx));
                return Ok(Verdict::Revoked);
            }
            None => return Err(checks.fails(format!("The list has no entry {}.", entry.idx))),
        }
        Ok(Verdict::Valid)
    }

    async fn url(&self, url: &str, now: Timestamp, checks: &mut Checks) -> Result<Verdict, Reported> {
        let started = Instant::now();
        let body = self.fetch(url, checks).await?;
        if !body.starts_with('{') {
            return self.list(&body, Some(url), now, checks).map(|_| Verdict::Valid);
        }
        let Aggregation { status_lists } =
            checks.unless("The aggregation is malformed", json::read(body.as_bytes()))?;
        if !(1..=MAX_LISTS).contains(&status_lists.len()) {
            return Err(checks.fails(format!(
                "The aggregation names {} lists, not 1 to {MAX_LISTS}.",
                status_lists.len()
            )));
        }
        // Hundreds of lists can take minutes, during which they are signed again.
        for uri in &status_lists {
            let mut own = Checks::default();
            match self.monitored_list(uri, now + started.elapsed(), &mut own).await {
                Ok(summary) => checks.holds(format!("{}: {summary}", uri.escape_debug())),
                Err(Reported) => {
                    checks.fails(format!("{}: {}", uri.escape_debug(), own.failures()));
                }
            }
        }
        Ok(Verdict::Valid)
    }

    /// A monitor should speak up when a list is no longer signed again, long before it expires.
    async fn monitored_list(
        &self,
        uri: &str,
        now: Timestamp,
        checks: &mut Checks,
    ) -> Result<String, Reported> {
        let (claims, bits) = self.list(&self.fetch(uri, checks).await?, Some(uri), now, checks)?;
        let issued = clock::from_unix(claims.iat);
        let ttl = claims.ttl.unwrap_or(i64::MAX);
        // The backend may set iat back by five minutes, and a CDN keep a list for one.
        if now.duration_since(issued) > SignedDuration::from_secs(ttl.saturating_mul(2).saturating_add(360)) {
            return Err(checks.fails(format!("It was last signed at {issued}, more than twice its ttl ago.")));
        }
        Ok(format!("signed at {issued}, {} of {} entries INVALID.", bits.count_invalid(), bits.size()))
    }

    fn list(
        &self,
        token: &str,
        uri: Option<&str>,
        now: Timestamp,
        checks: &mut Checks,
    ) -> Result<(status_list::Claims, Bits), Reported> {
        let jws = checks
            .unless("The status list is malformed", Jws::parse_as(token, status_list::TYPE, "ES256"))?;
        self.signature("The status list", &jws, now, checks)?;
        let claims: status_list::Claims = checks.unless("The status list is malformed", jws.claims())?;
        if uri.is_some_and(|uri| uri != claims.sub) {
            return Err(checks
                .fails(format!("The status list is another: its sub is {}.", claims.sub.escape_debug())));
        }
        checks.period("The status list", clock::from_unix(claims.iat), clock::from_unix(claims.exp), now);
        if checks.0.last().is_some_and(|period| !period.holds) {
            return Err(Reported);
        }
        let bits = checks.unless("The status list cannot be read", claims.status_list.inflate())?;
        checks.holds(format!("{} of its {} entries are INVALID.", bits.count_invalid(), bits.size()));
        Ok((claims, bits))
    }

    fn signature(&self, what: &str, jws: &Jws, at: Timestamp, checks: &mut Checks) -> Result<(), Reported> {
        let x5c = checks.unless(&format!("{what} is malformed"), jws.header.certificates())?;
        let certified = checks.unless(&format!("{what} is not trusted"), self.anchors.verify(&x5c, at))?;
        if !jws.is_signed_by(&certified.key) {
            return Err(checks.fails(format!("{what} has a signature that does not verify.")));
        }
        checks.holds(format!("{what} is signed by a key that the trust anchor certifies."));
        if self.anchors.below(&x5c).len() < x5c.len() {
            checks.holds(
                "Its x5c holds the trust anchor, which HAIP forbids, so an issuer may refuse it.".into(),
            );
        }
        Ok(())
    }

    async fn fetch(&self, url: &str, checks: &mut Checks) -> Result<String, Reported> {
        let request = self.client.get(url).header("accept", format!("{MEDIA_TYPE}, application/json"));
        let failure = format!("The status list cannot be fetched from {}", url.escape_debug());
        let body = checks.unless(&failure, wb_fetch::document(request, MAX_TOKEN_BYTES).await)?;
        Ok(String::from_utf8_lossy(&body).trim().to_owned())
    }
}

fn has_type(token: &str, wanted: &str) -> bool {
    Jws::parse(token).is_ok_and(|jws| jws.header.typ.is_some_and(|typ| typ.ends_with(wanted)))
}

impl Checks {
    fn holds(&mut self, text: String) {
        self.0.push(Check { holds: true, text });
    }

    fn fails(&mut self, text: String) -> Reported {
        self.0.push(Check { holds: false, text: text.replace(char::is_control, " ") });
        Reported
    }

    fn unless<T>(&mut self, failure: &str, result: Result<T, impl Display>) -> Result<T, Reported> {
        result.map_err(|cause| self.fails(format!("{failure}: {cause}.")))
    }

    fn period(&mut self, what: &str, issued: Timestamp, expires: Timestamp, now: Timestamp) {
        if issued > now + clock::SKEW {
            self.fails(format!("{what} was issued in the future, at {issued}."));
        } else if expires <= now {
            self.fails(format!("{what} expired at {expires}."));
        } else {
            self.holds(format!("{what} is in force from {issued} to {expires}."));
        }
    }

    fn failures(&self) -> String {
        self.0
            .iter()
            .filter(|check| !check.holds)
            .map(|check| check.text.as_str())
            .collect::<Vec<_>>()
            .join(" ")
    }
}
