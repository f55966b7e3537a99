//! Generating a key pair with the first template that the module takes. No one template suits all vendors.

use cryptoki::error::{Error, RvError};
use cryptoki::mechanism::Mechanism;
use cryptoki::object::{Attribute, ObjectClass, ObjectHandle};

use super::{destroy_public_halves, find, name, private_key, protected_key};
use crate::token::Session;
use crate::{HsmError, error};

/// The DER of the object identifier of P-256.
const P256: [u8; 10] = [0x06, 0x08, 0x2A, 0x86, 0x48, 0xCE, 0x3D, 0x03, 0x01, 0x07];

#[derive(Clone, Copy)]
struct Template {
    /// CloudHSM wants even a public key to be `CKA_PRIVATE`, and nShield and YubiHSM want it not to be.
    hides_public_key: bool,
    /// NetHSM checks the label that it then drops, and CloudHSM limits its length.
    has_id_for_label: bool,
    /// Leaves the usages that we do not need to the module. Only for one that has said that it refuses a template.
    is_minimal: bool,
}

const USUAL: Template = Template { hides_public_key: false, has_id_for_label: false, is_minimal: false };
const HIDDEN: Template = Template { hides_public_key: true, ..USUAL };
const TEMPLATES: [Template; 6] = [
    USUAL,
    HIDDEN,
    Template { is_minimal: true, ..USUAL },
    Template { is_minimal: true, ..HIDDEN },
    Template { has_id_for_label: true, ..USUAL },
    Template { has_id_for_label: true, ..HIDDEN },
];

/// Makes a key under a label that has none. It ends by finding the key, and leaves none that it cannot find.
pub(super) fn key_pair(session: &Session, label: &str) -> Result<(), HsmError> {
    use RvError::*;
    // A public half from an attempt that broke off would share the new key's id.
    let destroy_orphans = || {
        let orphans = find(session, ObjectClass::PUBLIC_KEY, Attribute::Id(name::id(label).into()));
        destroy_public_halves(session, orphans.unwrap_or_default())
    };
    // NetHSM answers CKR_FUNCTION_FAILED to everything. A vaguer code may be a passing fault, which must change no key.
    let mut codes = Vec::new();
    let mut refuses_templates = false;
    let mut may_refuse_label = false;
    for template in TEMPLATES {
        if (template.is_minimal && !refuses_templates) || (template.has_id_for_label && !may_refuse_label) {
            continue;
        }
        destroy_orphans()?;
        let failure = match session.call(|session| Ok(template.generate(session, label)))? {
            Ok(halves) => return keep_if_usable(session, label, halves),
            Err(failure) => failure,
        };
        // A call may fail after it has made the key.
        if !matches!(private_key(session, label), Err(HsmError::Key(_, 0))) {
            return protected_key(session, label).map(drop);
        }
        let Error::Pkcs11(code, _) = &failure else { return Err(failure.into()) };
        match code {
            TemplateInconsistent
            | TemplateIncomplete
            | AttributeValueInvalid
            | AttributeTypeInvalid
            | AttributeReadOnly => {
                refuses_templates = true;
                may_refuse_label = true;
            }
            FunctionFailed | ArgumentsBad => may_refuse_label = true,
            GeneralError | VendorDefined(_) | UnknownErrorCode(_) => {}
            MechanismInvalid | FunctionNotSupported | ActionProhibited | TokenWriteProtected => {
                return Err(HsmError::NotGenerated(error::name(code)));
            }
            _ => return Err(failure.into()),
        }
        codes.push(error::name(code));
    }
    destroy_orphans()?;
    codes.dedup();
    let codes = codes.join(", then ");
    Err(if refuses_templates {
        HsmError::NotGenerated(codes)
    } else {
        HsmError::Failed(format!("C_GenerateKeyPair returned {codes}"))
    })
}

fn keep_if_usable(
    session: &Session,
    label: &str,
    (public, private): (ObjectHandle, ObjectHandle),
) -> Result<(), HsmError> {
    let error = match protected_key(session, label) {
        Err(HsmError::Key(_, 0)) => {
            HsmError::Unfit(label.into(), "was made, but is found by neither label nor id")
        }
        // Two, if another process has made one at the same moment.
        Err(error @ (HsmError::Unfit(..) | HsmError::Key(..))) => error,
        other => return other.map(drop),
    };
    session.call(|session| {
        session.destroy_object(private)?;
        // It may have gone with the private key.
        let _ = session.destroy_object(public);
        Err(error)
    })
}

impl Template {
    fn generate(
        self,
        session: &cryptoki::session::Session,
        label: &str,
    ) -> Result<(ObjectHandle, ObjectHandle), Error> {
        use Attribute::*;
        let id = name::id(label);
        let label = if self.has_id_for_label { &id } else { label };
        let both = [Token(true), Label(label.into()), Id(id.clone().into())];
        let mut public = [&both[..], &[EcParams(P256.into()), Private(self.hides_public_key)]].concat();
        let mut private =
            [&both[..], &[Private(true), Sensitive(true), Extractable(false), Sign(true)]].concat();
        if self.is_minimal {
            public.push(Verify(true));
        } else {
            // No CKA_VERIFY, which tpm2-pkcs11 maps to the same bit as CKA_DECRYPT. We verify outside the HSM.
            public.push(Derive(false));
            private.extend([Derive(false), Decrypt(false), Unwrap(false)]);
        }
        session.generate_key_pair(&Mechanism::EccKeyPairGen, &public, &private)
    }
}
