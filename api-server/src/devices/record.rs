//! The steps that both platforms end with: one write, and a token.

use wb_devices::Violation;
use wb_protocol::device_api::{DeviceAnswer, TokenAnswer};
use wb_protocol::id::MdvmId;
use wb_store::{Check, Registered, Renewed};

use super::authentication::AuthenticatedDevice;
use crate::error::{Error, Refusal};

pub(super) async fn create(device: &AuthenticatedDevice<'_>, check: &Check) -> Result<DeviceAnswer, Error> {
    let AuthenticatedDevice { devices, key, now, .. } = device;
    // Signed first: an app cannot recover from a record whose id it never learnt.
    let id = MdvmId::random();
    let token = devices.tokens.issue(key, id, *now).await?;
    match devices.store.create_device(id, key, check, *now).await? {
        Registered::Accepted(id) => Ok(DeviceAnswer { mdvm_wi_id: id, token }),
        Registered::Taken => Err(Refusal::DeviceRegistered.into()),
        Registered::Barred => Err(Refusal::Revoked.into()),
    }
}

pub(super) async fn renew(
    device: &AuthenticatedDevice<'_>,
    id: MdvmId,
    check: &Check,
) -> Result<TokenAnswer, Error> {
    let AuthenticatedDevice { devices, key, now, .. } = device;
    match devices.store.renew_device(id, check, *now).await? {
        Renewed::Updated => Ok(devices.tokens.issue(key, id, *now).await?),
        Renewed::Unknown => Err(Refusal::NoDevice.into()),
        Renewed::Revoked => Err(Refusal::Revoked.into()),
        Renewed::StaleCounter => Err(Violation::StaleCounter.into()),
    }
}
