//! JSON lines on standard error.

use tracing::Level;
use tracing_subscriber::filter::Targets;
use tracing_subscriber::prelude::*;
use wb_config::LogLevel;

/// Starts the log. Libraries are heard from warnings up: below that they may quote a request.
pub fn start(level: LogLevel) {
    let level = match level {
        LogLevel::Error => Level::ERROR,
        LogLevel::Warn => Level::WARN,
        LogLevel::Info => Level::INFO,
    };
    let lines = tracing_subscriber::fmt::layer().json().flatten_event(true).with_target(false);
    let lines = lines.with_current_span(false).with_span_list(false).with_writer(std::io::stderr);
    let filter = Targets::new().with_target("wb_", level).with_default(level.min(Level::WARN));
    tracing_subscriber::registry().with(lines).with(filter).init();
}
