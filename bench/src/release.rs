//! The programs that take turns on one stack.

use std::path::Path;

use wb_dev::Running;

/// Requests are signed well before they are sent.
const LONG_CHALLENGES: (&str, &str) = ("WB_LIFETIMES__CHALLENGE", "1h");
/// The dev stack's other clients may have roles that an earlier release does not know.
const ADMIN_ALONE: (&str, &str) = ("WB_ADMIN__CLIENTS", r#"[{ name = "admin", role = "admin" }]"#);

#[derive(Clone, Copy)]
pub(crate) enum Release<'a> {
    This,
    /// An earlier one, with the folder of its programs.
    Baseline(&'a Path),
}

impl Release<'_> {
    /// Starts its servers with these variables, in place of any that run.
    pub(crate) async fn take_over(
        self,
        stack: &mut Running,
        variables: &[(&str, &str)],
    ) -> anyhow::Result<()> {
        stack.stop_servers().await;
        let variables = [variables, &[LONG_CHALLENGES]].concat();
        match self {
            Self::This => stack.start_servers(None, &variables).await,
            Self::Baseline(folder) => {
                stack.start_servers(Some(folder), &[&variables[..], &[ADMIN_ALONE]].concat()).await
            }
        }
    }

    pub(crate) fn name(self) -> &'static str {
        match self {
            Self::This => "this",
            Self::Baseline(_) => "baseline",
        }
    }
}
