//! The checks that come before a phone's evidence is looked at.

use jiff::Timestamp;
use wb_devices::{Platform, Policy};
use wb_pki::PublicKey;
use wb_protocol::api::AUTH_CHALLENGE;
use wb_protocol::device_api::{AUTH_SIGNATURE, DEVICE_ID, SKIP_CHECKS};
use wb_protocol::http_signature::Message;
use wb_protocol::id::MdvmId;
use wb_store::Device;

use crate::authentication::{Signed, header, id_in, require_headers};
use crate::backend::Backend;
use crate::error::{Error, Refusal};
use crate::own_mdvm::OwnMdvm;

/// A fresh request, of which nobody knows yet who signed it.
pub(super) struct Challenged<'a> {
    devices: &'a OwnMdvm,
    message: &'a Message<'a>,
    body: &'a [u8],
    covers: &'static [&'static str],
    challenge: &'a str,
    now: Timestamp,
}

/// A fresh request from the holder of a possession key. The only way to make one is to verify.
pub(super) struct AuthenticatedDevice<'a> {
    pub(super) devices: &'a OwnMdvm,
    pub(super) key: PublicKey,
    pub(super) challenge: &'a str,
    pub(super) now: Timestamp,
    pub(super) signed: Signed<'a>,
    message: &'a Message<'a>,
}

impl<'a> Challenged<'a> {
    /// Checks the challenge.
    pub(super) fn verify(
        backend: &'a Backend,
        message: &'a Message<'a>,
        body: &'a [u8],
        covers: &'static [&'static str],
    ) -> Result<Self, Refusal> {
        let devices = backend.devices()?;
        let challenge = header(message, AUTH_CHALLENGE)?;
        require_headers(message, covers)?;
        let now = backend.clock.now();
        devices.challenges.verify(challenge, now)?;
        Ok(Self { devices, message, body, covers, challenge, now })
    }

    /// Checks the signature, and then the body's digest.
    pub(super) fn signed_by(self, key: PublicKey) -> Result<AuthenticatedDevice<'a>, Refusal> {
        let Self { devices, message, body, covers, challenge, now } = self;
        let signed = Signed::verify(message, body, AUTH_SIGNATURE, &key, covers, now)?;
        Ok(AuthenticatedDevice { devices, key, challenge, now, signed, message })
    }

    /// The same with the key in the record that the request names, which must be of `platform` if one is given.
    pub(super) async fn signed_by_stored_key(
        self,
        platform: Option<Platform>,
    ) -> Result<(AuthenticatedDevice<'a>, MdvmId, Device), Error> {
        let id = id_in(self.message, DEVICE_ID)?;
        let record = self.devices.store.find_device(id).await?;
        let fits = |record: &Device| platform.is_none_or(|platform| record.facts.platform() == platform);
        let record = record.filter(fits).ok_or(Refusal::NoDevice)?;
        Ok((self.signed_by(record.key)?, id, record))
    }

    /// The same for a renewal, which is refused to a revoked device.
    pub(super) async fn renewing(
        self,
        platform: Platform,
    ) -> Result<(AuthenticatedDevice<'a>, MdvmId, Device), Error> {
        let (device, id, record) = self.signed_by_stored_key(Some(platform)).await?;
        if record.is_revoked { Err(Refusal::Revoked.into()) } else { Ok((device, id, record)) }
    }
}

impl AuthenticatedDevice<'_> {
    /// Whether it asks to skip the checks, and may.
    pub(super) fn skips_checks(&self, policy: &Policy) -> Result<bool, Refusal> {
        if !self.message.headers.contains_key(SKIP_CHECKS) {
            return Ok(false);
        }
        match header(self.message, SKIP_CHECKS)? {
            // Play Integrity is not used, so there is nothing to skip.
            "false" | "none" | "play-integrity" => Ok(false),
            "true" | "all" | "key-attestation" if policy.allows_emulators => Ok(true),
            "true" | "all" | "key-attestation" => Err(Refusal::SkipNotAllowed),
            other => Err(Refusal::Malformed(format!(
                "the header {SKIP_CHECKS} is {}; expected false, none or play-integrity",
                wb_display::quote(other)
            ))),
        }
    }
}
