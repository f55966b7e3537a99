//! `wbctl wallet`: a wallet app, with its state in a file.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use clap::{Subcommand, ValueEnum};
use jiff::Timestamp;
use wb_client::app::{App, Wallet};
use wb_client::stack::Stack;
use wb_client::verifier::Verdict;
use wb_devices::Platform;

use crate::defaults;
use crate::output::say;

/// Act as a wallet app against a dev stack or an evaluation install
#[derive(clap::Args)]
#[command(after_help = "Examples:
  wbctl wallet register --phone android
  wbctl wallet attest | wbctl verify -
  wbctl wallet attest-key | wbctl verify -
  wbctl wallet renew --issuer pid
  wbctl wallet revoke")]
pub(crate) struct Arguments {
    /// The backend's stack.json
    #[arg(long, env = "WB_STACK", value_name = "FILE", global = true, default_value = defaults::STACK)]
    stack: PathBuf,
    /// Where the wallet keeps its key and ids
    #[arg(long, value_name = "FILE", global = true, default_value = "wallet.json")]
    file: PathBuf,
    #[command(subcommand)]
    action: Action,
}

#[derive(Subcommand)]
enum Action {
    /// Create an account, and print its revocation code
    Register {
        /// Be a made-up phone, which the backend checks itself. Without this a stand-in MDVM vouches for the wallet
        #[arg(long)]
        phone: Option<Phone>,
    },
    /// Print a WIA with a new status entry
    Attest {
        /// The Credential Issuer that it is for, by any name
        #[arg(long, default_value = "pid")]
        issuer: String,
    },
    /// Print a WIA with the status entry that an issuer has seen before
    Renew {
        /// The name given to `attest`
        #[arg(long, default_value = "pid")]
        issuer: String,
    },
    /// Print a key attestation for a new key on the wallet's phone
    AttestKey {
        /// The Credential Issuer's nonce
        #[arg(long)]
        nonce: Option<String>,
    },
    /// Revoke the wallet
    Revoke {
        /// A revocation code, in place of the one in the file
        code: Option<String>,
    },
    /// Delete the account and the file
    Delete,
    /// Take a new wallet through its whole life, checking each step, and keep no file
    Tour {
        /// Which made-up phone it is on [default: android, or none if the backend checks no phones]
        #[arg(long)]
        phone: Option<Phone>,
    },
}

#[derive(Clone, Copy, ValueEnum)]
enum Phone {
    Android,
    Ios,
}

impl From<Phone> for Platform {
    fn from(phone: Phone) -> Self {
        match phone {
            Phone::Android => Self::Android,
            Phone::Ios => Self::Ios,
        }
    }
}

pub(crate) async fn run(Arguments { stack, file, action }: Arguments) -> anyhow::Result<()> {
    let stack = Stack::load(&stack)?;
    let app = App::new(&stack)?;
    match action {
        Action::Register { phone } => {
            ensure!(phone.is_none() || stack.phones.is_some(), "this stack admits no made-up phones");
            let mut wallet = if file.exists() {
                Wallet::load(&file)?
            } else {
                Wallet::generate(phone.map(Platform::from))
            };
            ensure!(
                wallet.account().is_err(),
                "{} is registered already; name another with --file",
                file.display()
            );
            // The key is saved first, so that a lost answer can be asked for again.
            wallet.save(&file)?;
            let code = app.register(&mut wallet).await;
            // Whatever came of it, since the device may have its id by now.
            wallet.save(&file)?;
            say(code?);
        }
        Action::Attest { ref issuer } | Action::Renew { ref issuer } => {
            let mut wallet = Wallet::load(&file)?;
            let known = wallet.instance(issuer);
            let renewed = match action {
                Action::Renew { .. } => {
                    Some(known.with_context(|| format!("{issuer:?} has had no WIA; run `attest` first"))?)
                }
                _ => None,
            };
            let wia = app.attest(&mut wallet, issuer, renewed).await;
            // Whatever came of it, since an iPhone's counter has risen.
            wallet.save(&file)?;
            say(wia?);
        }
        Action::AttestKey { nonce } => {
            let mut wallet = Wallet::load(&file)?;
            let attestation = app.attest_key(&mut wallet, nonce).await;
            // Whatever came of it, since an iPhone's counter has risen.
            wallet.save(&file)?;
            say(attestation?);
        }
        Action::Revoke { code } => {
            let code = match code {
                Some(code) => code,
                None => Wallet::load(&file)?.account()?.wpb_wi_revocation_code.clone(),
            };
            app.revoke(&code).await?;
            say("REVOKED");
        }
        Action::Delete => {
            app.delete(&mut Wallet::load(&file)?).await?;
            std::fs::remove_file(&file).with_context(|| format!("cannot remove {}", file.display()))?;
        }
        Action::Tour { phone } => tour(&stack, phone.map(Platform::from)).await?,
    }
    Ok(())
}

pub(crate) async fn tour(stack: &Stack, platform: Option<Platform>) -> anyhow::Result<()> {
    let app = App::new(stack)?;
    let verifier = stack.verifier()?;
    let platform = platform.or(stack.phones.as_ref().map(|_| Platform::Android));
    let mut wallet = Wallet::generate(platform);
    let code = app.register(&mut wallet).await?;
    let who = match platform {
        Some(Platform::Android) => "A made-up Android phone passes the device checks. Its wallet",
        Some(Platform::Ios) => "A made-up iPhone passes the device checks. Its wallet",
        None => "A wallet",
    };
    say(format_args!("1. {who} registers, and gets the revocation code {code}."));
    let wia = app.attest(&mut wallet, "pid", None).await?;
    say("2. It gets a WIA, and a Credential Issuer checks that:");
    let report = verifier.verify(&wia, Timestamp::now()).await;
    crate::verify::print(&report);
    ensure!(report.verdict == Verdict::Valid, "a new WIA is not valid");
    if platform.is_some() && stack.key_service.is_some() {
        let attestation = app.attest_key(&mut wallet, None).await?;
        say("   The issuer also wants to know where the credential's key is, and gets a key attestation:");
        let report = verifier.verify(&attestation, Timestamp::now()).await;
        crate::verify::print(&report);
        ensure!(report.verdict == Verdict::Valid, "a new key attestation is not valid");
    }

    app.revoke(&code).await?;
    say("3. The phone is lost, and its owner revokes the wallet. The issuer checks the same WIA again:");
    let revoked_at = Instant::now();
    let report = loop {
        let report = verifier.verify(&wia, Timestamp::now()).await;
        if report.verdict != Verdict::Valid || revoked_at.elapsed() > Duration::from_secs(90) {
            break report;
        }
        tokio::time::sleep(Duration::from_millis(50)).await;
    };
    crate::verify::print(&report);
    ensure!(report.verdict == Verdict::Revoked, "the revocation was not published");
    if app.attest(&mut wallet, "pid", None).await.is_ok() {
        bail!("a revoked wallet got a WIA");
    }
    app.delete(&mut wallet).await?;
    say("4. The wallet gets no more WIAs, and its account is deleted.");
    Ok(())
}
