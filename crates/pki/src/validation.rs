//! Where OpenSSL judges a path (RFC 5280 §6.1) and a CRL (§6.3), and its verdicts get their words.

use std::sync::Arc;

use openssl::error::ErrorStack;
use openssl::stack::Stack;
use openssl::x509::store::X509StoreBuilder;
use openssl::x509::verify::{X509CheckFlags, X509VerifyFlags as Flags, X509VerifyParam};
use openssl::x509::{X509CrlRef, X509StoreContext, X509VerifyResult};
use openssl_sys as codes;

use crate::algorithm::key_name;
use crate::certificate::{Certificate, Validity};
use crate::error::{CertificateError, Reason};
use crate::path::Path;

/// 112 bits: RSA keys of 2,048 bits or more, and no SHA-1.
const SECURITY_LEVEL: i32 = 2;

/// What OpenSSL made of a certificate.
struct Verdict {
    result: X509VerifyResult,
    /// The position of the certificate at fault, from the leaf.
    depth: usize,
    /// How many certificates OpenSSL took for the path.
    length: usize,
}

/// Validates a path whose last certificate is trusted, for any policy and any purpose.
///
/// It is judged at the time when it becomes valid. Whether it is valid now, or revoked, is left to the caller.
pub(crate) fn validate(path: &Path<'_>) -> Result<(), CertificateError> {
    let certificates = path.certificates();
    let leaf = certificates[0];
    let verdict = judge_path(path).map_err(|error| leaf.error(Reason::Invalid(error.to_string())))?;
    if verdict.result != X509VerifyResult::OK {
        let at_fault = certificates.get(verdict.depth).unwrap_or(&leaf);
        return Err(at_fault.error(reason(verdict.result, at_fault)));
    }
    // The caller will look for revocations along this path, so a verdict on another one is of no use.
    if verdict.length != certificates.len() {
        return Err(leaf.error(Reason::AuthorityId));
    }
    Ok(())
}

/// Checks that a CRL speaks for `subject`, for every reason of revocation. Its dates are left to the caller.
///
/// `issuer` has certified `subject`. `signer` has signed the CRL, and is `issuer` or a trusted CA of the same name.
pub(crate) fn check_coverage(
    crl: &X509CrlRef,
    subject: &Arc<Certificate>,
    issuer: &Certificate,
    signer: &Arc<Certificate>,
) -> Result<X509VerifyResult, ErrorStack> {
    let mut store = trusting(issuer)?;
    store.set_flags(Flags::CRL_CHECK | Flags::EXTENDED_CRL_SUPPORT | Flags::NO_CHECK_TIME)?;
    wb_openssl::add_crl(&mut store, crl)?;
    wb_openssl::judge_only_the_crl(&mut store);
    Ok(judge(store, subject, &[signer])?.result)
}

fn judge_path(path: &Path<'_>) -> Result<Verdict, ErrorStack> {
    let certificates = path.certificates();
    let leaf = certificates[0];
    let mut parameters = X509VerifyParam::new()?;
    // A CA's limits on DNS names then apply to a common name that looks like a host, as before OpenSSL 4.
    if !has_dns_name(leaf) {
        parameters.set_hostflags(X509CheckFlags::ALWAYS_CHECK_SUBJECT);
    }
    parameters.set_time(Validity::of_all(path.iter()).not_before.as_second());
    parameters.set_auth_level(SECURITY_LEVEL);
    wb_openssl::accept_any_policy(&mut parameters)?;

    let mut store = trusting(path.top())?;
    store.set_param(&parameters)?;
    store.set_flags(Flags::POLICY_CHECK)?;
    judge(store, leaf, &certificates[1..])
}

fn has_dns_name(certificate: &Certificate) -> bool {
    let names = certificate.x509.subject_alt_names();
    names.iter().flatten().any(|name| name.dnsname().is_some())
}

fn trusting(anchor: &Certificate) -> Result<X509StoreBuilder, ErrorStack> {
    let mut store = X509StoreBuilder::new()?;
    store.add_cert(anchor.x509.clone())?;
    // The anchor need not be a root.
    store.set_flags(Flags::PARTIAL_CHAIN)?;
    Ok(store)
}

fn judge(
    store: X509StoreBuilder,
    leaf: &Certificate,
    others: &[&Arc<Certificate>],
) -> Result<Verdict, ErrorStack> {
    let mut untrusted = Stack::new()?;
    for certificate in others {
        untrusted.push(certificate.x509.clone())?;
    }
    X509StoreContext::new()?.init(&store.build(), &leaf.x509, &untrusted, |context| {
        let is_valid = context.verify_cert()?;
        // OpenSSL leaves the details of a failure in the thread's queue, where they would pass for the next one's.
        drop(ErrorStack::get());
        let result = match context.error() {
            _ if is_valid => X509VerifyResult::OK,
            X509VerifyResult::OK => X509VerifyResult::APPLICATION_VERIFICATION,
            error => error,
        };
        let depth = context.error_depth() as usize;
        Ok(Verdict { result, depth, length: context.chain().map_or(0, |chain| chain.len()) })
    })
}

/// Says more than OpenSSL does where that helps a reader to act.
fn reason(result: X509VerifyResult, certificate: &Certificate) -> Reason {
    match result.as_raw() {
        codes::X509_V_ERR_CA_KEY_TOO_SMALL | codes::X509_V_ERR_EE_KEY_TOO_SMALL => {
            Reason::Key(certificate.key().map_or("of an unknown kind".into(), |key| key_name(&key)))
        }
        codes::X509_V_ERR_UNHANDLED_CRITICAL_EXTENSION => {
            Reason::CriticalExtension(certificate.critical_extensions.join(", "))
        }
        codes::X509_V_ERR_INVALID_CA | codes::X509_V_ERR_KEYUSAGE_NO_CERTSIGN => Reason::NotCa,
        codes::X509_V_ERR_PATH_LENGTH_EXCEEDED => Reason::PathLength,
        codes::X509_V_ERR_PERMITTED_VIOLATION | codes::X509_V_ERR_EXCLUDED_VIOLATION => {
            Reason::NameConstraint
        }
        codes::X509_V_ERR_NO_EXPLICIT_POLICY => Reason::Policy,
        // The names and the signatures fit, so OpenSSL passed over the issuer for one of these.
        codes::X509_V_ERR_UNABLE_TO_GET_ISSUER_CERT_LOCALLY
        | codes::X509_V_ERR_DEPTH_ZERO_SELF_SIGNED_CERT
        | codes::X509_V_ERR_SELF_SIGNED_CERT_IN_CHAIN => Reason::AuthorityId,
        _ => Reason::Invalid(result.error_string().into()),
    }
}
