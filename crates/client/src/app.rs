//! A wallet app, with its state in a file.

use std::collections::BTreeMap;
use std::path::Path;

use anyhow::{Context, bail, ensure};
use jiff::Timestamp;
use serde::{Deserialize, Serialize};
use wb_devices::Platform;
use wb_protocol::api::{AttestationAnswer, RegistrationAnswer, RevocationAnswer};
use wb_protocol::device_api::{DeviceAnswer, TokenAnswer};
use wb_protocol::id::{ClientInstanceId, MdvmId, WalletId};
use wb_protocol::key_attestation::KeyAttestationAnswer;

use crate::api::Api;
use crate::key::SoftwareKey;
use crate::mdvm::StandInMdvm;
use crate::phone::{self, Phone, Vendors};
use crate::private_file;
use crate::request::{self, Credentials};
use crate::stack::Stack;

/// What a phone keeps.
#[derive(Serialize, Deserialize)]
pub struct Wallet {
    key: SoftwareKey,
    /// The stand-in MDVM's name for it.
    mdvm_wi_id: MdvmId,
    /// With one, it gets its tokens from the backend's own device checks.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    device: Option<Device>,
    account: Option<RegistrationAnswer>,
    /// For each Credential Issuer, its latest WIA.
    issuers: BTreeMap<String, Attestation>,
}

#[derive(Serialize, Deserialize)]
struct Device {
    phone: Phone,
    /// Once it has registered.
    id: Option<MdvmId>,
}

#[derive(Serialize, Deserialize)]
struct Attestation {
    wpb_client_instance_id: ClientInstanceId,
    wpb_wia: String,
    key: SoftwareKey,
}

/// What calls the backend on behalf of wallets.
pub struct App {
    api: Api,
    mdvm: StandInMdvm,
    vendors: Option<Vendors>,
}

impl App {
    /// The app of the backend that a stack.json describes.
    pub fn new(stack: &Stack) -> anyhow::Result<Self> {
        let vendors = stack.phones.as_ref().map(|_| stack.vendors()).transpose()?;
        Ok(Self { api: stack.api()?, mdvm: stack.mdvm()?, vendors })
    }

    /// Gets an MDVM token: for a made-up phone by its registration or a renewal, and otherwise from the stand-in.
    pub async fn mdvm_token(&self, wallet: &mut Wallet) -> anyhow::Result<String> {
        let Some(Device { phone, id }) = &mut wallet.device else {
            return Ok(self.mdvm.token(&wallet.key.public(), wallet.mdvm_wi_id, Timestamp::now()));
        };
        let vendors = self.vendors.as_ref().context("this stack admits no made-up phones")?;
        let challenge = &self.api.device_challenge().await?;
        let answer: TokenAnswer = match *id {
            Some(id) => self.api.call(Ok(phone.renew(vendors, &wallet.key, id, challenge)?)).await?,
            None => {
                let answer: DeviceAnswer =
                    self.api.call(Ok(phone.register(vendors, &wallet.key, challenge)?)).await?;
                *id = Some(answer.mdvm_wi_id);
                answer.token
            }
        };
        Ok(answer.mdvm_token)
    }

    /// Creates the account, and returns its revocation code.
    pub async fn register(&self, wallet: &mut Wallet) -> anyhow::Result<String> {
        let account: RegistrationAnswer = self.signed(wallet, |credentials| credentials.register()).await?;
        Ok(wallet.account.insert(account).wpb_wi_revocation_code.clone())
    }

    /// Gets a WIA for `issuer`, with the entry of the `renewed` one or with a new entry.
    pub async fn attest(
        &self,
        wallet: &mut Wallet,
        issuer: &str,
        renewed: Option<ClientInstanceId>,
    ) -> anyhow::Result<String> {
        let id = wallet.id()?;
        let key = SoftwareKey::generate();
        let AttestationAnswer { wpb_wia, wpb_client_instance_id } =
            self.signed(wallet, |credentials| credentials.attest(id, &key, renewed)).await?;
        wallet
            .issuers
            .insert(issuer.into(), Attestation { wpb_client_instance_id, wpb_wia: wpb_wia.clone(), key });
        Ok(wpb_wia)
    }

    /// Gets a key attestation for a new key on the wallet's phone.
    pub async fn attest_key(&self, wallet: &mut Wallet, nonce: Option<String>) -> anyhow::Result<String> {
        let id = wallet.id()?;
        let mdvm_token = &self.mdvm_token(wallet).await?;
        let (Some(device), Some(vendors)) = (&mut wallet.device, &self.vendors) else {
            bail!("this wallet is on no phone; register one with --phone");
        };
        let key = SoftwareKey::generate();
        let challenge = &self.api.challenge().await?;
        let evidence = device.phone.vouch_for(vendors, &[key.public()], challenge)?;
        let request =
            Credentials { key: &wallet.key, mdvm_token, challenge }.attest_keys(id, evidence, nonce);
        let answer: KeyAttestationAnswer = self.api.call(request).await?;
        Ok(answer.wpb_key_attestation)
    }

    /// Revokes the wallet that has this code.
    pub async fn revoke(&self, code: &str) -> anyhow::Result<RevocationAnswer> {
        Ok(self.api.call(request::revoke(code)).await?)
    }

    /// Deletes the account, and its device.
    pub async fn delete(&self, wallet: &mut Wallet) -> anyhow::Result<()> {
        // A revoked phone gets no token, and needs none for this.
        if let Some(Device { id: Some(id), .. }) = wallet.device {
            let challenge = self.api.device_challenge().await?;
            return Ok(self.api.call(phone::delete(&wallet.key, id, &challenge)).await?);
        }
        let id = wallet.id()?;
        self.signed(wallet, |credentials| credentials.delete(id)).await
    }

    async fn signed<T: serde::de::DeserializeOwned>(
        &self,
        wallet: &mut Wallet,
        request: impl FnOnce(&Credentials) -> http::Result<http::Request<String>>,
    ) -> anyhow::Result<T> {
        let mdvm_token = &self.mdvm_token(wallet).await?;
        let challenge = &self.api.challenge().await?;
        Ok(self.api.call(request(&Credentials { key: &wallet.key, mdvm_token, challenge })).await?)
    }
}

impl Wallet {
    /// One with a new key and no account, on a made-up phone if it is given a platform.
    pub fn generate(platform: Option<Platform>) -> Self {
        Self {
            key: SoftwareKey::generate(),
            mdvm_wi_id: MdvmId::random(),
            device: platform.map(|platform| Device { phone: Phone::new(platform), id: None }),
            account: None,
            issuers: BTreeMap::new(),
        }
    }

    /// Reads its file.
    pub fn load(path: &Path) -> anyhow::Result<Self> {
        ensure!(path.exists(), "there is no {}; run `wbctl wallet register` first", path.display());
        wb_protocol::json::read(wb_config::file::text("--file", path)?.as_bytes())
            .map_err(|why| anyhow::anyhow!("{} is not a wallet: {why}", path.display()))
    }

    /// Replaces its file.
    pub fn save(&self, path: &Path) -> anyhow::Result<()> {
        private_file::save(path, serde_json::to_vec_pretty(self)?)
    }

    /// The answer to its registration.
    pub fn account(&self) -> anyhow::Result<&RegistrationAnswer> {
        self.account.as_ref().context("the wallet has no account; run `wbctl wallet register`")
    }

    /// The client instance id of the latest WIA for a Credential Issuer.
    pub fn instance(&self, issuer: &str) -> Option<ClientInstanceId> {
        self.issuers.get(issuer).map(|known| known.wpb_client_instance_id)
    }

    fn id(&self) -> anyhow::Result<WalletId> {
        Ok(self.account()?.wpb_wi_id)
    }
}
