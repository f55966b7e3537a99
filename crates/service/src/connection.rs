//! One connection: TLS, HTTP, whole bodies, and a close that loses no answer.

use std::io::{self, IoSlice};
use std::pin::Pin;
use std::sync::Arc;
use std::task::{Context, Poll, ready};

use axum::Router;
use axum::body::Body;
use axum::http::header::{CONNECTION, HeaderValue};
use axum::http::{Request, Response};
use bytes::Bytes;
use hyper::body::Incoming;
use hyper::server::conn::http1;
use hyper::service::service_fn;
use hyper_util::rt::TokioIo;
use rustls_pki_types::CertificateDer;
use tokio::io::{AsyncRead, AsyncReadExt, AsyncWrite, ReadBuf};
use tokio::net::TcpStream;
use tokio_rustls::TlsAcceptor;
use tower_service::Service;
use wb_config::Reloading;
use wb_config::tls::MutualTls;

use crate::body::BodyLimits;
use crate::body::{BodyError, LargeBody};
use crate::connections::Place;

/// Well above the limit on headers, so that a request a little past that gets an error with its cause.
const MAX_HEAD_BYTES: usize = 128 << 10;
/// A connection keeps the buffer of its largest request, so after a larger one than this it is closed.
const MAX_KEPT_BYTES: usize = 16 << 10;
const MAX_DISCARDED_BYTES: u64 = 32 << 20;

pub(crate) struct Settings {
    pub(crate) routes: Router,
    pub(crate) body_limits: BodyLimits,
    pub(crate) tls: Option<Reloading<MutualTls>>,
}

/// An extension on a request over mutual TLS: the client's verified certificate.
#[derive(Clone)]
pub struct PeerCertificate(pub Arc<CertificateDer<'static>>);

/// A client's certificates, leaf first.
type Chain = [CertificateDer<'static>];

pub(crate) async fn serve(mut socket: TcpStream, place: Place, settings: Arc<Settings>) {
    let conversation = async {
        socket.set_nodelay(true)?;
        // Until it has said something, a connection is given no buffers.
        socket.readable().await?;
        Box::pin(converse(Metered { socket: &mut socket, place: &place }, &settings)).await?;
        // Closing with unread input would reset the connection, and the client might never see the answer.
        tokio::io::copy(&mut (&mut socket).take(MAX_DISCARDED_BYTES), &mut tokio::io::sink()).await
    };
    tokio::select! {
        _ = conversation => {}
        () = place.closed() => {}
    }
}

async fn converse(socket: Metered<'_>, settings: &Settings) -> io::Result<()> {
    let place = socket.place;
    match &settings.tls {
        None => speak_http(socket, &[], place, settings).await,
        Some(tls) => {
            let stream = Box::pin(TlsAcceptor::from(tls.current().config.clone()).accept(socket)).await?;
            let chain = stream.get_ref().1.peer_certificates().unwrap_or_default().to_vec();
            Box::pin(speak_http(stream, &chain, place, settings)).await;
        }
    }
    Ok(())
}

async fn speak_http(
    stream: impl AsyncRead + AsyncWrite + Unpin,
    chain: &Chain,
    place: &Place,
    settings: &Settings,
) {
    let service = service_fn(|request| Box::pin(answer(request, chain, place, settings)));
    let mut builder = http1::Builder::new();
    // Allowing a half close also lets a request run to its end when its client has gone.
    builder.half_close(true).max_buf_size(MAX_HEAD_BYTES).header_read_timeout(None);
    // An error here is the client's, and hyper has told it what it can.
    let _ = builder.serve_connection(TokioIo::new(stream), service).await;
}

async fn answer(
    request: Request<Incoming>,
    chain: &Chain,
    place: &Place,
    settings: &Settings,
) -> Result<Response<Body>, rustls::Error> {
    let (mut head, body) = request.into_parts();
    let max_bytes = settings.body_limits.at(head.uri.path());
    let body = wb_input::read_body(body, max_bytes).await.map_err(BodyError::from);
    let is_unread = body.is_err();
    let body = body.unwrap_or_else(|error| {
        head.extensions.insert(error);
        Bytes::new()
    });
    if let Some(tls) = &settings.tls {
        // A connection may outlast its certificate, or the trust in its CA. It then ends without an answer.
        let leaf = tls.current().verify_client(chain)?;
        head.extensions.insert(PeerCertificate(Arc::new(leaf.clone())));
    }
    let is_large = place.handling() > MAX_KEPT_BYTES;
    let Ok(mut response) = settings.routes.clone().call(Request::from_parts(head, Body::from(body))).await;
    place.answered();
    if let Some(LargeBody(body)) = response.extensions_mut().remove() {
        place.sending(&body);
    }
    if is_unread || is_large || place.is_draining() {
        response.headers_mut().insert(CONNECTION, HeaderValue::from_static("close"));
    }
    Ok(response)
}

/// A socket that reports what it receives, and when it cannot send.
struct Metered<'a> {
    socket: &'a mut TcpStream,
    place: &'a Place,
}

impl AsyncRead for Metered<'_> {
    fn poll_read(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        buffer: &mut ReadBuf<'_>,
    ) -> Poll<io::Result<()>> {
        let before = buffer.filled().len();
        ready!(Pin::new(&mut *self.socket).poll_read(context, buffer))?;
        self.place.received(buffer.filled().len() - before);
        Poll::Ready(Ok(()))
    }
}

impl AsyncWrite for Metered<'_> {
    fn poll_write(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        bytes: &[u8],
    ) -> Poll<io::Result<usize>> {
        self.place.wrote(Pin::new(&mut *self.socket).poll_write(context, bytes))
    }

    fn poll_write_vectored(
        mut self: Pin<&mut Self>,
        context: &mut Context<'_>,
        parts: &[IoSlice<'_>],
    ) -> Poll<io::Result<usize>> {
        self.place.wrote(Pin::new(&mut *self.socket).poll_write_vectored(context, parts))
    }

    fn is_write_vectored(&self) -> bool {
        true
    }

    fn poll_flush(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        // hyper flushes once it has written all that it holds.
        self.place.sent();
        Pin::new(&mut *self.socket).poll_flush(context)
    }

    fn poll_shutdown(mut self: Pin<&mut Self>, context: &mut Context<'_>) -> Poll<io::Result<()>> {
        Pin::new(&mut *self.socket).poll_shutdown(context)
    }
}
