//! Sending requests that are ready made, as fast as they are answered or at a fixed rate.

use std::cell::RefCell;
use std::time::Duration;

use bytes::Bytes;
use http::Request;
use http::header::CONNECTION;
use http_body_util::{BodyExt, Full};
use hyper::client::conn::http1::{self, SendRequest};
use hyper_util::rt::TokioIo;
use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};
use tokio::net::TcpStream;
use tokio::time::{Instant, sleep_until};

use crate::latency::Latency;

pub(crate) struct Answer {
    pub(crate) status: u16,
    pub(crate) body: Bytes,
    /// From when the request was due, so that a stall counts against all that it held up.
    pub(crate) latency: Duration,
    pub(crate) at: Instant,
}

pub(crate) struct Outcome {
    /// In the order of the requests.
    pub(crate) answers: Vec<Answer>,
    elapsed: Duration,
}

/// `rate` is in requests a second. Without it, 48 are in flight at all times.
pub(crate) async fn send(
    bar: ProgressBar,
    url: &str,
    requests: &[Request<Full<Bytes>>],
    rate: Option<f64>,
) -> anyhow::Result<Outcome> {
    let address = url::Url::parse(url)?;
    let connect = async || speak_http(TcpStream::connect(address.authority()).await?).await;
    let mut connections = Vec::new();
    for _ in 0..requests.len().min(if rate.is_some() { 128 } else { 48 }) {
        connections.push(connect().await?);
    }
    let started = Instant::now();
    let unsent = RefCell::new(requests.iter().enumerate());
    let next = || unsent.borrow_mut().next();
    let answers = RefCell::new(Vec::with_capacity(requests.len()));
    let work = async |mut sender: SendRequest<_>| {
        while let Some((number, request)) = next() {
            let due = rate
                .map_or_else(Instant::now, |rate| started + Duration::from_secs_f64(number as f64 / rate));
            if rate.is_some() {
                sleep_until(due).await;
            }
            sender.ready().await?;
            let (head, body) = sender.send_request(request.clone()).await?.into_parts();
            // A copy, which lets go of the connection's buffer.
            let body = Bytes::copy_from_slice(&body.collect().await?.to_bytes());
            answers.borrow_mut().push((
                number,
                Answer { status: head.status.as_u16(), body, latency: due.elapsed(), at: Instant::now() },
            ));
            bar.inc(1);
            // The server closes a connection after a large request.
            if head.headers.get(CONNECTION).is_some_and(|value| value == "close") {
                sender = connect().await?;
            }
        }
        anyhow::Ok(())
    };
    futures::future::try_join_all(connections.into_iter().map(work)).await?;
    let elapsed = started.elapsed();
    let mut answers = answers.into_inner();
    answers.sort_by_key(|(number, _)| *number);
    Ok(Outcome { answers: answers.into_iter().map(|(_, answer)| answer).collect(), elapsed })
}

pub(crate) async fn speak_http(socket: TcpStream) -> anyhow::Result<SendRequest<Full<Bytes>>> {
    socket.set_nodelay(true)?;
    let (sender, connection) = http1::handshake(TokioIo::new(socket)).await?;
    tokio::spawn(connection);
    Ok(sender)
}

impl Outcome {
    pub(crate) fn rate(&self) -> f64 {
        self.answers.len() as f64 / self.elapsed.as_secs_f64()
    }

    pub(crate) fn latency(&self) -> Latency {
        Latency::of(self.rate(), self.answers.iter().map(|answer| answer.latency).collect())
    }
}

/// A bar on standard error, if that is a terminal.
pub(crate) fn progress(what: &str, length: u64) -> ProgressBar {
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len} {eta}");
    let bar = ProgressBar::new(length).with_style(style.expect("the template is valid"));
    bar.with_message(what.to_owned()).with_finish(ProgressFinish::AndClear)
}
