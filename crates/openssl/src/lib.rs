//! The calls of OpenSSL's path validation that the `openssl` crate does not wrap. No other crate has unsafe code.

use std::ffi::c_int;

use foreign_types::{ForeignType, ForeignTypeRef};
use openssl::asn1::Asn1Object;
use openssl::error::ErrorStack;
use openssl::x509::store::X509StoreBuilderRef;
use openssl::x509::verify::X509VerifyParamRef;
use openssl::x509::{X509CrlRef, X509StoreContextRef};
use openssl_sys as ffi;

type Callback = extern "C" fn(c_int, *mut ffi::X509_STORE_CTX) -> c_int;

unsafe extern "C" {
    fn X509_VERIFY_PARAM_add0_policy(param: *mut ffi::X509_VERIFY_PARAM, id: *mut ffi::ASN1_OBJECT) -> c_int;
    fn X509_STORE_add_crl(store: *mut ffi::X509_STORE, crl: *mut ffi::X509_CRL) -> c_int;
    fn X509_STORE_set_verify_cb(store: *mut ffi::X509_STORE, callback: Callback);
}

/// Makes `anyPolicy` the initial policy set (RFC 5280 §6.1.1).
///
/// OpenSSL's own default is the empty set, under which no path is valid once a CA requires an explicit policy.
pub fn accept_any_policy(parameters: &mut X509VerifyParamRef) -> Result<(), ErrorStack> {
    let any_policy = Asn1Object::from_str("2.5.29.32.0")?;
    // SAFETY: both pointers are valid. On success the parameters own the object, so it is not dropped here.
    check(unsafe { X509_VERIFY_PARAM_add0_policy(parameters.as_ptr(), any_policy.as_ptr()) })?;
    std::mem::forget(any_policy);
    Ok(())
}

/// Adds a CRL from memory.
pub fn add_crl(store: &mut X509StoreBuilderRef, crl: &X509CrlRef) -> Result<(), ErrorStack> {
    // SAFETY: both pointers are valid, and the store takes a counted reference of its own.
    check(unsafe { X509_STORE_add_crl(store.as_ptr(), crl.as_ptr()) })
}

/// Makes a validation say whether a CRL covers a certificate whose path is already known to be valid.
///
/// It then passes whether or not the CRL lists the certificate. It also takes any of the untrusted certificates as
/// the CRL's signer, so the caller must give only those that it trusts.
pub fn judge_only_the_crl(store: &mut X509StoreBuilderRef) {
    // SAFETY: the pointer is valid, and the callback has the type that OpenSSL declares.
    unsafe { X509_STORE_set_verify_cb(store.as_ptr(), pass_over_other_errors) }
}

extern "C" fn pass_over_other_errors(is_ok: c_int, context: *mut ffi::X509_STORE_CTX) -> c_int {
    const NOT_ABOUT_THE_CRL: [c_int; 4] = [
        ffi::X509_V_ERR_CERT_REVOKED,
        ffi::X509_V_ERR_CRL_PATH_VALIDATION_ERROR,
        // A self-issued certificate is exempt from name constraints, but not in a leaf's place, where it stands here.
        ffi::X509_V_ERR_PERMITTED_VIOLATION,
        ffi::X509_V_ERR_EXCLUDED_VIOLATION,
    ];
    // SAFETY: OpenSSL passes the context of the validation that is running.
    let context = unsafe { X509StoreContextRef::from_ptr(context) };
    (is_ok == 1 || NOT_ABOUT_THE_CRL.contains(&context.error().as_raw())).into()
}

fn check(result: c_int) -> Result<(), ErrorStack> {
    if result == 1 { Ok(()) } else { Err(ErrorStack::get()) }
}
