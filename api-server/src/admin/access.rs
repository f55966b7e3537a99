//! Who is calling the admin API, and what they may do.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::http::{HeaderMap, HeaderValue};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use wb_config::{AdminClient, Role};
use wb_pki::certificate;
use wb_protocol::audit::{CASE_HEADER, CaseReference};
use wb_protocol::key_attestation;
use wb_protocol::revocation::{Reason, Revocations, Selector};
use wb_service::PeerCertificate;
use wb_store::{Actor, StoreError};

use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// A configured client that has shown its certificate.
#[derive(Clone)]
pub(crate) struct Caller {
    client: AdminClient,
    case: Option<CaseReference>,
}

impl Caller {
    pub(super) fn actor(&self) -> Actor<'_> {
        Actor { name: &self.client.name, case: self.case.as_ref(), daily_limit: self.client.daily_limit }
    }

    /// Tells the caller's own fault from the database's.
    pub(super) fn blame(&self, error: StoreError) -> Error {
        match (error, self.client.daily_limit) {
            (StoreError::PastLimit(left), Some(limit)) => Refusal::PastDailyLimit { limit, left }.into(),
            (error, _) => error.into(),
        }
    }

    pub(super) fn may_revoke(&self, call: &Revocations) -> Result<(), Refusal> {
        let role = self.client.role;
        let names_one = call.wallets.len() == 1;
        if role == Role::Support && !names_one {
            return Err(Refusal::Forbidden("the role support may revoke only one wallet at a time".into()));
        }
        if call.reason == Reason::UserRevoke && !(names_one && self.is_staff()) {
            return Err(Refusal::misplaced_user_revoke());
        }
        let is_allowed = |selector: &&Selector| match selector {
            Selector::MdvmWiId(_) | Selector::KeyThumbprint(_) => self.is_staff() || role == Role::Mdvm,
            Selector::Status(_) => self.is_staff() || role == Role::PidProvider,
            Selector::WpbWiId(_) => self.is_staff(),
        };
        call.wallets
            .iter()
            .find(|selector| !is_allowed(selector))
            .map_or(Ok(()), |other| Err(Refusal::selector(other)))
    }

    pub(super) fn may_look_up(&self) -> Result<(), Refusal> {
        if self.is_staff() {
            Ok(())
        } else {
            Err(Refusal::Forbidden("this route is for the roles admin and support".into()))
        }
    }

    pub(super) fn must_be_admin(&self) -> Result<(), Refusal> {
        match self.client.role {
            Role::Admin => Ok(()),
            _ => Err(Refusal::Forbidden("this route is for the role admin".into())),
        }
    }

    pub(super) fn must_be_key_service(&self) -> Result<(), Refusal> {
        match self.client.role {
            Role::KeyService => Ok(()),
            _ => Err(Refusal::Forbidden("this route is for the role key-service".into())),
        }
    }

    pub(super) fn may_attest(&self, key_store: &str) -> Result<(), Refusal> {
        if self.client.key_stores.iter().any(|own| own == key_store) {
            return Ok(());
        }
        Err(Refusal::Forbidden(format!(
            "{} is not among this client's key_stores",
            wb_display::quote(key_store)
        )))
    }

    /// Whether it is one of the Wallet Provider's own people.
    fn is_staff(&self) -> bool {
        matches!(self.client.role, Role::Admin | Role::Support)
    }
}

/// Lets configured clients in, and writes refusals to the audit log. A revocation or a reading writes its own record.
pub(super) async fn guard(
    State(backend): State<Arc<Backend>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Error> {
    let names =
        request.extensions().get().map(|PeerCertificate(leaf)| certificate::names(leaf)).unwrap_or_default();
    let client = backend.config.admin_clients().find(|client| names.contains(&client.name));
    let stranger = || wb_display::quote(names.first().map_or("", String::as_str));
    let name = client.map_or_else(stranger, |client| client.name.clone());
    let case = case_reference(request.headers()).ok().flatten();
    // A key service calls for every credential, and must hold up no revocation.
    let (queue, store) = match client.map(|client| client.role) {
        Some(Role::KeyService) => (&backend.queues.remote_keys, &backend.store),
        _ => (&backend.queues.admin, &backend.priority_store),
    };

    let _permit = queue.enter().await?;
    let client = client.ok_or_else(|| Refusal::Forbidden(format!("{name} is not in admin.clients")));
    let response = match client.and_then(|client| admit(client, &request)) {
        Ok(caller) => {
            request.extensions_mut().insert(caller);
            next.run(request).await
        }
        Err(refusal) => Error::from(refusal).into_response(),
    };
    if let Some(code) = refusal_to_record(&response) {
        let actor = Actor { case: case.as_ref(), ..Actor::named(&name) };
        store.record_refusal(actor, code, backend.clock.now()).await?;
    }
    Ok(response)
}

fn admit(client: &AdminClient, request: &Request) -> Result<Caller, Refusal> {
    crate::edge::check_limits(request.uri(), request.headers(), request.extensions())?;
    if client.role == Role::KeyService && request.uri().path() != key_attestation::REMOTE_PATH {
        return Err(Refusal::Forbidden("the role key-service may only have keys attested".into()));
    }
    Ok(Caller { client: client.clone(), case: case_reference(request.headers())? })
}

/// Its code. To find no wallet is an outcome, which a look-up and an erasure record by themselves.
fn refusal_to_record(response: &Response) -> Option<&'static str> {
    match response.extensions().get::<Arc<Error>>()?.as_ref() {
        Error::Refusal(Refusal::NoWallet) => None,
        error @ Error::Refusal(_) => Some(error.code().name),
        _ => None,
    }
}

fn case_reference(headers: &HeaderMap) -> Result<Option<CaseReference>, Refusal> {
    let parse = |value: &HeaderValue| String::from_utf8_lossy(value.as_bytes()).parse();
    let case = headers.get(CASE_HEADER).map(parse).transpose();
    case.map_err(|error| Refusal::Malformed(format!("X-Case-Reference is refused: {error}")))
}
