//! One thread with one PKCS#11 session, which it opens again whenever it fails.

use std::collections::HashMap;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::thread::ThreadId;
use std::time::{Duration, Instant};

use cryptoki::object::ObjectHandle;
use flume::RecvTimeoutError;
use prometheus_client::metrics::gauge::Gauge;
use tokio::sync::{oneshot, watch};
use wb_pki::PublicKey;
use wb_protocol::jws::Unsigned;

use crate::token::Session;
use crate::{HsmError, Token, keys};

/// After an HSM's restart a handle may name another key. No restart is quicker than this, so
/// verifying one signature in each such interval notices it before a wrong one leaves.
const VERIFY_EVERY: Duration = Duration::from_millis(100);
const PROBE_WHEN_IDLE: Duration = Duration::from_secs(10);
const RECONNECT_INTERVAL: Duration = Duration::from_secs(1);
/// Some modules read their keys only when they are initialised, which costs a login.
const LOOK_ANEW_EVERY: Duration = Duration::from_secs(10);
const PROBE: &[u8] = b"a test signature, which is no token";

pub(crate) struct Job {
    pub(crate) token: Unsigned,
    /// After this, signing it would only make the jobs behind it late as well.
    pub(crate) start_by: Instant,
    pub(crate) answer: oneshot::Sender<Result<String, HsmError>>,
}

/// What a key's workers have in common.
pub(crate) struct Shared {
    token: Arc<Token>,
    label: String,
    certified: PublicKey,
    /// How many workers can sign.
    pub(crate) sessions: Gauge,
    /// When each worker that is in a call began it.
    calls: Mutex<HashMap<ThreadId, Instant>>,
    looked_anew_at: Mutex<Instant>,
    /// `None` until the first attempt has ended.
    pub(crate) health: watch::Sender<Option<Result<(), HsmError>>>,
}

pub(crate) struct Worker {
    shared: Arc<Shared>,
    key: Option<OpenKey>,
}

struct OpenKey {
    session: Session,
    handle: ObjectHandle,
    verified_at: Option<Instant>,
}

impl Shared {
    pub(crate) fn new(token: Arc<Token>, label: String, certified: PublicKey) -> Self {
        Self {
            token,
            label,
            certified,
            sessions: Gauge::default(),
            calls: Mutex::default(),
            looked_anew_at: Instant::now().into(),
            health: watch::Sender::new(None),
        }
    }

    /// Whether every session has been in one call for longer than `deadline`.
    pub(crate) fn is_hung(&self, deadline: Duration) -> bool {
        self.calls().values().filter(|began| began.elapsed() > deadline).count() as i64
            >= self.sessions.get().max(1)
    }

    fn may_look_anew(&self) -> bool {
        let mut last = self.looked_anew_at.lock().unwrap_or_else(PoisonError::into_inner);
        let is_due = last.elapsed() >= LOOK_ANEW_EVERY;
        *last = if is_due { Instant::now() } else { *last };
        is_due
    }

    fn calls(&self) -> MutexGuard<'_, HashMap<ThreadId, Instant>> {
        self.calls.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Worker {
    /// Works until the signer is dropped.
    pub(crate) fn run(shared: Arc<Shared>, jobs: &flume::Receiver<Job>) {
        let mut worker = Self { shared, key: None };
        while !jobs.is_disconnected() {
            if worker.key.is_none() && worker.sign(PROBE).is_err() {
                std::thread::sleep(RECONNECT_INTERVAL);
                continue;
            }
            match jobs.recv_timeout(PROBE_WHEN_IDLE) {
                Ok(job) if job.answer.is_closed() => {}
                Ok(job) if job.start_by < Instant::now() => {
                    let _ = job.answer.send(Err(HsmError::Busy));
                }
                Ok(Job { token, answer, .. }) => {
                    let signature = worker.sign(token.signing_input());
                    let _ = answer.send(signature.map(|signature| token.signed(&signature)));
                }
                Err(RecvTimeoutError::Timeout) => {
                    let _ = worker.sign(PROBE);
                }
                Err(RecvTimeoutError::Disconnected) => {}
            }
        }
    }

    fn sign(&mut self, message: &[u8]) -> Result<Vec<u8>, HsmError> {
        let thread = std::thread::current().id();
        self.shared.calls().insert(thread, Instant::now());
        let signed = self.sign_in_any_session(message);
        self.shared.calls().remove(&thread);
        signed
    }

    /// Signs in the open session, or else in a new one.
    fn sign_in_any_session(&mut self, message: &[u8]) -> Result<Vec<u8>, HsmError> {
        if let Some(Ok(signature)) = self.key.as_mut().map(|key| key.sign(&self.shared, message)) {
            return Ok(signature);
        }
        let had_session = self.key.take().is_some();
        let signed = self.sign_in_new_session(message);
        // The count changes under the channel's lock, so that the last word is the right one.
        self.shared.health.send_modify(|health| {
            self.shared.sessions.inc_by(i64::from(self.key.is_some()) - i64::from(had_session));
            let own = signed.as_ref().map(drop).map_err(HsmError::clone);
            let now = Some(if self.shared.sessions.get() > 0 { Ok(()) } else { own });
            match &now {
                _ if now == *health => {}
                Some(Err(error)) => tracing::error!(%error, "the HSM cannot sign"),
                _ => tracing::info!(
                    label = self.shared.label,
                    "the HSM signs, and the key matches its certificate"
                ),
            }
            *health = now;
        });
        signed
    }

    fn sign_in_new_session(&mut self, message: &[u8]) -> Result<Vec<u8>, HsmError> {
        let Shared { token, label, .. } = &*self.shared;
        let session = token.open(false)?;
        let (session, error) = match keys::protected_key(&session, label) {
            Ok(handle) => {
                let mut key = OpenKey { session, handle, verified_at: None };
                match key.sign(&self.shared, message) {
                    Ok(signature) => {
                        self.key = Some(key);
                        return Ok(signature);
                    }
                    Err(error) => (key.session, error),
                }
            }
            Err(error) => (session, error),
        };
        if matches!(error, HsmError::Failed(_))
            || (matches!(error, HsmError::Key(_, 0)) && self.shared.may_look_anew())
        {
            session.start_over()?;
        }
        Err(error)
    }
}

impl OpenKey {
    fn sign(&mut self, shared: &Shared, message: &[u8]) -> Result<Vec<u8>, HsmError> {
        let signature = keys::sign(&self.session, self.handle, message)?;
        if self.verified_at.is_none_or(|at| at.elapsed() >= VERIFY_EVERY) {
            if !shared.certified.verifies(message, &signature) {
                return Err(HsmError::Unfit(shared.label.clone(), "is not the key in its certificate"));
            }
            self.verified_at = Some(Instant::now());
        }
        Ok(signature)
    }
}
