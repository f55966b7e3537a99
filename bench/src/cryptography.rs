//! What a first WIA's cryptography costs with no server around it.
//!
//! SoftHSM reads its settings from the environment, so the timing is done by another `wbctl`, which has them.

use std::hint::black_box;
use std::path::Path;
use std::process::Stdio;
use std::time::{Duration, Instant};

use anyhow::{Context, ensure};
use serde::{Deserialize, Serialize};
use tokio::process::Command;
use wb_client::key::SoftwareKey;
use wb_config::Config;
use wb_dev::Running;
use wb_hsm::{Keys, Token};

use crate::usage::thread_cpu_seconds;

/// About as long as a signed request's base, an MDVM token or a WIA.
const MESSAGE: [u8; 1400] = [7; 1400];
/// How long a timing takes that has the machine to itself.
pub(crate) const SAMPLE: Duration = Duration::from_millis(200);
/// Between the bursts of a timing that shares the machine, so that it takes about a tenth of one core.
const PAUSE: Duration = Duration::from_millis(10);
const BURST: u32 = 4;

/// Of one call, on average.
#[derive(Serialize, Deserialize)]
pub(crate) struct Primitives {
    pub(crate) verification_micros: f64,
    pub(crate) signature_micros: f64,
    /// By the clock on the wall. The others are processor time.
    pub(crate) signature_seconds: f64,
}

/// The calls that were timed so far.
#[derive(Default)]
struct Tally {
    calls: f64,
    seconds: f64,
    cpu_seconds: f64,
}

impl Primitives {
    /// On a machine that does nothing else. `variables` override the configuration.
    pub(crate) async fn alone(stack: &Running, variables: &[(&str, &str)]) -> anyhow::Result<Self> {
        read(timer(stack)?.envs(variables.iter().copied()).output().await?)
    }

    /// In short bursts during `work`, and so at whatever speed the machine has meanwhile.
    pub(crate) async fn during<T>(
        stack: &Running,
        work: impl Future<Output = anyhow::Result<T>>,
    ) -> anyhow::Result<(Self, T)> {
        let timer = timer(stack)?.arg("--until-end-of-input").stdin(Stdio::piped()).spawn()?;
        let outcome = work.await?;
        Ok((read(timer.wait_with_output().await?)?, outcome))
    }

    /// Times them in this process, which `wbctl bench --time-hsm` is.
    pub(crate) fn here(config: &Path, until_end_of_input: bool) -> anyhow::Result<Self> {
        let config = Config::load(config)?;
        wb_hsm::enter_environment(&config.hsm)?;
        let keys = Keys::open(&Token::new(&config.hsm)?)?;
        let sign = keys.bare_signer(&config.wia_key.label)?;
        let key = SoftwareKey::generate();
        let public = key.public();
        let signature = key.sign(&MESSAGE);
        let verify = || {
            ensure!(black_box(&public).verifies(&MESSAGE, &signature), "a signature does not verify");
            Ok(())
        };

        let input =
            until_end_of_input.then(|| std::thread::spawn(|| std::io::read_to_string(std::io::stdin())));
        let started = Instant::now();
        let mut verifications = Tally::default();
        let mut signatures = Tally::default();
        loop {
            verifications.add_burst(verify)?;
            signatures.add_burst(|| Ok(sign(&MESSAGE).map(drop)?))?;
            match &input {
                Some(input) if !input.is_finished() => std::thread::sleep(PAUSE),
                None if started.elapsed() < SAMPLE => {}
                _ => break,
            }
        }
        Ok(Self {
            verification_micros: verifications.cpu_seconds * 1e6 / verifications.calls,
            signature_micros: signatures.cpu_seconds * 1e6 / signatures.calls,
            signature_seconds: signatures.seconds / signatures.calls,
        })
    }

    /// A first WIA verifies the MDVM token and two request signatures, and is signed.
    pub(crate) fn micros(&self) -> f64 {
        3.0 * self.verification_micros + self.signature_micros
    }
}

impl Tally {
    fn add_burst(&mut self, call: impl Fn() -> anyhow::Result<()>) -> anyhow::Result<()> {
        // It fills the caches, and does not count.
        call()?;
        let started = Instant::now();
        let cpu_before = thread_cpu_seconds();
        (0..BURST).try_for_each(|_| call())?;
        self.cpu_seconds += thread_cpu_seconds() - cpu_before;
        self.seconds += started.elapsed().as_secs_f64();
        self.calls += f64::from(BURST);
        Ok(())
    }
}

fn timer(stack: &Running) -> anyhow::Result<Command> {
    let mut command = Command::new(std::env::current_exe()?);
    command.arg("--time-hsm").arg(stack.folder.file("config.toml"));
    command.stdout(Stdio::piped()).stderr(Stdio::piped()).kill_on_drop(true);
    Ok(command)
}

fn read(output: std::process::Output) -> anyhow::Result<Primitives> {
    serde_json::from_slice(&output.stdout)
        .with_context(|| String::from_utf8_lossy(&output.stderr).into_owned())
}
