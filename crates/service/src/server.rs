//! Accepting connections, until it is time to stop.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;
use std::time::{Duration, Instant};

use axum::Router;
use tokio::net::{TcpListener, TcpSocket};
use tokio::time::{interval, sleep};
use wb_config::tls::MutualTls;
use wb_config::{ConfigError, Reloading};

use crate::CancellationToken;
use crate::body::BodyLimits;
use crate::connection::{self, Settings};
use crate::connections::Connections;

const SWEEP_EVERY: Duration = Duration::from_millis(250);
/// For the requests in flight when the server is told to stop.
const DRAIN_DEADLINE: Duration = Duration::from_secs(20);

/// An HTTP/1.1 server whose connections, memory and patience are all bounded.
///
/// It reads each body whole before a handler sees the request, so that a slow client holds nothing but its socket.
pub struct Server {
    listener: TcpListener,
    body_limits: BodyLimits,
    tls: Option<Reloading<MutualTls>>,
}

impl Server {
    /// Listens on `address`, which was configured under `key`. Requests may have no body.
    pub fn bind(key: &str, address: SocketAddr) -> Result<Self, ConfigError> {
        let listener = listen(address).or_else(|error| match address {
            // "Every address" should not fail on a host without IPv6.
            SocketAddr::V6(v6) if v6.ip().is_unspecified() => {
                listen((Ipv4Addr::UNSPECIFIED, v6.port()).into())
            }
            _ => Err(error),
        });
        let listener = listener
            .map_err(|error| ConfigError::new(key, format!("cannot listen on {address}: {error}")))?;
        Ok(Self { listener, body_limits: BodyLimits::default(), tls: None })
    }

    /// Takes bodies up to this size.
    pub fn with_body_limit(mut self, max_bytes: usize) -> Self {
        self.body_limits.usual = max_bytes;
        self
    }

    /// Takes bodies up to another size at one path.
    pub fn with_body_limit_at(mut self, path: &'static str, max_bytes: usize) -> Self {
        self.body_limits.by_path.insert(path, max_bytes);
        self
    }

    /// Speaks TLS.
    pub fn with_tls(self, tls: Reloading<MutualTls>) -> Self {
        Self { tls: Some(tls), ..self }
    }

    /// Serves until `stop` is cancelled and the requests in flight are answered.
    pub async fn serve(self, routes: Router, stop: CancellationToken) {
        let Self { listener, body_limits, tls } = self;
        let settings = Arc::new(Settings { routes, body_limits, tls });
        let connections = Arc::new(Connections::default());
        let mut sweeps = interval(SWEEP_EVERY);
        loop {
            tokio::select! {
                () = stop.cancelled() => break,
                _ = sweeps.tick() => connections.sweep(),
                accepted = listener.accept() => match accepted {
                    Ok((socket, _)) => if let Some(place) = connections.admit() {
                        tokio::spawn(connection::serve(socket, place, settings.clone()));
                    },
                    Err(error) => {
                        tracing::warn!(%error, "cannot accept a connection");
                        connections.evict();
                        sleep(Duration::from_millis(10)).await;
                    }
                },
            }
        }
        drop(listener);
        let stopped = Instant::now();
        while connections.drain() && stopped.elapsed() < DRAIN_DEADLINE {
            sleep(Duration::from_millis(20)).await;
        }
    }
}

fn listen(address: SocketAddr) -> std::io::Result<TcpListener> {
    let socket = if address.is_ipv4() { TcpSocket::new_v4() } else { TcpSocket::new_v6() }?;
    socket.set_reuseaddr(true)?;
    socket.bind(address)?;
    socket.listen(4096)
}

#[cfg(test)]
mod tests {
    use axum::routing::get;
    use tokio::io::{AsyncReadExt, AsyncWriteExt};
    use tokio::net::TcpStream;

    use super::*;

    #[tokio::test]
    async fn a_slow_client_gets_its_whole_answer_from_a_server_that_is_stopping() {
        const MORE_THAN_SOCKETS_HOLD: usize = 64 << 20;
        let server = Server::bind("listen", (Ipv4Addr::LOCALHOST, 0).into()).unwrap();
        let mut client = TcpStream::connect(server.listener.local_addr().unwrap()).await.unwrap();
        let routes = Router::new().route("/", get(async || vec![0_u8; MORE_THAN_SOCKETS_HOLD]));
        let stop = CancellationToken::new();
        tokio::spawn(server.serve(routes, stop.clone()));

        client.write_all(b"GET / HTTP/1.1\r\nhost: localhost\r\n\r\n").await.unwrap();
        client.read_u8().await.unwrap();
        stop.cancel();
        sleep(Duration::from_millis(1500)).await;

        let received = tokio::io::copy(&mut client, &mut tokio::io::sink()).await.unwrap();
        assert!(received > MORE_THAN_SOCKETS_HOLD as u64);
    }
}
