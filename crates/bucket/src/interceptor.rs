//! What the store's client does not pass on: a plea to slow down, the proxy that a request took, and why it sends none.

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use object_store::client::{
    HttpClient, HttpConnector, HttpError, HttpErrorKind, HttpRequest, HttpResponse, HttpService,
};
use object_store::{ClientConfigKey, ClientOptions};
use wb_fetch::Proxy;

/// Between two writes to a name, in Google Cloud Storage and Cloudflare R2.
pub(crate) const WRITE_INTERVAL: Duration = Duration::from_secs(1);
/// A store that has asked only once should not be spared for good.
const THROTTLING_LASTS: Duration = Duration::from_secs(10 * 60);

/// Clones share what they have seen.
#[derive(Clone, Debug, Default)]
pub(crate) struct Interceptor(Arc<Mutex<Seen>>);

#[derive(Debug, Default)]
struct Seen {
    throttled_at: Option<Instant>,
    proxy: Option<Proxy>,
}

#[derive(Debug)]
struct Connector<C> {
    inner: C,
    interceptor: Interceptor,
}

#[derive(Debug)]
struct Client {
    inner: HttpClient,
    interceptor: Interceptor,
    has_own_proxy: bool,
    allows_http: bool,
}

#[derive(Debug, thiserror::Error)]
#[error("an endpoint in plain HTTP needs the option allow_http = \"true\"")]
struct PlainHttp;

impl Interceptor {
    /// Makes the same clients as `inner`, and watches them.
    pub(crate) fn over(&self, inner: impl HttpConnector) -> impl HttpConnector {
        Connector { inner, interceptor: self.clone() }
    }

    /// Whether the store has lately refused a write for coming too soon.
    pub(crate) fn is_throttled(&self) -> bool {
        self.seen().throttled_at.is_some_and(|at| at.elapsed() < THROTTLING_LASTS)
    }

    /// The environment's proxy, if the last request took it.
    pub(crate) fn proxy(&self) -> Option<Proxy> {
        self.seen().proxy.clone()
    }

    fn seen(&self) -> MutexGuard<'_, Seen> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl<C: HttpConnector> HttpConnector for Connector<C> {
    fn connect(&self, options: &ClientOptions) -> object_store::Result<HttpClient> {
        Ok(HttpClient::new(Client {
            inner: self.inner.connect(options)?,
            interceptor: self.interceptor.clone(),
            has_own_proxy: options.get_config_value(&ClientConfigKey::ProxyUrl).is_some(),
            allows_http: options.get_config_value(&ClientConfigKey::AllowHttp).as_deref() != Some("false"),
        }))
    }
}

#[async_trait::async_trait]
impl HttpService for Client {
    async fn call(&self, request: HttpRequest) -> Result<HttpResponse, HttpError> {
        if request.uri().scheme_str() == Some("http") && !self.allows_http {
            return Err(HttpError::new(HttpErrorKind::Unknown, PlainHttp));
        }
        self.interceptor.seen().proxy = Proxy::of(request.uri()).filter(|_| !self.has_own_proxy);
        let is_write = !request.method().is_safe();
        let answer = self.inner.execute(request).await?;
        if is_write && answer.status() == http::StatusCode::TOO_MANY_REQUESTS {
            self.interceptor.seen().throttled_at = Some(Instant::now());
            // The store's client would use up its retries within that time.
            tokio::time::sleep(WRITE_INTERVAL).await;
        }
        Ok(answer)
    }
}
