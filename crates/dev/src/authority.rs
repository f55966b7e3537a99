//! The dev stack's certificate authorities, whose keys lie in its folder.

use std::ops::RangeInclusive;
use std::path::Path;

use jiff::{SignedDuration, Timestamp};
use wb_client::private_file::save;
use wb_pki::authority::{self, Identity, IssueError};
use wb_protocol::random;

const DAY: SignedDuration = SignedDuration::from_hours(24);
const LEAF_YEARS: i32 = 20;

pub(crate) struct Authority {
    issuer: authority::Authority,
    certificate: String,
}

impl Authority {
    /// The root in `STEM.crt` and `STEM.key`, made if it is missing.
    pub(crate) fn open(stem: &Path, name: &str) -> anyhow::Result<Self> {
        provide(stem, || authority::root(name, years(LEAF_YEARS + 1)))?;
        let certificate = std::fs::read_to_string(stem.with_extension("crt"))?;
        let own = wb_pki::File::new(&certificate).certificates()?;
        let key = std::fs::read(stem.with_extension("key"))?;
        Ok(Self { issuer: authority::Authority::new(&own[0], &key)?, certificate })
    }

    /// Makes `STEM.crt` and `STEM.key`, unless they exist.
    pub(crate) fn issue(&self, stem: &Path, name: &str, hosts: &[&str]) -> anyhow::Result<()> {
        provide(stem, || self.issuer.issue(name, hosts, years(LEAF_YEARS)))
    }

    /// Makes `STEM.crt` and `STEM.key` anew, for a server that phones call. iOS refuses one that lasts much longer.
    pub(crate) fn issue_for_phones(&self, stem: &Path, host: &str) -> anyhow::Result<()> {
        write(stem, self.issuer.issue("gateway", &[host], years(1))?)
    }

    /// The chain for a request, in PEM.
    pub(crate) fn certify(&self, request: &str) -> anyhow::Result<String> {
        Ok(self.issuer.certify(request.as_bytes(), &random::bytes::<16>(), years(LEAF_YEARS))?
            + &self.certificate)
    }
}

fn provide(stem: &Path, make: impl FnOnce() -> Result<Identity, IssueError>) -> anyhow::Result<()> {
    if stem.with_extension("crt").exists() { Ok(()) } else { write(stem, make()?) }
}

/// The certificate is written last, and so shows that both files are there.
fn write(stem: &Path, Identity { certificate, key }: Identity) -> anyhow::Result<()> {
    save(&stem.with_extension("key"), key)?;
    save(&stem.with_extension("crt"), certificate)
}

fn years(count: i32) -> RangeInclusive<Timestamp> {
    let start = Timestamp::now() - DAY;
    start..=start + count * 365 * DAY
}
