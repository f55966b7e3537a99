/// Bench
#[derive(clap::Args)]
#[command(after_help = "Example")]
pub(crate) struct Arguments {}
pub(crate) async fn run(_: Arguments) -> anyhow::Result<()> {
    anyhow::bail!("not built")
}
