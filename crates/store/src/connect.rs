//! Making a connection to whichever host is the primary.

use std::sync::atomic::{AtomicBool, AtomicUsize, Ordering};
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use futures::StreamExt;
use futures::stream::FuturesUnordered;
use socket2::{SockRef, TcpKeepalive};
use tokio::io::{AsyncRead, AsyncWrite};
use tokio::net::TcpStream;
use tokio::sync::watch;
use tokio::task::AbortHandle;
use tokio::time::{sleep, timeout};
use tokio_postgres::error::SqlState;
use tokio_postgres::tls::{MakeTlsConnect, TlsConnect};
use tokio_postgres::{AsyncMessage, Client, NoTls};
use tokio_postgres_rustls::MakeRustlsConnect;
use wb_config::{ConfigError, Database, Reloading, file};
use wb_task::Pacer;

use crate::target::{Host, Target};
use crate::{StoreError, audit_line, describe};

const HOST_DEADLINE: Duration = Duration::from_secs(2);
const RECONNECT_PAUSE: Duration = Duration::from_secs(1);
/// How often a listening connection is tried, since an idle one does not show that its server has gone.
const LISTEN_INTERVAL: Duration = Duration::from_secs(5);
const ADDRESS_DEADLINE: Duration = Duration::from_millis(250);

pub(crate) struct Connector {
    hosts: Vec<Host>,
    /// With the password that is in its file now, which may be a token that lasts minutes.
    session: Reloading<tokio_postgres::Config>,
    tls: Option<Reloading<MakeRustlsConnect>>,
    /// The host to try first. It moves on with each failure, so that a silent host delays one attempt, not all.
    preferred: AtomicUsize,
    /// When a connection was last found read-only, or several silent. None from before then is used again.
    pub(crate) distrusted_at: LastTime,
    /// When a call last timed out. Connections from before then must answer before they are used again.
    pub(crate) suspected_at: LastTime,
    shut_down_at: Arc<LastTime>,
    /// Whether each call makes a transaction with settings of its own, as it must once one was not READ COMMITTED.
    pub(crate) overrides_settings: AtomicBool,
}

/// When something last happened, if it has.
#[derive(Default)]
pub(crate) struct LastTime(Mutex<Option<Instant>>);

/// Why one host gave no connection.
struct Failure {
    cause: String,
    is_not_listening: bool,
}

/// Whom a connection tells of what it hears between calls.
struct Listeners {
    notified: Option<watch::Sender<()>>,
    shut_down_at: Arc<LastTime>,
}

/// A session with the primary. Dropping it closes the socket, whatever it was waiting for.
pub(crate) struct Connection {
    pub(crate) client: Client,
    /// A call is unanswered or has failed, or the server may have gone silent. It is then not used again.
    pub(crate) may_hang: bool,
    driver: AbortHandle,
}

/// Wakes its holder when a revocation is committed or a list falls due. It may miss some, so poll as well.
#[derive(Clone)]
pub struct Changes(watch::Receiver<()>);

impl Connector {
    pub(crate) fn new(config: &Database) -> Result<Self, ConfigError> {
        let Target { hosts, session, tls } = Target::new(config)?;
        let password_file = config.password_file.clone();
        let session = Reloading::new(Vec::from_iter(password_file.clone()), move || {
            let mut session = session.clone();
            if let Some(path) = &password_file {
                session.password(file::secret("database.password_file", path)?);
            }
            Ok(session)
        })?;
        Ok(Self {
            hosts,
            session,
            tls: tls.map(|tls| tls.connector()).transpose()?,
            preferred: AtomicUsize::new(0),
            distrusted_at: LastTime::default(),
            suspected_at: LastTime::default(),
            shut_down_at: Arc::default(),
            overrides_settings: AtomicBool::new(false),
        })
    }

    pub(crate) async fn connect(
        &self,
        notified: Option<&watch::Sender<()>>,
    ) -> Result<Connection, StoreError> {
        let hosts = &self.hosts;
        let mut failures = Vec::new();
        let mut may_listen_soon = false;
        let first = self.preferred.load(Ordering::Relaxed);
        for position in (first..hosts.len()).chain(0..first) {
            let host = &hosts[position];
            let attempt = timeout(HOST_DEADLINE, self.connect_to(host, notified.cloned())).await;
            match attempt.unwrap_or_else(|_| Err(Failure::not_listening("it did not answer"))) {
                Ok(connection) => {
                    self.preferred.store(position, Ordering::Relaxed);
                    return Ok(connection);
                }
                Err(Failure { cause, is_not_listening }) => {
                    failures.push(format!("{}:{}: {cause}", host.address, host.port));
                    may_listen_soon |= is_not_listening;
                }
            }
            self.preferred.store((position + 1) % hosts.len(), Ordering::Relaxed);
        }
        let causes = failures.join("; ");
        Err(if may_listen_soon { StoreError::NotListening(causes) } else { StoreError::Connect(causes) })
    }

    pub(crate) fn last_shutdown(&self) -> Option<Instant> {
        self.shut_down_at.get()
    }

    pub(crate) fn listen(self: Arc<Self>) -> Changes {
        let (sender, receiver) = watch::channel(());
        wb_task::spawn("notifications", async move {
            let mut pacer = Pacer::new("notifications", "cannot listen for the database's notifications");
            while !sender.is_closed() {
                let outcome = self.pass_notifications_on(&sender).await;
                pacer.wait(outcome.map(|()| RECONNECT_PAUSE)).await;
            }
        });
        Changes(receiver)
    }

    /// Returns when the connection has ended, or nobody listens any more.
    async fn pass_notifications_on(&self, sender: &watch::Sender<()>) -> Result<(), StoreError> {
        let connection = self.connect(Some(sender)).await?;
        while !sender.is_closed() && renew_listening(&connection.client).await {
            sleep(LISTEN_INTERVAL).await;
        }
        Ok(())
    }

    async fn connect_to(
        &self,
        host: &Host,
        notified: Option<watch::Sender<()>>,
    ) -> Result<Connection, Failure> {
        let socket = dial(host).await.map_err(Failure::not_listening)?;
        tune(&socket).map_err(Failure::not_listening)?;
        let session = &self.session.current();
        let listeners = Listeners { notified, shut_down_at: self.shut_down_at.clone() };
        let connection = match &self.tls {
            Some(tls) => {
                let Ok(tls) =
                    MakeTlsConnect::<TcpStream>::make_tls_connect(&mut (*tls.current()).clone(), &host.name);
                start(session, socket, tls, listeners).await
            }
            None => start(session, socket, NoTls, listeners).await,
        };
        let connection = connection?;
        match why_unusable(&connection.client).await? {
            Some(cause) => Err(Failure { cause, is_not_listening: false }),
            None => Ok(connection),
        }
    }
}

impl Failure {
    fn not_listening(cause: impl ToString) -> Self {
        Self { cause: cause.to_string(), is_not_listening: true }
    }
}

impl From<tokio_postgres::Error> for Failure {
    fn from(error: tokio_postgres::Error) -> Self {
        let cause = match describe(&error) {
            cause if cause.contains("not valid for name") => format!(
                "{cause}; connect by a name that it has, or if it has none see \
                 database.dangerously_skip_host_name_check"
            ),
            cause if cause.contains("UnsupportedCertVersion") || cause.contains("CaUsedAsEndEntity") => {
                format!("{cause}; the server needs a certificate of version 3 that is not a CA's")
            }
            cause => cause,
        };
        let is_starting = error.code() == Some(&SqlState::CANNOT_CONNECT_NOW);
        Self {
            cause,
            is_not_listening: is_starting || error.is_closed() || wb_task::is_not_listening(&error),
        }
    }
}

impl LastTime {
    pub(crate) fn set_now(&self) {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner) = Some(Instant::now());
    }

    pub(crate) fn get(&self) -> Option<Instant> {
        *self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

impl Changes {
    /// Waits until something has changed since the last call, or for at most `limit`.
    pub async fn wait(&mut self, limit: Duration) {
        if let Ok(Err(_)) = timeout(limit, self.0.changed()).await {
            sleep(limit).await;
        }
    }
}

impl Connection {
    /// Keeps the socket open after the drop, until the last call is answered or `limit` has passed.
    pub(crate) fn linger(&mut self, limit: Duration) {
        self.may_hang = false;
        let driver = self.driver.clone();
        tokio::spawn(async move {
            sleep(limit).await;
            driver.abort();
        });
    }
}

impl Drop for Connection {
    fn drop(&mut self) {
        // An idle driver says goodbye by itself once its client is gone.
        if self.may_hang {
            self.driver.abort();
        }
    }
}

/// Tries each address of a name, and does not wait long for one that drops packets (RFC 8305 §5).
async fn dial(host: &Host) -> std::io::Result<TcpStream> {
    let addresses = tokio::net::lookup_host((&*host.address, host.port)).await?;
    let mut attempts = FuturesUnordered::new();
    let mut failure = std::io::Error::other("it has no address");
    let mut addresses = addresses.peekable();
    loop {
        attempts.extend(addresses.next().map(TcpStream::connect));
        let deadline = if addresses.peek().is_some() { ADDRESS_DEADLINE } else { HOST_DEADLINE };
        match timeout(deadline, attempts.next()).await {
            Ok(Some(Ok(socket))) => return Ok(socket),
            Ok(Some(Err(error))) => failure = error,
            Ok(None) => return Err(failure),
            Err(_) => {}
        }
    }
}

/// Keep-alives stop a firewall from forgetting an idle connection, and find one whose peer has vanished.
fn tune(socket: &TcpStream) -> std::io::Result<()> {
    let probes = TcpKeepalive::new().with_time(Duration::from_secs(15)).with_interval(Duration::from_secs(2));
    SockRef::from(socket).set_tcp_keepalive(&probes)?;
    socket.set_nodelay(true)
}

async fn start<T: TlsConnect<TcpStream, Stream: AsyncRead + AsyncWrite + Send + 'static>>(
    session: &tokio_postgres::Config,
    socket: TcpStream,
    tls: T,
    Listeners { notified, shut_down_at }: Listeners,
) -> Result<Connection, tokio_postgres::Error> {
    let (client, mut connection) = session.connect_raw(socket, tls).await?;
    let driver = tokio::spawn(async move {
        let mut messages = futures::stream::poll_fn(|context| connection.poll_message(context));
        while let Some(message) = messages.next().await {
            match (message, &notified) {
                (Ok(AsyncMessage::Notification(_)), Some(notified)) => notified.send_replace(()),
                // The wait for the standby was cancelled. The success that follows is for the primary alone.
                (Ok(AsyncMessage::Notice(notice)), _) if notice.routine() == Some("SyncRepWaitForLSN") => {
                    break;
                }
                (Ok(AsyncMessage::Notice(notice)), _) => audit_line::write(&notice),
                (Ok(_), _) => {}
                (Err(error), _) => {
                    if error.code() == Some(&SqlState::ADMIN_SHUTDOWN) {
                        shut_down_at.set_now();
                    }
                    break;
                }
            }
        }
    });
    Ok(Connection { client, may_hang: true, driver: driver.abort_handle() })
}

/// Asks for notifications, and tells whether they will come. A silent connection or a demoted primary brings none.
async fn renew_listening(client: &Client) -> bool {
    let renewal = async {
        let is_primary = why_unusable(client).await?.is_none();
        client.batch_execute("LISTEN status_lists").await.map(|()| is_primary)
    };
    matches!(timeout(HOST_DEADLINE, renewal).await, Ok(Ok(true)))
}

/// Why this host cannot serve. What can change under a session is checked in each transaction instead.
async fn why_unusable(client: &Client) -> Result<Option<String>, tokio_postgres::Error> {
    const CHECK: &str = "SELECT CASE
        WHEN current_setting('transaction_read_only') = 'on' THEN 'it is read-only'
        WHEN current_setting('server_version_num')::integer < 140000 THEN 'PostgreSQL 14 or later is needed' END";
    client.query_typed_one(CHECK, &[]).await?.try_get(0)
}
