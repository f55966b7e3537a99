//! Many made-up phones of one platform: their requests, signed beforehand, and the checking of every answer afterwards.

use anyhow::ensure;
use bytes::Bytes;
use http::Request;
use http_body_util::Full;
use serde::de::DeserializeOwned;
use wb_client::api::Api;
use wb_client::key::SoftwareKey;
use wb_client::phone::{Phone, Vendors};
use wb_client::stack::Stack;
use wb_devices::Platform;
use wb_protocol::device_api::{DeviceAnswer, TokenAnswer};
use wb_protocol::id::MdvmId;
use wb_protocol::mdvm;

use crate::driver::{self, Answer, Outcome};
use crate::population::signed;

pub(super) struct Fleet {
    pub(super) platform: Platform,
    url: String,
    api: Api,
    vendors: Vendors,
    phones: Vec<(Phone, SoftwareKey)>,
    ids: Vec<MdvmId>,
}

impl Fleet {
    pub(super) async fn registered(stack: &Stack, platform: Platform, count: usize) -> anyhow::Result<Self> {
        let mut fleet = Self {
            platform,
            url: stack.api_url.clone(),
            api: stack.api()?,
            vendors: stack.vendors()?,
            phones: (0..count).map(|_| (Phone::new(platform), SoftwareKey::generate())).collect(),
            ids: Vec::new(),
        };
        let challenge = fleet.api.device_challenge().await?;
        let mut requests = Vec::new();
        for (phone, key) in &mut fleet.phones {
            requests.push(phone.register(&fleet.vendors, key, &challenge)?.map(Full::from));
        }
        for answer in fleet.send(&requests, None).await?.answers {
            fleet.ids.push(read::<DeviceAnswer>(&answer)?.mdvm_wi_id);
        }
        Ok(fleet)
    }

    /// One for each phone.
    pub(super) async fn renewals(&mut self) -> anyhow::Result<Vec<Request<Full<Bytes>>>> {
        let challenge = self.api.device_challenge().await?;
        let mut requests = Vec::new();
        for ((phone, key), &id) in self.phones.iter_mut().zip(&self.ids) {
            requests.push(phone.renew(&self.vendors, key, id, &challenge)?.map(Full::from));
        }
        Ok(requests)
    }

    pub(super) async fn send(
        &self,
        requests: &[Request<Full<Bytes>>],
        rate: Option<f64>,
    ) -> anyhow::Result<Outcome> {
        driver::send(driver::progress(self.platform.name(), requests.len() as u64), &self.url, requests, rate)
            .await
    }

    /// A figure counts only if every renewal behind it got its own token.
    pub(super) fn check(&self, outcome: &Outcome) -> anyhow::Result<()> {
        for (answer, id) in outcome.answers.iter().zip(&self.ids) {
            let token = read::<TokenAnswer>(answer)?.mdvm_token;
            let claims: serde_json::Value = signed(&token, mdvm::TYPE)?.claims()?;
            ensure!(claims["mdvm_wi_id"] == id.to_string(), "a token is for another device");
        }
        Ok(())
    }
}

fn read<T: DeserializeOwned>(answer: &Answer) -> anyhow::Result<T> {
    ensure!(answer.status == 200, "a device got {} {}", answer.status, String::from_utf8_lossy(&answer.body));
    Ok(serde_json::from_slice(&answer.body)?)
}
