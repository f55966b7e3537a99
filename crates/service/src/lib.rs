//! What the programs have in common: the log, HTTP serving, health, metrics and shutting down.

mod body;
mod connection;
mod connections;
pub mod logging;
pub mod monitoring;
mod server;
mod trace;
mod unsent;

use std::io::Write;

use tokio::signal::unix::{SignalKind, signal};
pub use tokio_util::sync::CancellationToken;

pub use self::body::{BodyError, LargeBody};
pub use self::connection::PeerCertificate;
pub use self::server::Server;
pub use self::trace::{TraceParent, trace_id, trace_parent};

/// Runs a program until it ends by itself, which it should soon after SIGTERM, SIGINT or SIGHUP cancels its token.
/// It is ended at once if one of its background tasks panics.
pub fn run(program: impl AsyncFnOnce(CancellationToken) -> anyhow::Result<()>) -> anyhow::Result<()> {
    wb_config::tls::choose_provider();
    raise_file_limit();
    // On a large node, a thread for each core would cost more memory than all else.
    let threads = std::thread::available_parallelism().map_or(1, |cores| cores.get().min(4));
    let runtime = tokio::runtime::Builder::new_multi_thread()
        .worker_threads(threads)
        .max_blocking_threads(8)
        .enable_all()
        .build()?;
    let outcome = runtime.block_on(async {
        let stop = stop_on_signal()?;
        tokio::select! {
            outcome = program(stop) => outcome,
            death = wb_task::first_death() => Err(death.into()),
        }
    });
    // A thread may be stuck in a call to the HSM or a name server.
    runtime.shutdown_background();
    outcome
}

/// Ends the process with this code, or with 1 after printing the error on one line.
pub fn exit(outcome: anyhow::Result<u8>) -> ! {
    let code = outcome.unwrap_or_else(|error| {
        report(&error);
        1
    });
    let _ = std::io::stdout().flush();
    // Without C's exit handlers, which would tear the PKCS#11 library down under threads that are still in it.
    signal_hook::low_level::exit(code.into())
}

/// Prints an error and its causes on one line.
pub fn report(error: &anyhow::Error) {
    eprintln!("error: {}", wb_display::causes(&**error));
}

/// A token that SIGTERM, SIGINT or SIGHUP cancels.
pub fn stop_on_signal() -> std::io::Result<CancellationToken> {
    let stop = CancellationToken::new();
    for kind in [SignalKind::terminate(), SignalKind::interrupt(), SignalKind::hangup()] {
        let mut signal = signal(kind)?;
        let stop = stop.clone();
        wb_task::spawn("signals", async move {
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
