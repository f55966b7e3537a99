//! Running SQL on a private stack's database, through psql.

use std::fmt::Display;
use std::fs::{self, File};

use anyhow::{Context, ensure};
use tokio::process::Command;
use wb_dev::{Running, postgres_program};

/// A call of psql that is being put together.
pub(crate) struct Psql<'a> {
    stack: &'a Running,
    command: Command,
}

impl<'a> Psql<'a> {
    pub(crate) fn new(stack: &'a Running) -> anyhow::Result<Self> {
        let mut command = Command::new(postgres_program("psql")?);
        command.args(["--no-psqlrc", "--quiet", "--tuples-only", "--no-align", "--set=ON_ERROR_STOP=1"]);
        command.arg("--dbname").args(stack.stack()?.database_url).kill_on_drop(true);
        Ok(Self { stack, command })
    }

    pub(crate) fn set(mut self, name: &str, value: impl Display) -> Self {
        self.command.arg(format!("--set={name}={value}"));
        self
    }

    pub(crate) fn input(mut self, text: &str) -> anyhow::Result<Self> {
        let path = self.stack.folder.file("psql-input");
        fs::write(&path, text)?;
        self.command.stdin(File::open(path)?);
        Ok(self)
    }

    /// Runs a script, and returns what it printed.
    pub(crate) async fn run(mut self, script: &str) -> anyhow::Result<String> {
        let file = tempfile::NamedTempFile::new()?;
        fs::write(&file, script)?;
        let output = self.command.arg("--file").arg(file.path()).output().await.context("cannot run psql")?;
        ensure!(output.status.success(), "psql failed: {}", String::from_utf8_lossy(&output.stderr));
        Ok(String::from_utf8(output.stdout)?.trim().into())
    }
}
