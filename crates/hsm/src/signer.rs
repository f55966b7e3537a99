//! Signing tokens from asynchronous code, with a bounded queue and a deadline.

use std::sync::Arc;
use std::time::{Duration, Instant};

use prometheus_client::metrics::counter::Counter;
use prometheus_client::metrics::gauge::ConstGauge;
use prometheus_client::metrics::histogram::{Histogram, exponential_buckets};
use prometheus_client::registry::Registry;
use tokio::sync::oneshot;
use tokio::time::timeout;
use wb_config::{ConfigError, SigningKey, file};
use wb_pki::Chain;
use wb_protocol::clock::Clock;
use wb_protocol::jws::Unsigned;
use wb_task::ByLabel;

use crate::worker::{Job, Shared, Worker};
use crate::{HsmError, Token};

const DEADLINE: Duration = Duration::from_secs(2);
const QUEUE: usize = 512;

/// One key and its certificates. Each PKCS#11 session has a thread of its own, since a call may block for minutes.
pub struct Signer {
    chain: Chain,
    queue: flume::Sender<Job>,
    jobs: flume::Receiver<Job>,
    shared: Arc<Shared>,
    seconds: Histogram,
    failures: Counter,
}

impl Signer {
    /// Reads the chain that `section` of the configuration names. The HSM is not called yet.
    pub fn new(token: &Arc<Token>, section: &str, key: &SigningKey) -> Result<Self, ConfigError> {
        let chain = file::chain(&format!("{section}.certificate_file"), &key.certificate_file)?;
        let shared = Arc::new(Shared::new(token.clone(), key.label.clone(), *chain.key()));
        let (queue, jobs) = flume::bounded(QUEUE);
        let seconds = Histogram::new(exponential_buckets(0.000_25, 2.0, 14));
        Ok(Self { chain, queue, jobs, shared, seconds, failures: Counter::default() })
    }

    /// Starts the threads, which open their sessions by themselves.
    pub fn start(&self, sessions: u32) {
        for _ in 0..sessions {
            let shared = self.shared.clone();
            let jobs = self.jobs.clone();
            wb_task::spawn_thread("hsm", move || Worker::run(shared, &jobs));
        }
    }

    /// The key's certificates.
    pub fn chain(&self) -> &Chain {
        &self.chain
    }

    /// Whether a session has shown that the key matches its certificate, and has not failed or hung since.
    pub fn health(&self) -> Result<(), HsmError> {
        self.shared.health.borrow().clone().unwrap_or(Err(HsmError::Timeout))?;
        if self.shared.is_hung(DEADLINE) { Err(HsmError::Timeout) } else { Ok(()) }
    }

    /// Waits for the outcome of the first attempt to sign.
    pub async fn first_attempt(&self) -> Result<(), HsmError> {
        let _ = self.shared.health.subscribe().wait_for(Option::is_some).await;
        self.health()
    }

    /// Waits until the certificates are valid and a test signature has verified.
    pub async fn ready(&self, clock: &Clock) {
        let is_valid = || self.chain.is_valid_at(clock.now());
        if !is_valid() {
            let from = self.chain.not_before();
            let until = self.chain.not_after();
            tracing::error!(%from, %until, "the signing key's certificate_file is not valid at this time");
        }
        while !is_valid() {
            tokio::time::sleep(Duration::from_secs(1)).await;
        }
        let _ = self.shared.health.subscribe().wait_for(|health| matches!(health, Some(Ok(())))).await;
    }

    /// Signs a token.
    pub async fn sign(&self, token: Unsigned) -> Result<String, HsmError> {
        let started = Instant::now();
        let span =
            tracing::debug_span!("hsm.sign", otel.kind = "client", otel.status_code = tracing::field::Empty);
        let signed = async {
            self.health()?;
            let (answer, answered) = oneshot::channel();
            self.queue
                .try_send(Job { token, answer, start_by: started + DEADLINE / 2 })
                .map_err(|_| HsmError::Busy)?;
            timeout(DEADLINE, answered).await.ok().and_then(Result::ok).unwrap_or(Err(HsmError::Timeout))
        };
        let signed = signed.await;
        self.seconds.observe(started.elapsed().as_secs_f64());
        self.failures.inc_by(signed.is_err().into());
        span.record("otel.status_code", signed.is_err().then_some("error"));
        signed
    }

    /// Adds the metrics of all of a process's signers, each under its purpose.
    pub fn register_metrics(signers: &[(&str, &Self)], registry: &mut Registry) {
        fn each<M>(signers: &[(&str, &Signer)], metric: fn(&Signer) -> M) -> ByLabel<M> {
            ByLabel::new("purpose", signers.iter().map(|&(purpose, signer)| (purpose, metric(signer))))
        }
        let help = "Time of signatures, with the wait for a session";
        registry.register("hsm_signature_seconds", help, each(signers, |signer| signer.seconds.clone()));
        let help = "Signatures that failed";
        registry.register("hsm_failures", help, each(signers, |signer| signer.failures.clone()));
        let help = "PKCS#11 sessions that can sign";
        registry.register("hsm_sessions", help, each(signers, |signer| signer.shared.sessions.clone()));
        let expiry = each(signers, |signer| ConstGauge::new(signer.chain.not_after().as_second()));
        registry.register(
            "certificate_expiry_timestamp_seconds",
            "When the signing key's chain expires",
            expiry,
        );
    }
}
