//! The standards' published test vectors, from the folder that `VECTORS` names.

#![cfg(test)]

use bech32::primitives::decode::CheckedHrpstring;
use bech32::{Bech32, Bech32m, Hrp};
use http::{HeaderMap, HeaderName};
use jiff::Timestamp;
use serde_json::Value;
use sha2::{Digest, Sha256};
use wb_pki::PublicKey;
use wb_protocol::content_digest;
use wb_protocol::http_signature::{Message, Signatures};
use wb_protocol::jws::Jws;
use wb_protocol::revocation_code::{Mistyped, RevocationCode};
use wb_protocol::status_list::{self, Bits, Claims, StatusList};

fn vectors(name: &str) -> Value {
    let folder = std::env::var("VECTORS").expect("VECTORS names the folder");
    serde_json::from_slice(&std::fs::read(format!("{folder}/{name}.json")).unwrap()).unwrap()
}

fn each(list: &Value) -> &[Value] {
    list.as_array().filter(|list| !list.is_empty()).unwrap()
}

fn text(value: &Value) -> &str {
    value.as_str().unwrap()
}

fn with_signatures(request: &Value, input: Option<&str>, check: impl FnOnce(&Signatures<'_>)) {
    let lines = each(&request["headers"])
        .iter()
        .map(|line| (text(&line[0]), text(&line[1])))
        .chain(input.map(|input| ("signature-input", input)));
    let headers: HeaderMap =
        lines.map(|(name, value)| (name.parse::<HeaderName>().unwrap(), value.parse().unwrap())).collect();
    let method = &text(&request["method"]).parse().unwrap();
    let uri = &text(&request["target"]).parse().unwrap();
    let public_url = &format!("https://{}", headers["host"].to_str().unwrap()).parse().unwrap();
    check(&Signatures::of(&Message { method, uri, headers: &headers, public_url }).unwrap());
}

#[test]
fn rfc_9421_signed_requests_verify() {
    let vectors = vectors("rfc9421_http_signatures");
    let key: PublicKey = serde_json::from_value(vectors["public_jwk"].clone()).unwrap();
    let requests: Vec<_> = each(&vectors["signed"]).iter().filter(|case| case["kind"] == "request").collect();
    assert!(!requests.is_empty());
    for case in requests {
        with_signatures(case, None, |signatures| {
            assert_eq!(
                signatures.base(text(&case["label"])).unwrap(),
                text(&case["signature_base"]).as_bytes()
            );
            assert_eq!(signatures.verify(text(&case["label"]), &key, &[], Timestamp::UNIX_EPOCH), Ok(()));
        });
    }
}

#[test]
fn rfc_9421_signature_bases_match() {
    let vectors = &vectors("rfc9421_http_signatures")["signature_base_only"];
    for case in each(&vectors["cases"]) {
        let (_, input) = text(&case["signature_base"]).rsplit_once("\"@signature-params\": ").unwrap();
        with_signatures(&vectors["request"], Some(&format!("case={input}")), |signatures| {
            assert_eq!(signatures.base("case").unwrap(), text(&case["signature_base"]).as_bytes());
        });
    }
}

#[test]
fn rfc_9530_digests_hold_for_their_content_alone() {
    for case in each(&vectors("rfc9530_content_digest")["cases"]) {
        let header = text(&case["content_digest"]).as_bytes();
        assert_eq!(content_digest::verify(header, text(&case["content"]).as_bytes()), Ok(()));
        assert!(content_digest::verify(header, b"other content").is_err());
    }
}

#[test]
fn the_drafts_lists_are_read_and_written_bit_for_bit() {
    for case in each(&vectors("token_status_list")["lists"]) {
        let mut bits = Bits::valid(case["size"].as_u64().unwrap() as u32);
        for index in each(&case["indexes_set"]) {
            bits.invalidate(index.as_u64().unwrap() as u32);
        }
        let digest: String =
            Sha256::digest(bits.as_bytes()).iter().map(|byte| format!("{byte:02x}")).collect();
        assert!(case.get("bytes_sha256").is_none_or(|expected| *expected == digest));
        assert_eq!(
            StatusList { bits: 1, lst: text(&case["lst"]).into(), aggregation_uri: None }.inflate().unwrap(),
            bits
        );
        assert_eq!(StatusList::new(&bits, String::new()).inflate().unwrap(), bits);
    }
}

#[test]
fn the_drafts_token_verifies() {
    let vectors = vectors("token_status_list");
    let jws = Jws::parse_as(text(&vectors["jwt"]["compact"]), status_list::TYPE, "ES256").unwrap();
    assert!(jws.is_signed_by(&serde_json::from_value(vectors["public_jwk"].clone()).unwrap()));
    assert!(jws.claims::<Claims>().unwrap().status_list.inflate().unwrap().count_invalid() > 0);
}

/// No vector has our prefix. They vouch for the checksum, and the checksum then for our codes.
#[test]
fn revocation_codes_have_the_checksum_of_bip_173() {
    let vectors = vectors("bip173_bech32");
    let holds = |string: &str| string.len() <= 90 && CheckedHrpstring::new::<Bech32>(string).is_ok();
    assert!(each(&vectors["valid"]).iter().all(|case| holds(text(&case["string"]))));
    let invalid = each(&vectors["invalid"])
        .iter()
        .map(|case| &case["string"])
        .chain(each(&vectors["valid_bech32m_so_invalid_bech32"]));
    assert!(invalid.map(text).all(|string| !holds(string) && string.parse::<RevocationCode>().is_err()));
    assert!(holds(&RevocationCode::random().to_string()));
    let other = bech32::encode::<Bech32m>(Hrp::parse("rev").unwrap(), &[7; 16]).unwrap();
    assert_eq!(other.parse::<RevocationCode>().err(), Some(Mistyped::Checksum));
}
