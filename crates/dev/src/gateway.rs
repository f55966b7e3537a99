//! TLS before the dev stack's two public ports, which in production is an ingress's job.

use std::net::SocketAddr;
use std::str::FromStr;
use std::sync::Arc;
use std::time::Duration;

use anyhow::{Context, ensure};
use rustls::ServerConfig;
use tokio::net::{TcpListener, TcpStream};
use tokio::task::JoinSet;
use tokio::time::{sleep, timeout};
use tokio_rustls::TlsAcceptor;
use url::{Host, Url};
use wb_config::{Config, tls};

use crate::authority::Authority;
use crate::folder::Folder;

const HANDSHAKE_DEADLINE: Duration = Duration::from_secs(10);

/// A name or an address of this machine, and the wallet API's port there. The status lists have the next.
#[derive(Clone, Debug, PartialEq)]
pub struct Address {
    host: Host,
    port: u16,
}

/// It serves until it is dropped.
pub(crate) struct Gateway(#[expect(dead_code, reason = "it is kept for its drop")] JoinSet<()>);

impl Address {
    pub(crate) fn api_origin(&self) -> String {
        format!("https://{}:{}", self.host, self.port)
    }

    pub(crate) fn status_origin(&self) -> String {
        format!("https://{}:{}", self.host, self.port + 1)
    }

    /// As a certificate has it.
    fn name(&self) -> String {
        self.host.to_string().replace(['[', ']'], "")
    }
}

impl FromStr for Address {
    type Err = anyhow::Error;

    fn from_str(text: &str) -> anyhow::Result<Self> {
        const EXPECTED: &str = "expected a name or an address and a port, such as 192.168.1.20:8444";
        let (host, port) = text.rsplit_once(':').context(EXPECTED)?;
        let port = port.parse().ok().filter(|port| (1..u16::MAX).contains(port)).context(EXPECTED)?;
        let host = Url::parse(&format!("https://{host}")).ok().filter(|url| url.path() == "/");
        let host = host.and_then(|url| Some(url.host()?.to_owned())).context(EXPECTED)?;
        let is_unspecified = ["0.0.0.0", "[::]"].contains(&&*host.to_string());
        ensure!(
            !is_unspecified,
            "the certificate and the lists name this address, so give the one that phones call"
        );
        Ok(Self { host, port })
    }
}

impl Gateway {
    /// With a new certificate from the folder's CA for TLS.
    pub(crate) async fn start(address: &Address, folder: &Folder, config: &Config) -> anyhow::Result<Self> {
        let stem = folder.file("tls/gateway");
        Authority::open(&folder.file("tls/ca"), "Dev TLS CA")?.issue_for_phones(&stem, &address.name())?;
        let identity = tls::identity("gateway", &stem.with_extension("crt"), &stem.with_extension("key"))?;
        let server = tls::builder(ServerConfig::builder_with_provider).with_no_client_auth();
        let acceptor = TlsAcceptor::from(Arc::new(server.with_cert_resolver(tls::resolver(identity))));

        let mut tasks = JoinSet::new();
        for (port, server) in [(address.port, config.api.listen), (address.port + 1, config.status.listen)] {
            let listener = TcpListener::bind((address.name(), port)).await;
            let listener = listener.with_context(|| format!("cannot listen on {}:{port}", address.host))?;
            tasks.spawn(accept(listener, acceptor.clone(), reachable(server)));
        }
        Ok(Self(tasks))
    }
}

async fn accept(listener: TcpListener, acceptor: TlsAcceptor, server: SocketAddr) {
    loop {
        match listener.accept().await {
            Ok((socket, _)) => drop(tokio::spawn(forward(socket, acceptor.clone(), server))),
            // No file descriptor is left until a connection ends.
            Err(_) => sleep(Duration::from_millis(100)).await,
        }
    }
}

async fn forward(socket: TcpStream, acceptor: TlsAcceptor, server: SocketAddr) -> std::io::Result<()> {
    socket.set_nodelay(true)?;
    let mut client = timeout(HANDSHAKE_DEADLINE, acceptor.accept(socket)).await??;
    let mut server = TcpStream::connect(server).await?;
    server.set_nodelay(true)?;
    tokio::io::copy_bidirectional(&mut client, &mut server).await.map(drop)
}

/// Where this machine reaches a server that listens there.
pub(crate) fn reachable(listen: SocketAddr) -> SocketAddr {
    if listen.ip().is_unspecified() { ([127, 0, 0, 1], listen.port()).into() } else { listen }
}
