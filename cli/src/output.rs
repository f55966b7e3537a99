//! What commands print and save.

use std::fmt::Display;
use std::io::Write;
use std::path::Path;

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
    let style = ProgressStyle::with_template("{msg} {wide_bar} {human_pos}/{human_len} {eta}");
    let bar = ProgressBar::new(length)
        .with_style(style.expect("the template is valid"))
        .with_message(what.to_owned());
    bar.with_finish(indicatif::ProgressFinish::AndClear)
}

/// Writes to a path that the user named, which may be a device or a mounted file.
pub(crate) fn write(path: &Path, content: impl AsRef<[u8]>) -> anyhow::Result<()> {
    std::fs::write(path, content).with_context(|| format!("cannot write {}", path.display()))
}
