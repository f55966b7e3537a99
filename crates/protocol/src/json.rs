//! JSON objects from outside, with errors that say where.

use serde::de::DeserializeOwned;

/// Reads a JSON object. The error names the member at fault.
pub fn read<T: DeserializeOwned>(bytes: &[u8]) -> Result<T, String> {
    // serde would also fill a struct from an array.
    if !bytes.trim_ascii_start().starts_with(b"{") {
        return Err("expected a JSON object".into());
    }
    serde_json::from_slice(bytes).map_err(|plain| {
        // Tracking the path costs time, so only a failure is read again for it.
        let located =
            serde_path_to_error::deserialize::<_, T>(&mut serde_json::Deserializer::from_slice(bytes));
        let message = located.err().map_or_else(|| plain.to_string(), |error| error.to_string());
        message.chars().take(300).collect()
    })
}

#[cfg(test)]
mod tests {
    use crate::api::AttestationRequest;

    #[test]
    fn an_error_names_the_member_and_stays_short() {
        let read = |text: &str| super::read::<AttestationRequest>(text.as_bytes()).err().unwrap();
        assert!(read(r#"{"wi_wia_pubk": 7}"#).starts_with("wi_wia_pubk: invalid type"));
        assert!(read("{}").starts_with("missing field `wi_wia_pubk`"));
        assert!(read(r#"{"wi_wia_pubk": ""} x"#).starts_with("trailing characters"));
        assert_eq!(read(r#"["key", null]"#), "expected a JSON object");
    }
}
