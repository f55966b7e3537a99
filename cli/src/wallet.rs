//! `wbctl wallet`: a wallet app, with its state in a file.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::time::{Duration, Instant};

use anyhow::{Context, bail, ensure};
use clap::Subcommand;
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wb_client::api::Api;
use wb_client::key::SoftwareKey;
use wb_client::mdvm::StandInMdvm;
use wb_client::request::{self, Credentials};
use wb_client::verifier::Verdict;
use wb_protocol::api::{AttestationAnswer, RegistrationAnswer, RevocationAnswer};
use wb_protocol::id::{ClientInstanceId, MdvmId, WalletId};

use crate::output::{self, say};
use crate::stack::{self, Stack};

/// Act as a wallet app against a dev stack or an evaluation install
#[derive(clap::Args)]
#[command(after_help = "Examples:
  wbctl wallet register
  wbctl wallet attest | wbctl verify -
  wbctl wallet renew --issuer pid
  wbctl wallet revoke")]
pub(crate) struct Arguments {
    /// The backend's stack.json
    #[arg(long, env = "WB_STACK", value_name = "FILE", global = true, default_value = stack::DEFAULT_FILE)]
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

#[derive(Serialize, Deserialize)]
struct Wallet {
    key: SoftwareKey,
    mdvm_wi_id: MdvmId,
    account: Option<RegistrationAnswer>,
    /// For each Credential Issuer, its latest WIA.
    issuers: BTreeMap<String, Attestation>,
}

#[derive(Serialize, Deserialize)]
struct Attestation {
    wpb_client_instance_id: ClientInstanceId,
    wpb_wia: String,
    key: SoftwareKey,
}

struct App {
    api: Api,
    mdvm: StandInMdvm,
}

pub(crate) async fn run(Arguments { stack, file, action }: Arguments) -> anyhow::Result<()> {
    let stack = Stack::load(&stack)?;
    let app = App::new(&stack)?;
    match action {
        Action::Register => {
            let mut wallet = if file.exists() { Wallet::load(&file)? } else { Wallet::new() };
            ensure!(
                wallet.account.is_none(),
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
            let known = wallet.issuers.get(issuer).map(|known| known.wpb_client_instance_id);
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
    let (app, verifier, mut wallet) = (App::new(stack)?, stack.verifier()?, Wallet::new());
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

impl App {
    fn new(stack: &Stack) -> anyhow::Result<Self> {
        Ok(Self { api: stack.api()?, mdvm: stack.mdvm()? })
    }

    async fn register(&self, wallet: &mut Wallet) -> anyhow::Result<String> {
        let account: RegistrationAnswer = self.signed(wallet, |credentials| credentials.register()).await?;
        Ok(wallet.account.insert(account).wpb_wi_revocation_code.clone())
    }

    async fn attest(
        &self,
        wallet: &mut Wallet,
        issuer: &str,
        renewed: Option<ClientInstanceId>,
    ) -> anyhow::Result<String> {
        let (id, key) = (wallet.id()?, SoftwareKey::generate());
        let AttestationAnswer { wpb_wia, wpb_client_instance_id } =
            self.signed(wallet, |credentials| credentials.attest(id, &key, renewed)).await?;
        wallet
            .issuers
            .insert(issuer.into(), Attestation { wpb_client_instance_id, wpb_wia: wpb_wia.clone(), key });
        Ok(wpb_wia)
    }

    async fn revoke(&self, code: &str) -> anyhow::Result<RevocationAnswer> {
        Ok(self.api.call(request::revoke(code)).await?)
    }

    async fn delete(&self, wallet: &Wallet) -> anyhow::Result<()> {
        let id = wallet.id()?;
        self.signed(wallet, |credentials| credentials.delete(id)).await
    }

    async fn signed<T: serde::de::DeserializeOwned>(
        &self,
        wallet: &Wallet,
        request: impl FnOnce(&Credentials) -> http::Result<http::Request<String>>,
    ) -> anyhow::Result<T> {
        let mdvm_token = &self.mdvm.token(&wallet.key.public(), wallet.mdvm_wi_id, Timestamp::now());
        let challenge = &self.api.challenge().await?;
        Ok(self.api.call(request(&Credentials { key: &wallet.key, mdvm_token, challenge })).await?)
    }
}

impl Wallet {
    fn new() -> Self {
        Self {
            key: SoftwareKey::generate(),
            mdvm_wi_id: MdvmId::random(),
            account: None,
            issuers: BTreeMap::new(),
        }
    }

    fn load(path: &Path) -> anyhow::Result<Self> {
        ensure!(path.exists(), "there is no {}; run `wbctl wallet register` first", path.display());
        wb_protocol::json::read(wb_config::file::text("--file", path)?.as_bytes())
            .map_err(|why| anyhow::anyhow!("{} is not a wallet: {why}", path.display()))
    }

    fn save(&self, path: &Path) -> anyhow::Result<()> {
        output::save(path, serde_json::to_vec_pretty(self)?)
    }

    fn account(&self) -> anyhow::Result<&RegistrationAnswer> {
        self.account.as_ref().context("the wallet has no account; run `wbctl wallet register`")
    }

    fn id(&self) -> anyhow::Result<WalletId> {
        Ok(self.account()?.wpb_wi_id)
    }
}
