//! Many made-up phones of one platform: their requests, signed beforehand, and the checking of every answer afterwards.

use anyhow::ensure;
use bytes::Bytes;
use http::Request;
use http_body_util::Full;
use serde::de::DeserializeOwned;
use wb_client::api::Api;
use wb_client::key::SoftwareKey;
use wb_client::phone::{Phone, Vendors};
use wb_client::request::Credentials;
use wb_client::stack::Stack;
use wb_devices::Platform;
use wb_protocol::api::RegistrationAnswer;
use wb_protocol::device_api::{DeviceAnswer, TokenAnswer};
use wb_protocol::id::WalletId;
use wb_protocol::key_attestation::{self, KeyAttestationAnswer};
use wb_protocol::mdvm;

use crate::driver::{self, Answer, Outcome};
use crate::population::signed;

pub(crate) struct Fleet {
    pub(crate) platform: Platform,
    url: String,
    api: Api,
    vendors: Vendors,
    phones: Vec<(Phone, SoftwareKey)>,
    devices: Vec<DeviceAnswer>,
    wallets: Vec<WalletId>,
}

impl Fleet {
    pub(crate) async fn registered(stack: &Stack, platform: Platform, count: usize) -> anyhow::Result<Self> {
        let mut fleet = Self {
            platform,
            url: stack.api_url.clone(),
            api: stack.api()?,
            vendors: stack.vendors()?,
            phones: (0..count).map(|_| (Phone::new(platform), SoftwareKey::generate())).collect(),
            devices: Vec::new(),
            wallets: Vec::new(),
        };
        let challenge = fleet.api.device_challenge().await?;
        let mut requests = Vec::new();
        for (phone, key) in &mut fleet.phones {
            requests.push(phone.register(&fleet.vendors, key, &challenge)?.map(Full::from));
        }
        for answer in fleet.send(&requests, None).await?.answers {
            fleet.devices.push(read(&answer)?);
        }
        Ok(fleet)
    }

    /// One for each phone.
    pub(crate) async fn renewals(&mut self) -> anyhow::Result<Vec<Request<Full<Bytes>>>> {
        let challenge = self.api.device_challenge().await?;
        let mut requests = Vec::new();
        for ((phone, key), device) in self.phones.iter_mut().zip(&self.devices) {
            requests.push(phone.renew(&self.vendors, key, device.mdvm_wi_id, &challenge)?.map(Full::from));
        }
        Ok(requests)
    }

    /// One on each phone.
    pub(crate) async fn register_wallets(&mut self) -> anyhow::Result<()> {
        let challenge = &self.api.challenge().await?;
        let mut requests = Vec::new();
        for ((_, key), device) in self.phones.iter().zip(&self.devices) {
            let credentials = Credentials { key, mdvm_token: &device.token.mdvm_token, challenge };
            requests.push(credentials.register()?.map(Full::from));
        }
        for answer in self.send(&requests, None).await?.answers {
            self.wallets.push(read::<RegistrationAnswer>(&answer)?.wpb_wi_id);
        }
        Ok(())
    }

    /// One for each wallet, each with so many keys. The server remembers no key, so all wallets have the same.
    pub(crate) async fn key_attestations(
        &mut self,
        count: usize,
    ) -> anyhow::Result<Vec<Request<Full<Bytes>>>> {
        let keys: Vec<_> = (0..count).map(|_| SoftwareKey::generate().public()).collect();
        let challenge = &self.api.challenge().await?;
        let mut requests = Vec::new();
        for (((phone, key), device), &id) in self.phones.iter_mut().zip(&self.devices).zip(&self.wallets) {
            let evidence = phone.vouch_for(&self.vendors, &keys, challenge)?;
            let credentials = Credentials { key, mdvm_token: &device.token.mdvm_token, challenge };
            requests.push(credentials.attest_keys(id, evidence, None)?.map(Full::from));
        }
        Ok(requests)
    }

    pub(crate) fn check_key_attestations(outcome: &Outcome, count: usize) -> anyhow::Result<()> {
        for answer in &outcome.answers {
            let token = read::<KeyAttestationAnswer>(answer)?.wpb_key_attestation;
            let claims: key_attestation::Claims = signed(&token, key_attestation::TYPE)?.claims()?;
            ensure!(claims.attested_keys.len() == count, "an attestation lacks keys");
        }
        Ok(())
    }

    pub(crate) async fn send(
        &self,
        requests: &[Request<Full<Bytes>>],
        rate: Option<f64>,
    ) -> anyhow::Result<Outcome> {
        driver::send(driver::progress(self.platform.name(), requests.len() as u64), &self.url, requests, rate)
            .await
    }

    /// A figure counts only if every renewal behind it got its own token.
    pub(crate) fn check(&self, outcome: &Outcome) -> anyhow::Result<()> {
        for (answer, device) in outcome.answers.iter().zip(&self.devices) {
            let token = read::<TokenAnswer>(answer)?.mdvm_token;
            let claims: serde_json::Value = signed(&token, mdvm::TYPE)?.claims()?;
            ensure!(claims["mdvm_wi_id"] == device.mdvm_wi_id.to_string(), "a token is for another device");
        }
        Ok(())
    }
}

fn read<T: DeserializeOwned>(answer: &Answer) -> anyhow::Result<T> {
    ensure!(answer.status == 200, "a device got {} {}", answer.status, String::from_utf8_lossy(&answer.body));
    Ok(serde_json::from_slice(&answer.body)?)
}
