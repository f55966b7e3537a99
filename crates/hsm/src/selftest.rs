//! Everything that the servers and the operator ask of a module, step by step.

use std::sync::{Arc, Barrier};
use std::time::{Duration, Instant};

use wb_pki::PublicKey;

use crate::{HsmError, Keys, Token};

const SIGNING_TIME: Duration = Duration::from_secs(2);
const MESSAGE: &[u8] = b"a self-test, which is no token";

/// A step's name, and what it found or why it failed.
pub type Step = (&'static str, Result<String, HsmError>);

/// The key to test with.
pub enum Subject {
    /// One to generate and destroy under this label.
    Scratch(String),
    /// One that exists, and is left as it is.
    Existing(String),
}

/// Tells `report` of each step as it ends. After a failure, only the scratch key is still destroyed.
pub fn run(token: &Arc<Token>, subject: &Subject, sessions: u32, report: impl Fn(Step)) {
    let (Subject::Scratch(label) | Subject::Existing(label)) = subject;
    let is_scratch = matches!(subject, Subject::Scratch(_));
    let open = || if is_scratch { Keys::open_writable(token) } else { Keys::open(token) };
    let Some(keys) = step(&report, "log in", || Ok((open()?, "the PIN is accepted".into()))) else { return };
    let use_key = || {
        if is_scratch {
            step(&report, "generate", || keys.generate(label).map(|_| ((), format!("made {label}"))))?;
        }
        let key = step(&report, "find", || {
            let key = keys.protected_public_key(label)?;
            Ok((key, format!("it cannot leave the HSM, and has the thumbprint {}", key.thumbprint())))
        })?;
        step(&report, "sign", || {
            let rate = signing_rate(token, label, &key, sessions)?;
            Ok(((), format!("{rate:.0} signatures a second from {sessions} sessions")))
        })?;
        step(&report, "new session", || {
            keys.start_over()?;
            checked_signer(&Keys::open(token)?, label, &key)?()?;
            Ok(((), "the key signs after the library is initialised again".into()))
        })
    };
    use_key();
    if is_scratch {
        step(&report, "destroy", || {
            let was_there = open()?.destroy(label)?;
            // Some modules go on listing what they have cached.
            open()?.start_over()?;
            match open()?.public_key(label) {
                Err(HsmError::Key(_, 0)) => {
                    Ok(((), if was_there { "it is gone" } else { "there was no key" }.into()))
                }
                Ok(_) => Err(HsmError::Unfit(label.clone(), "is still there")),
                Err(error) => Err(error),
            }
        });
    }
}

fn step<T>(
    report: impl Fn(Step),
    name: &'static str,
    work: impl FnOnce() -> Result<(T, String), HsmError>,
) -> Option<T> {
    let outcome = work();
    report((name, outcome.as_ref().map(|(_, detail)| detail.clone()).map_err(Clone::clone)));
    outcome.ok().map(|(value, _)| value)
}

fn signing_rate(token: &Arc<Token>, label: &str, key: &PublicKey, sessions: u32) -> Result<f64, HsmError> {
    let all_open = Barrier::new(sessions as usize);
    let sign_for_a_while = || {
        let keys = Keys::open(token);
        all_open.wait();
        let keys = keys?;
        let sign = checked_signer(&keys, label, key)?;
        let started = Instant::now();
        let mut count = 0.0;
        while started.elapsed() < SIGNING_TIME {
            sign()?;
            count += 1.0;
        }
        Ok(count / started.elapsed().as_secs_f64())
    };
    std::thread::scope(|scope| {
        let threads: Vec<_> = (0..sessions).map(|_| scope.spawn(sign_for_a_while)).collect();
        threads.into_iter().map(|thread| thread.join().expect("signing does not panic")).sum()
    })
}

/// Every signature is verified, since a module that is not safe for threads may mix them up.
fn checked_signer(
    keys: &Keys,
    label: &str,
    key: &PublicKey,
) -> Result<impl Fn() -> Result<(), HsmError>, HsmError> {
    let sign = keys.bare_signer(label)?;
    Ok(move || {
        let message = [MESSAGE, &wb_protocol::random::bytes::<8>()].concat();
        if key.verifies(&message, &sign(&message)?) {
            Ok(())
        } else {
            Err(HsmError::Unfit(label.into(), "makes signatures that its public key does not verify"))
        }
    })
}
