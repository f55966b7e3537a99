//! What the three programs have in common: the log, HTTP serving, health, metrics and shutting down.

mod connection;
mod connections;
pub mod logging;
pub mod monitoring;
mod server;
mod trace;

use std::process::ExitCode;

use tokio::signal::unix::{SignalKind, signal};
pub use tokio_util::sync::CancellationToken;

pub use self::connection::{BodyError, PeerCertificate};
pub use self::server::Server;
pub use self::trace::trace_id;

/// Runs a program until it ends by itself, which it should soon after SIGTERM or SIGINT cancels its token.
pub fn run(program: impl AsyncFnOnce(CancellationToken) -> anyhow::Result<()>) -> anyhow::Result<()> {
    wb_config::tls::choose_provider();
    raise_file_limit();
    let runtime = tokio::runtime::Builder::new_multi_thread().max_blocking_threads(8).enable_all().build()?;
    let outcome = runtime.block_on(async { program(stop_on_signal()?).await });
    // A thread may be stuck in a call to the HSM or a name server.
    runtime.shutdown_background();
    outcome
}

/// The exit code for how a program ended. An error is printed on one line.
pub fn exit_code(outcome: anyhow::Result<()>) -> ExitCode {
    match outcome {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {}", wb_protocol::text::causes(&*error));
            ExitCode::FAILURE
        }
    }
}

/// A token that SIGTERM, SIGINT or SIGHUP cancels.
pub fn stop_on_signal() -> std::io::Result<CancellationToken> {
    let stop = CancellationToken::new();
    for kind in [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()] {
        let (mut signal, stop) = (signal(kind)?, stop.clone());
        tokio::spawn(async move {
            signal.recv().await;
            stop.cancel();
        });
    }
    Ok(stop)
}

/// The usual soft limit of 1,024 is below the number of connections that a server takes.
pub fn raise_file_limit() {
    use rustix::process::{Resource, Rlimit, getrlimit, setrlimit};
    let Rlimit { maximum, .. } = getrlimit(Resource::Nofile);
    let _ = setrlimit(Resource::Nofile, Rlimit { current: maximum, maximum });
}
