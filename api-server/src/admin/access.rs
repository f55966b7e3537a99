//! Who is calling the admin API, and what they may do.

use std::sync::Arc;

use axum::extract::{Request, State};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use wb_config::{AdminClient, Role};
use wb_pki::certificate;
use wb_protocol::key_attestation;
use wb_protocol::revocation::Selector;
use wb_service::PeerCertificate;
use wb_store::{Actor, StoreError};

use crate::backend::Backend;
use crate::error::{Error, Refusal};

/// A configured client that has shown its certificate.
#[derive(Clone)]
pub(crate) struct Caller(AdminClient);

impl Caller {
    pub(super) fn name(&self) -> &str {
        &self.0.name
    }

    pub(super) fn actor(&self) -> Actor<'_> {
        Actor { name: self.name(), daily_limit: self.0.daily_limit }
    }

    /// Tells the caller's own fault from the database's.
    pub(super) fn blame(&self, error: StoreError) -> Error {
        match (error, self.0.daily_limit) {
            (StoreError::PastLimit(left), Some(limit)) => Refusal::PastDailyLimit { limit, left }.into(),
            (error, _) => error.into(),
        }
    }

    pub(super) fn may_use(&self, selector: &Selector) -> Result<(), Refusal> {
        match (self.0.role, selector) {
            (Role::Admin, _)
            | (Role::Mdvm, Selector::MdvmWiId(_) | Selector::KeyThumbprint(_))
            | (Role::PidProvider, Selector::Status(_)) => Ok(()),
            _ => Err(Refusal::selector(selector)),
        }
    }

    pub(super) fn must_be_admin(&self) -> Result<(), Refusal> {
        match self.0.role {
            Role::Admin => Ok(()),
            _ => Err(Refusal::Forbidden("this route is for the role admin".into())),
        }
    }

    pub(super) fn must_be_key_service(&self) -> Result<(), Refusal> {
        match self.0.role {
            Role::KeyService => Ok(()),
            _ => Err(Refusal::Forbidden("this route is for the role key-service".into())),
        }
    }

    pub(super) fn may_attest(&self, key_store: &str) -> Result<(), Refusal> {
        if self.0.key_stores.iter().any(|own| own == key_store) {
            return Ok(());
        }
        Err(Refusal::Forbidden(format!(
            "{} is not among this client's key_stores",
            wb_display::quote(key_store)
        )))
    }
}

/// Lets configured clients in, and writes every refusal to the audit log. A revocation or a reading writes its own record.
pub(super) async fn guard(
    State(backend): State<Arc<Backend>>,
    mut request: Request,
    next: Next,
) -> Result<Response, Error> {
    let names =
        request.extensions().get().map(|PeerCertificate(leaf)| certificate::names(leaf)).unwrap_or_default();
    let mut clients = backend.config.admin.iter().flat_map(|admin| &admin.clients);
    let client = clients.find(|client| names.contains(&client.name));
    // A key service calls for every credential, and must hold up no revocation.
    let is_key_service = client.is_some_and(|client| client.role == Role::KeyService);
    let queue = if is_key_service { &backend.queues.remote_keys } else { &backend.queues.admin };
    let _permit = queue.enter().await?;
    let stranger = || wb_display::quote(names.first().map_or("", String::as_str));
    let response = match (client, crate::edge::check_limits(&request)) {
        (None, _) => {
            Error::from(Refusal::Forbidden(format!("{} is not in admin.clients", stranger()))).into_response()
        }
        (Some(_), Err(refusal)) => Error::from(refusal).into_response(),
        (Some(_), Ok(())) if is_key_service && request.uri().path() != key_attestation::REMOTE_PATH => {
            Error::from(Refusal::Forbidden("the role key-service may only have keys attested".into()))
                .into_response()
        }
        (Some(client), Ok(())) => {
            request.extensions_mut().insert(Caller(client.clone()));
            next.run(request).await
        }
    };
    if let Some(error @ Error::Refusal(refusal)) = response.extensions().get::<Arc<Error>>().map(Arc::as_ref)
        && !matches!(refusal, Refusal::NoWallet)
    {
        let actor = client.map_or_else(stranger, |client| client.name.clone());
        let store = if is_key_service { &backend.store } else { &backend.revocation_store };
        store.record_refusal(&actor, error.code().name, backend.clock.now()).await?;
    }
    Ok(response)
}
