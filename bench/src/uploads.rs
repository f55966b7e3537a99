//! Seeing each list as it arrives in the bucket, at little cost to the machine that is being measured.

use std::mem::MaybeUninit;
use std::path::PathBuf;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use anyhow::Context;
use bytes::Bytes;
use http::{Method, Request, Response};
use http_body_util::{BodyExt, Full};
use hyper::body::Incoming;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use rustix::fs::inotify;
use tokio::net::{TcpListener, TcpStream};
use tokio::time::{Instant, sleep};
use tokio_util::task::AbortOnDropHandle;
use url::Url;
use wb_protocol::id::ListId;
use wb_protocol::status_list;

use crate::driver;

/// Added to each request to an S3 server, half on its way there and half on the way back.
const DISTANCE: Duration = Duration::from_millis(30);

/// A bucket that is being watched.
pub(crate) struct Watched {
    pub(crate) name: &'static str,
    /// They point the servers at it.
    variables: Vec<(&'static str, String)>,
    uploads: Uploads,
    _watcher: AbortOnDropHandle<anyhow::Result<()>>,
}

pub(crate) struct Upload {
    pub(crate) at: Instant,
    pub(crate) list: ListId,
    pub(crate) token: Bytes,
}

#[derive(Clone, Default)]
struct Uploads(Arc<Mutex<Vec<Upload>>>);

impl Watched {
    pub(crate) fn folder(path: PathBuf) -> anyhow::Result<Self> {
        let events = inotify::init(inotify::CreateFlags::NONBLOCK | inotify::CreateFlags::CLOEXEC)?;
        // An object is written under another name, and renamed.
        inotify::add_watch(&events, &path, inotify::WatchFlags::MOVED_TO)?;
        let uploads = Uploads::default();
        let seen = uploads.clone();
        let watcher = tokio::spawn(async move {
            let mut buffer = [MaybeUninit::uninit(); 4096];
            loop {
                sleep(Duration::from_millis(1)).await;
                let mut reader = inotify::Reader::new(&events, &mut buffer);
                while let Ok(event) = reader.next() {
                    let name = event.file_name().context("some uploads were missed")?.to_str()?;
                    if let Ok(token) = std::fs::read(path.join(name)) {
                        seen.add(name, token.into());
                    }
                }
            }
        });
        Ok(Self { name: "folder", variables: Vec::new(), uploads, _watcher: AbortOnDropHandle::new(watcher) })
    }

    /// `bucket` is `http://HOST:PORT/BUCKET`. The servers reach it through a proxy, which adds the [`DISTANCE`].
    pub(crate) async fn s3(bucket: &Url) -> anyhow::Result<Self> {
        let listener = TcpListener::bind("127.0.0.1:0").await?;
        let uploads = Uploads::default();
        let variables = vec![
            ("WB_BUCKET__URL", format!("s3://{}/{}", bucket.path().trim_matches('/'), ListId::random())),
            ("AWS_ENDPOINT", format!("http://{}", listener.local_addr()?)),
            ("AWS_ALLOW_HTTP", "true".into()),
        ];
        let store = bucket.socket_addrs(|| None)?;
        let seen = uploads.clone();
        TcpStream::connect(&*store).await.with_context(|| format!("cannot reach {bucket}"))?;
        let watcher = tokio::spawn(async move {
            loop {
                tokio::spawn(relay(
                    listener.accept().await?.0,
                    TcpStream::connect(&*store).await?,
                    seen.clone(),
                ));
            }
        });
        Ok(Self { name: "S3 + 30 ms", variables, uploads, _watcher: AbortOnDropHandle::new(watcher) })
    }

    pub(crate) fn variables(&self) -> Vec<(&str, &str)> {
        self.variables.iter().map(|(name, value)| (*name, &**value)).collect()
    }

    /// Those since the last call, in order.
    pub(crate) fn take_uploads(&self) -> Vec<Upload> {
        std::mem::take(&mut self.uploads.lock())
    }
}

impl Uploads {
    fn add(&self, path: &str, token: Bytes) {
        self.lock().extend(status_list::id_of(path).map(|list| Upload { at: Instant::now(), list, token }));
    }

    fn lock(&self) -> MutexGuard<'_, Vec<Upload>> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

async fn relay(client: TcpStream, store: TcpStream, seen: Uploads) -> anyhow::Result<()> {
    let store = tokio::sync::Mutex::new(driver::speak_http(store).await?);
    let pass_on = async |request: Request<Incoming>| {
        let (head, body) = request.into_parts();
        let body = body.collect().await?.to_bytes();
        let upload = (head.method == Method::PUT).then(|| (head.uri.clone(), body.clone()));
        sleep(DISTANCE / 2).await;
        let mut store = store.lock().await;
        store.ready().await?;
        let (head, body) = store.send_request(Request::from_parts(head, Full::new(body))).await?.into_parts();
        if let Some((uri, token)) = upload.filter(|_| head.status.is_success()) {
            seen.add(uri.path(), token);
        }
        let body = body.collect().await?.to_bytes();
        sleep(DISTANCE / 2).await;
        anyhow::Ok(Response::from_parts(head, Full::new(body)))
    };
    client.set_nodelay(true)?;
    let server = hyper::server::conn::http1::Builder::new();
    Ok(server.serve_connection(TokioIo::new(client), service_fn(&pass_on)).await?)
}
