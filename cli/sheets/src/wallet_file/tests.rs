use proptest::prelude::*;
use wb_protocol::status_list::StatusEntry;

use super::*;

const A: &str = "0953e816-c84e-4ae4-a955-d2190552f21b";
const B: &str = "564edacb-ad81-420c-a74e-6cfbaa713d48";

fn parse(bytes: &[u8], by: Option<Kind>, column: Option<&str>) -> anyhow::Result<Vec<Selector>> {
    Ok(super::parse(bytes, &Hints { by, column: column.map(Into::into), ..Hints::default() })?.selectors)
}

fn error(file: &str, kind: Option<Kind>) -> String {
    format!("{:#}", parse(file.as_bytes(), kind, None).unwrap_err())
}

#[test]
fn every_way_of_saving_gives_the_same_wallets() {
    let expected = [A, B].map(|id| Selector::MdvmWiId(id.parse().unwrap()));
    for file in [
        format!("{A}\n{B}"),
        format!("\u{FEFF}{}\r\n\r\n  {B}  \r\n{A}\r\n", A.to_uppercase()),
        format!("Geräte-ID\r\"{A}\"\r'{B}'\r"),
        format!("sep=;\nmodel;MDVM WI ID;note\n\"a, b\";{A};\"two\nlines\"\n;;\nc;{B}\n"),
        format!("7\t{A}\n8\t{B}\t\n"),
        format!("Lost phones, 5\" and up\nAs of 2026-12-01\n\nmodel;mdvm_wi_id\na;{A}\nb;{B}\n"),
        format!("x1, \"{A}\"\nx2, \"{B}\"\n"),
    ] {
        let utf16: Vec<u8> = file.encode_utf16().flat_map(u16::to_le_bytes).collect();
        for bytes in [file.as_bytes(), &utf16] {
            assert_eq!(parse(bytes, Some(Kind::MdvmWiId), None).unwrap(), expected, "{file:?}");
        }
    }
}

#[test]
fn a_heading_or_the_values_say_what_they_are() {
    let entry = Selector::Status(StatusEntry { uri: format!("https://example.org/{A}"), idx: 7 });
    for file in [format!("idx,uri\n7,https://example.org/{A}"), format!("https://example.org/{A};7")] {
        assert_eq!(parse(file.as_bytes(), None, None).unwrap(), std::slice::from_ref(&entry));
    }
    let chosen = parse(format!("old,new\n{A},{B}").as_bytes(), Some(Kind::WpbWiId), Some("New"));
    assert_eq!(chosen.unwrap(), [Selector::WpbWiId(B.parse().unwrap())]);
}

#[test]
fn what_is_doubtful_is_refused_with_its_line() {
    let by = Some(Kind::MdvmWiId);
    for (file, kind, expected) in [
        (format!("{A}\n\n\n{}", &B[1..]), by, "line 4: \"64edacb"),
        (format!("{}\n{B}", &A[1..]), by, "line 1: \"953e816"),
        (format!("{A}\n{A},{B}"), by, "line 2: it has more cells"),
        (format!("{A},\"note\n{B},other\n"), by, "line 1: a quotation mark is not closed"),
        (format!("{A},{B}"), by, "line 1: several columns"),
        (format!("Title\nmdvm_wi_id\n{A}\nTotal"), by, "line 4: \"Total\""),
        (format!("{A}\nmdvm_wi_id\n{B}"), by, "line 1: \"0953e816"),
        (format!("wpb_wi_id\n{A}"), by, "line 1: its heading contradicts --by"),
        (A.into(), None, "line 1: a UUID may be either id"),
        ("mdvm_wi_id\n\n".into(), None, "it has a heading, and names no wallet"),
    ] {
        assert!(error(&file, kind).starts_with(expected), "{file:?}: {}", error(&file, kind));
    }
}

proptest! {
    #![proptest_config(ProptestConfig {
        rng_seed: proptest::test_runner::RngSeed::Fixed(1),
        failure_persistence: None,
        ..<_>::default()
    })]

    #[test]
    fn no_id_at_the_start_of_a_line_is_ever_passed_over(rest in proptest::collection::vec("[,;\" a1]{0,4}", 1..5)) {
        let file: String = rest.iter().enumerate().map(|(line, rest)| format!("{line}{}{rest}\n", &A[1..])).collect();
        if let Ok(selectors) = parse(file.as_bytes(), Some(Kind::MdvmWiId), None) {
            prop_assert_eq!(selectors.len(), rest.len());
        }
    }
}
