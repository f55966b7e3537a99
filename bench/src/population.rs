//! Many distinct wallets: their requests, signed beforehand, and the checking of every answer afterwards.

use std::collections::HashSet;

use anyhow::{Context, ensure};
use bytes::Bytes;
use http::Request;
use http_body_util::Full;
use jiff::Timestamp;
use serde::Serialize;
use wb_client::key::SoftwareKey;
use wb_client::mdvm::StandInMdvm;
use wb_client::request::{self, Credentials};
use wb_client::stack::Stack;
use wb_pki::certificate;
use wb_protocol::api::{AttestationAnswer, RegistrationAnswer};
use wb_protocol::id::{ClientInstanceId, MdvmId};
use wb_protocol::jws::Jws;
use wb_protocol::status_list::{self, StatusEntry};
use wb_protocol::wia;

use crate::driver::{self, Outcome};

#[derive(Clone, Copy, Debug, PartialEq, Serialize)]
#[serde(rename_all = "snake_case")]
pub(crate) enum Operation {
    Registration,
    FirstWia,
    Renewal,
    ListFetch,
    Revocation,
}

pub(crate) struct Population {
    stack: Stack,
    mdvm: StandInMdvm,
    wallets: Vec<Wallet>,
    /// How many requests they have made.
    turns: usize,
    /// Every entry that a first WIA has had.
    given: HashSet<StatusEntry>,
}

struct Wallet {
    key: SoftwareKey,
    mdvm_id: MdvmId,
    account: Option<RegistrationAnswer>,
    latest: Option<(ClientInstanceId, StatusEntry)>,
}

/// Requests, each with the wallet that makes it.
pub(crate) struct Prepared {
    operation: Operation,
    wallets: Vec<usize>,
    requests: Vec<Request<Full<Bytes>>>,
}

impl Population {
    pub(crate) fn new(stack: Stack) -> anyhow::Result<Self> {
        Ok(Self { mdvm: stack.mdvm()?, stack, wallets: Vec::new(), turns: 0, given: HashSet::new() })
    }

    pub(crate) async fn registered(stack: Stack, count: usize) -> anyhow::Result<Self> {
        let mut people = Self::new(stack)?;
        people.run(Operation::Registration, count, None).await?;
        Ok(people)
    }

    pub(crate) async fn run(
        &mut self,
        operation: Operation,
        count: usize,
        rate: Option<f64>,
    ) -> anyhow::Result<Outcome> {
        let prepared = self.prepare(operation, count).await?;
        let outcome = self.send(&prepared, rate).await?;
        self.check(prepared, &outcome).map(|()| outcome)
    }

    pub(crate) async fn prepare(&mut self, operation: Operation, count: usize) -> anyhow::Result<Prepared> {
        // Those who are revoked leave from the front. The others take turns.
        let first = if operation == Operation::Revocation { 0 } else { self.turns };
        let mut prepared = Prepared {
            operation,
            wallets: (first..).take(count).map(|n| n % self.wallets.len().max(1)).collect(),
            requests: Vec::new(),
        };
        self.turns += count;
        if operation == Operation::Registration {
            prepared.wallets = (self.wallets.len()..).take(count).collect();
            let new = || Wallet {
                key: SoftwareKey::generate(),
                mdvm_id: MdvmId::random(),
                account: None,
                latest: None,
            };
            self.wallets.extend(std::iter::repeat_with(new).take(count));
        }
        let challenge = &self.stack.api()?.challenge().await?;
        for wallet in prepared.wallets.iter().map(|&number| &self.wallets[number]) {
            let token = || self.mdvm.token(&wallet.key.public(), wallet.mdvm_id, Timestamp::now());
            let account = || wallet.account.as_ref().context("no account");
            let latest = || wallet.latest.as_ref().context("no WIA");
            let attest = |renewed| {
                let credentials = Credentials { key: &wallet.key, mdvm_token: &token(), challenge };
                anyhow::Ok(credentials.attest(account()?.wpb_wi_id, &SoftwareKey::generate(), renewed)?)
            };
            let request = match operation {
                Operation::Registration => {
                    Credentials { key: &wallet.key, mdvm_token: &token(), challenge }.register()?
                }
                Operation::FirstWia => attest(None)?,
                Operation::Renewal => attest(Some(latest()?.0))?,
                Operation::ListFetch => {
                    Request::get(url::Url::parse(&latest()?.1.uri)?.path()).body(String::new())?
                }
                Operation::Revocation => request::revoke(&account()?.wpb_wi_revocation_code)?,
            };
            prepared.requests.push(request.map(Full::from));
        }
        if operation == Operation::Revocation {
            self.wallets.drain(..count);
        }
        Ok(prepared)
    }

    pub(crate) async fn send(&self, prepared: &Prepared, rate: Option<f64>) -> anyhow::Result<Outcome> {
        let url = if prepared.operation == Operation::ListFetch {
            &self.stack.status_url
        } else {
            &self.stack.api_url
        };
        let bar = driver::progress(prepared.operation.name(), prepared.requests.len() as u64);
        driver::send(bar, url, &prepared.requests, rate).await
    }

    /// A figure counts only if every answer behind it is right.
    pub(crate) fn check(
        &mut self,
        Prepared { operation, wallets, .. }: Prepared,
        outcome: &Outcome,
    ) -> anyhow::Result<()> {
        let mut last_list = None;
        for (number, answer) in wallets.into_iter().zip(&outcome.answers) {
            let expected = if operation == Operation::Revocation { 202 } else { 200 };
            ensure!(
                answer.status == expected,
                "{}: {} {}",
                operation.name(),
                answer.status,
                String::from_utf8_lossy(&answer.body)
            );
            match operation {
                Operation::Registration => {
                    self.wallets[number].account = Some(serde_json::from_slice(&answer.body)?)
                }
                Operation::FirstWia | Operation::Renewal => {
                    let AttestationAnswer { wpb_wia, wpb_client_instance_id } =
                        serde_json::from_slice(&answer.body)?;
                    let entry = signed(&wpb_wia, wia::TYPE)?
                        .claims::<wia::Claims>()?
                        .client_status
                        .status
                        .status_list;
                    let before = self.wallets[number].latest.replace((wpb_client_instance_id, entry.clone()));
                    match operation {
                        Operation::FirstWia => ensure!(self.given.insert(entry), "an entry was given twice"),
                        _ => ensure!(
                            before == Some((wpb_client_instance_id, entry)),
                            "a renewal changed its entry"
                        ),
                    }
                }
                Operation::ListFetch if last_list.replace(&answer.body) != Some(&answer.body) => {
                    signed(str::from_utf8(&answer.body)?, status_list::TYPE)?;
                }
                Operation::ListFetch | Operation::Revocation => {}
            }
        }
        Ok(())
    }
}

impl Operation {
    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::Registration => "registration",
            Self::FirstWia => "first WIA",
            Self::Renewal => "renewal",
            Self::ListFetch => "list fetch",
            Self::Revocation => "revocation",
        }
    }
}

pub(crate) fn signed<'a>(token: &'a str, typ: &'static str) -> anyhow::Result<Jws<'a>> {
    let jws = Jws::parse_as(token, typ, "ES256")?;
    let key = certificate::key_of(&jws.header.certificates()?[0]);
    ensure!(key.is_some_and(|key| jws.is_signed_by(&key)), "a token's signature does not verify");
    Ok(jws)
}
