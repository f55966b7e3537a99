//! A key attestation's processor time, for one key and for a batch, on each platform.

use std::fmt;

use serde::Serialize;
use wb_dev::Running;
use wb_devices::Platform;
use wb_display::table;

use crate::Options;
use crate::cryptography::Primitives;
use crate::fleet::Fleet;
use crate::release::Release;
use crate::spread::Spread;
use crate::usage::Load;

const KEY_COUNTS: [usize; 2] = [1, 20];

#[derive(Serialize)]
pub(crate) struct KeyAttestations(Vec<Cost>);

#[derive(Serialize)]
struct Cost {
    platform: Platform,
    keys: usize,
    rate: Spread,
    server_micros: Spread,
    cryptography_micros: Spread,
    server_to_cryptography: Spread,
}

struct Sample {
    load: Load,
    floor: f64,
    rate: f64,
}

/// It leaves key attestations on, which an earlier release would refuse. So it comes last.
pub(crate) async fn measure(stack: &mut Running, options: &Options) -> anyhow::Result<KeyAttestations> {
    stack.stop_servers().await;
    stack.folder.add_device_checks().await?;
    stack.folder.add_key_stores()?;
    Release::This.take_over(stack, &[]).await?;

    let mut costs = Vec::new();
    for platform in [Platform::Android, Platform::Ios] {
        let mut fleet = Fleet::registered(&stack.stack()?, platform, options.requests / 10).await?;
        fleet.register_wallets().await?;
        for keys in KEY_COUNTS {
            costs.push(cost(stack, &mut fleet, keys).await?);
        }
    }
    Ok(KeyAttestations(costs))
}

async fn cost(stack: &Running, fleet: &mut Fleet, keys: usize) -> anyhow::Result<Cost> {
    let verifications = match fleet.platform {
        // The MDVM token, the request, an attestation key that the server has not seen, and each leaf.
        Platform::Android => 3 + keys,
        // The MDVM token, the request, and each assertion.
        Platform::Ios => 2 + keys,
    };
    let mut samples = Vec::new();
    for _ in 0..crate::ROUNDS {
        let requests = fleet.key_attestations(keys).await?;
        let work = Load::of(stack, "wb-api-server", requests.len(), fleet.send(&requests, None));
        let (primitives, (load, outcome)) = Primitives::during(stack, work).await?;
        Fleet::check_key_attestations(&outcome, keys)?;
        let floor = verifications as f64 * primitives.verification_micros + primitives.signature_micros;
        samples.push(Sample { load, floor, rate: outcome.rate() });
    }
    Ok(Cost {
        platform: fleet.platform,
        keys,
        rate: Spread::of(&samples, |sample| sample.rate),
        server_micros: Spread::of(&samples, |sample| sample.load.server_micros),
        cryptography_micros: Spread::of(&samples, |sample| sample.floor),
        server_to_cryptography: Spread::of(&samples, |sample| sample.load.server_micros / sample.floor),
    })
}

impl fmt::Display for KeyAttestations {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let rows = self.0.iter().map(|cost| {
            [
                cost.platform.name().into(),
                cost.keys.to_string(),
                format!("{:.0}", cost.rate.median),
                format!("{:.0}", cost.server_micros.median),
                format!("{:.0}", cost.cryptography_micros.median),
                cost.server_to_cryptography.to_string(),
            ]
        });
        writeln!(f, "CPU per key attestation, against its cryptography")?;
        write!(f, "{}", table(["PLATFORM", "KEYS", "PEAK /s", "SERVER µs", "FLOOR µs", "RATIO"], rows))
    }
}
