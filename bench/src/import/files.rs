//! A country's wallets, twice: as the files of an import, and as rows of the tables for `COPY`.

use std::fs::File;
use std::io::{BufWriter, Write};
use std::path::Path;

use base16ct::lower::encode_string as hex;
use indicatif::ProgressBar;
use jiff::{SignedDuration, Timestamp};
use p256::elliptic_curve::group::Curve;
use p256::elliptic_curve::sec1::ToSec1Point;
use p256::{AffinePoint, ProjectivePoint};
use url::Url;
use wb_pki::PublicKey;
use wb_protocol::id::{ClientInstanceId, ListId, MdvmId, WalletId};
use wb_protocol::status_list::{self, Bits};
use wb_protocol::transfer::{ACCOUNTS, ENTRIES, LISTS};
use wb_protocol::{clock, random};

/// As in the German backend.
const LIST_SIZE: u32 = 100_000;
/// It has no factor in common with the size, so its multiples visit each index once.
const STRIDE: u64 = 61_803;
const ONE_REVOKED_IN: u32 = 100;

/// Each wallet has random ids, a real key and one entry.
pub(super) async fn write(folder: &Path, wallets: u32, base: &Url, bar: &ProgressBar) -> anyhow::Result<()> {
    let create = |name| File::create(folder.join(name)).map(BufWriter::new);
    let mut accounts = create(ACCOUNTS)?;
    let mut lists = create(LISTS)?;
    let mut entries = create(ENTRIES)?;
    let mut account_rows = create("accounts.rows")?;
    let mut entry_rows = create("entries.rows")?;
    writeln!(
        accounts,
        "wpb_wi_id,public_key,revocation_code_hash,mdvm_wi_id,registered_at,revoked_at,reason"
    )?;
    writeln!(lists, "uri,size,bits")?;
    writeln!(entries, "wpb_wi_id,uri,idx,expires_at,client_instance_id")?;

    let now = clock::from_unix(Timestamp::now().as_second());
    let expiry = now + SignedDuration::from_hours(62 * 24);
    let revocation =
        [now.to_string(), (now + SignedDuration::from_mins(24 * 60 + 1)).to_string(), "USER_REVOKE".into()];
    let mut point = ProjectivePoint::GENERATOR;
    for first in (0..wallets).step_by(LIST_SIZE as usize) {
        let uri = status_list::url(base, ListId::random());
        let mut bits = Bits::valid(LIST_SIZE);
        let keys = next_keys(&mut point, LIST_SIZE.min(wallets - first))?;
        let spki = keys[0].to_spki();
        let algorithm = hex(&spki[..spki.len() - keys[0].point().len()]);
        for (number, key) in (first..).zip(&keys) {
            let id = WalletId::random();
            let mdvm_id = MdvmId::random();
            let instance = ClientInstanceId::random();
            let thumbprint = hex(&key.thumbprint().0);
            let key = hex(key.point());
            let hash = hex(&random::bytes::<32>());
            let list = number / LIST_SIZE;
            let idx = (u64::from(number) * STRIDE % u64::from(LIST_SIZE)) as u32;
            let [revoked, barred, reason] = if number % ONE_REVOKED_IN == 0 {
                bits.invalidate(idx);
                revocation.clone()
            } else {
                <_>::default()
            };
            writeln!(accounts, r"{id},\x{algorithm}{key},\x{hash},{mdvm_id},{now},{revoked},{reason}")?;
            writeln!(entries, "{id},{uri},{idx},{expiry},{instance}")?;
            writeln!(
                account_rows,
                r"{id},{now},{revoked},{barred},{mdvm_id},\x{thumbprint},\x{key},\x{hash},{reason}"
            )?;
            writeln!(entry_rows, "{id},{instance},{expiry},{list},{idx}")?;
        }
        writeln!(lists, r"{uri},{LIST_SIZE},\x{}", hex(bits.as_bytes()))?;
        bar.inc(keys.len() as u64);
        // Lets Ctrl-C through.
        tokio::task::yield_now().await;
    }
    for file in [accounts, lists, entries, account_rows, entry_rows] {
        file.into_inner()?.sync_all()?;
    }
    Ok(())
}

/// The next multiples of the generator, which take far less time than random keys.
fn next_keys(point: &mut ProjectivePoint, count: u32) -> anyhow::Result<Vec<PublicKey>> {
    let next = |_| std::mem::replace(point, *point + AffinePoint::GENERATOR);
    let points: Vec<_> = (0..count).map(next).collect();
    let mut affine = vec![AffinePoint::IDENTITY; points.len()];
    ProjectivePoint::batch_normalize(&points, &mut affine);
    affine.iter().map(|point| Ok(PublicKey::from_point(point.to_sec1_point(false).as_bytes())?)).collect()
}
