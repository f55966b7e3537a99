//! Hostile input for every parser that this project wrote. A target may refuse anything, and must never panic.
//!
//! The tests here mutate each target's seeds for a moment; `scripts/fuzz` does so for as long as it is given.

mod phones;
mod pki;

use std::sync::LazyLock;

use base64::prelude::*;
use http::{HeaderMap, HeaderName, HeaderValue, Method, Uri};
use jiff::{SignedDuration, Timestamp};
use serde_json::json;
use wb_client::pasted;
use wb_pki::{Anchors, File};
use wb_protocol::challenge::{ChallengeKey, Challenges};
use wb_protocol::event::Incoming;
use wb_protocol::http_signature::{Message, Signatures};
use wb_protocol::key_attestation::{KeyAttestationRequest, RemoteKeyAttestationRequest};
use wb_protocol::mdvm::{KeySet, Trust, Unverified};
use wb_protocol::revocation::{Revocations, Sweep};
use wb_protocol::revocation_code::RevocationCode;
use wb_protocol::status_list::{self, Bits, StatusList};
use wb_protocol::{api, content_digest, json};
use wb_sheets::folder::Folder;
use wb_sheets::wallet_file;

use self::pki::PKI;

/// One family of parsers.
pub struct Target {
    /// For `FUZZ_TARGET`.
    pub name: &'static str,
    /// Inputs that reach deep.
    pub seeds: fn() -> Vec<Vec<u8>>,
    /// Feeds one input to each parser.
    pub run: fn(&[u8]),
}

/// All of them.
pub static TARGETS: [Target; 6] = [
    Target { name: "request", seeds: request_seeds, run: request },
    Target { name: "token", seeds: token_seeds, run: token },
    Target { name: "file", seeds: file_seeds, run: file },
    Target { name: "pki", seeds: pki::seeds, run: pki::run },
    Target { name: "android", seeds: phones::android_seeds, run: phones::android },
    Target { name: "ios", seeds: phones::ios_seeds, run: phones::ios },
];

const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);
const ID: &str = "0953e816-c84e-4ae4-a955-d2190552f21b";

/// Lines: the target, `Signature-Input`, `Signature`, `Content-Digest`, another header, and the body.
fn request(input: &[u8]) {
    let mut lines = input.splitn(6, |&byte| byte == b'\n');
    let uri = lines.next().and_then(|target| Uri::try_from(target).ok()).unwrap_or_default();
    let named = ["signature-input", "signature", "content-digest", "other"].into_iter().zip(&mut lines);
    let headers: HeaderMap = named
        .filter_map(|(name, line)| Some((HeaderName::from_static(name), HeaderValue::from_bytes(line).ok()?)))
        .collect();
    let (body, public_url) =
        (lines.next().unwrap_or_default(), &"https://example.org".parse().expect("it is a URL"));
    let message = Message { method: &Method::POST, uri: &uri, headers: &headers, public_url };
    assert!(
        !Signatures::of(&message)
            .is_ok_and(|signatures| signatures.verify("a", &PKI.key, &["@path"], NOW).is_ok())
    );
    let _ = content_digest::verify(&message.field("content-digest").unwrap_or_default(), body);
    let _ = (json::read::<Revocations>(body), json::read::<api::AttestationRequest>(body));
    let _ = (json::read::<Sweep>(body), Incoming::read(body, None).map(|event| event.is_recent(NOW)));
    let _ = (json::read::<KeyAttestationRequest>(body), json::read::<RemoteKeyAttestationRequest>(body));
    let body = String::from_utf8_lossy(body);
    assert!(wb_protocol::accept::weighted(&body).all(|(_, weight)| weight <= 1000));
    if let Ok(code) = body.parse::<RevocationCode>() {
        assert!(code.to_string().parse() == Ok(code));
    }
}

fn request_seeds() -> Vec<Vec<u8>> {
    let covered = r#""@path" "@query-param";name="q" "@target-uri" "other";sf "other";key="k" "other";bs "content-digest""#;
    let head = format!(
        "/a?q=%20b\na=({covered});alg=\"ecdsa-p256-sha256\";expires=1900000000\na=:AAAA:\n{}\nk=1, l=(a b)",
        content_digest::of(b"")
    );
    let call =
        json!({"reason": "MDVM_REVOKE", "wallets": [{"mdvm_wi_id": ID}, {"status": {"uri": "a", "idx": 1}}]});
    let event = json!({"mdvmWiId": ID, "occurredAt": NOW, "reason": "MDVM_REVOKE", "registered_before": NOW});
    [call.to_string(), event.to_string(), RevocationCode::random().to_string(), "de;q=0.5, */*".into()]
        .map(|body| format!("{head}\n{body}").into())
        .into()
}

/// Two lines, a header and claims, which are tried as they are and encoded as a token.
fn token(input: &[u8]) {
    static JUDGES: LazyLock<(Trust, Challenges)> = LazyLock::new(|| {
        let mut anchors = Anchors::default();
        anchors.trust(&mut File::new(&PKI.root), NOW).expect("it is a certificate");
        let key = ChallengeKey::new(&ChallengeKey::generate_secret()).expect("it is long enough");
        (
            Trust::new(anchors, KeySet::default()),
            Challenges::new("a".into(), SignedDuration::from_mins(5), key, Vec::new()),
        )
    });
    let parts: Vec<_> = input.splitn(2, |&byte| byte == b'\n').collect();
    let encoded: String = parts.iter().map(|part| BASE64_URL_SAFE_NO_PAD.encode(part) + ".").collect();
    for token in [&*String::from_utf8_lossy(input), &encoded] {
        assert!(!Unverified::parse(token).is_ok_and(|token| token.verify(&JUDGES.0, NOW).is_ok()));
        assert!(JUDGES.1.verify(token, NOW).is_err());
    }
    if let Some(bits) = parts
        .last()
        .and_then(|claims| json::read::<status_list::Claims>(claims).ok()?.status_list.inflate().ok())
    {
        assert!(bits.size() <= status_list::MAX_ENTRIES);
    }
}

fn token_seeds() -> Vec<Vec<u8>> {
    let header =
        |typ, alg| json!({"typ": typ, "alg": alg, "kid": "a", "x5c": [BASE64_STANDARD.encode(&PKI.leaf)]});
    let claims = json!({
        "iss": "a", "sub": "b", "iat": NOW.as_second(), "exp": NOW.as_second() + 1, "nonce": "c", "mdvm_wi_id": ID,
        "cnf": {"jwk": PKI.key}, "status_list": StatusList::new(&Bits::valid(64), String::new()),
    });
    [header("mdvm-token+jwt", "ES256"), header("auth-challenge+jwt", "HS256")]
        .map(|header| format!("{header}\n{claims}").into())
        .into()
}

/// A file of wallets, and the files of an import.
fn file(input: &[u8]) {
    for kind in [None, Some(wallet_file::Kind::MdvmWiId), Some(wallet_file::Kind::Status)] {
        let hints = wallet_file::Hints { by: kind, ..<_>::default() };
        assert!(!wallet_file::parse(input, &hints).is_ok_and(|wallets| wallets.selectors.is_empty()));
    }
    let _ = pasted::subject(&String::from_utf8_lossy(input));
    if let Ok(mut folder) = Folder::new(input, input, input, None) {
        let lists: Vec<_> =
            folder.lists(&"https://example.org".parse().expect("it is a URL")).flatten().collect();
        assert!(
            folder
                .accounts(NOW)
                .flatten()
                .all(|account| account.reason.is_none() || account.revoked_at.is_some())
        );
        for entry in folder.entries().flatten() {
            assert!(
                lists.iter().any(|list| list.id == entry.list && list.bits.is_invalid(entry.idx).is_some())
            );
        }
    }
}

fn file_seeds() -> Vec<Vec<u8>> {
    let list = format!("sep=;\r\nnote;mdvm_wi_id;uri;idx\r\n\"a\nb\";{ID};https://example.org/{ID};1\r\n");
    let utf16 = list.encode_utf16().flat_map(u16::to_le_bytes).collect();
    let key: String = PKI.key.to_spki().iter().map(|byte| format!("{byte:02x}")).collect();
    let all_three = format!(
        "wpb_wi_id,public_key,revoked_at,reason,uri,size,bits,idx,expires_at\n\
         {ID},\\x{key},2030-01-31 12:00:00+00,LOST,https://example.org/a/{ID},9,\\x0001,8,2030-01-31T12:00Z\n"
    );
    vec![list.into(), utf16, all_three.into()]
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::sample::Index;
    use proptest::test_runner::{RngSeed, TestRunner};

    use super::*;

    #[test]
    fn no_mutation_of_a_seed_makes_a_parser_panic_or_accept_a_forgery() {
        for target in &TARGETS {
            let config = ProptestConfig {
                cases: 3000,
                rng_seed: RngSeed::Fixed(1),
                failure_persistence: None,
                ..<_>::default()
            };
            let edit = (any::<Index>(), 0..4_usize, prop::collection::vec(any::<u8>(), 0..3));
            let inputs = (prop::sample::select((target.seeds)()), prop::collection::vec(edit, 0..4));
            let outcome = TestRunner::new(config).run(&inputs, |(mut input, edits)| {
                for (at, removed, inserted) in edits {
                    let start = at.index(input.len());
                    input.splice(start..input.len().min(start + removed), inserted);
                }
                (target.run)(&input);
                Ok(())
            });
            assert!(outcome.is_ok(), "{}: {outcome:?}", target.name);
        }
    }
}
