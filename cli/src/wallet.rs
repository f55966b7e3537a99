//! `wbctl wallet`: a wallet app, with its state in a file.

use std::path::PathBuf;
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use clap::Subcommand;
use jiff::Timestamp;
use wb_client::app::{App, Wallet};
use wb_client::stack::Stack;
use wb_client::verifier::Verdict;

use crate::defaults;
use crate::output::say;

/// Act as a wallet app against a dev stack or an evaluation install
#[derive(clap::Args)]
#[command(after_help = "Examples:
  wbctl wallet register
  wbctl wallet attest | wbctl verify -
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
    Register,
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
    /// Revoke the wallet
    Revoke {
        /// A revocation code, in place of the one in the file
        code: Option<String>,
    },
    /// Delete the account and the file
    Delete,
    /// Take a new wallet through its whole life, checking each step, and keep no file
    Tour,
}

pub(crate) async fn run(Arguments { stack, file, action }: Arguments) -> anyhow::Result<()> {
    let stack = Stack::load(&stack)?;
    let app = App::new(&stack)?;
    match action {
        Action::Register => {
            let mut wallet = if file.exists() { Wallet::load(&file)? } else { Wallet::generate() };
            ensure!(
                wallet.account().is_err(),
                "{} is registered already; name another with --file",
                file.display()
            );
            // The key is saved first, so that a lost answer can be asked for again.
            wallet.save(&file)?;
            let code = app.register(&mut wallet).await?;
            wallet.save(&file)?;
            say(code);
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
            let wia = app.attest(&mut wallet, issuer, renewed).await?;
            wallet.save(&file)?;
            say(wia);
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
            app.delete(&Wallet::load(&file)?).await?;
            std::fs::remove_file(&file).with_context(|| format!("cannot remove {}", file.display()))?;
        }
        Action::Tour => tour(&stack).await?,
    }
    Ok(())
}

pub(crate) async fn tour(stack: &Stack) -> anyhow::Result<()> {
    let app = App::new(stack)?;
    let verifier = stack.verifier()?;
    let mut wallet = Wallet::generate();
    let code = app.register(&mut wallet).await?;
    say(format_args!("1. A wallet registers, and gets the revocation code {code}."));
    let wia = app.attest(&mut wallet, "pid", None).await?;
    say("2. It gets a WIA, and a Credential Issuer checks that:");
    let report = verifier.verify(&wia, Timestamp::now()).await;
    crate::verify::print(&report);
    ensure!(report.verdict == Verdict::Valid, "a new WIA is not valid");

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
    app.delete(&wallet).await?;
    say("4. The wallet gets no more WIAs, and its account is deleted.");
    Ok(())
}
