//! What commands print and save.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;
use std::time::Duration;

use anyhow::Context;
use indicatif::{ProgressBar, ProgressStyle};
use serde::Serialize;

/// Prints a line. A reader that has gone, such as `head`, is no error.
pub(crate) fn say(line: impl Display) {
    let _ = writeln!(std::io::stdout(), "{line}");
}

pub(crate) fn json(value: &impl Serialize) {
    say(serde_json::to_string_pretty(value).expect("reports have string keys"));
}

/// A bar on standard error, if that is a terminal.
pub(crate) fn progress(what: &str, length: u64) -> ProgressBar {
    bar(what, length, "{msg} {wide_bar} {human_pos}/{human_len} {eta}")
}

/// The same for reading files, whose length is set later.
pub(crate) fn progress_in_bytes(what: &str) -> ProgressBar {
    bar(what, 0, "{msg} {wide_bar} {bytes}/{total_bytes} {eta}")
}

/// The same for work of unknown length.
pub(crate) fn waiting(what: &str) -> ProgressBar {
    let bar = bar(what, 0, "{msg} {elapsed}");
    bar.enable_steady_tick(Duration::from_secs(1));
    bar
}

/// Writes to a path that the user named, which may be a device or a mounted file.
pub(crate) fn write(path: &Path, content: impl AsRef<[u8]>) -> anyhow::Result<()> {
    std::fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}

fn bar(what: &str, length: u64, template: &str) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is valid");
    let bar = ProgressBar::new(length).with_style(style).with_message(what.to_owned());
    bar.with_finish(indicatif::ProgressFinish::AndClear)
}
