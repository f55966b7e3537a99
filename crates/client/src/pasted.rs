//! A token or a URL, as people copy it from a terminal, an e-mail, a JSON answer or a request.

use serde_json::Value;

const QUOTES: [char; 9] = ['"', '\'', '`', '“', '”', '„', '‘', '’', ','];

/// The token or the URL alone.
pub fn subject(text: &str) -> String {
    // A line may have been wrapped anywhere.
    let text: String = text.split_whitespace().collect();
    let json: Value = serde_json::from_str(&text).unwrap_or_default();
    let text = json.as_str().or(json["wpb_wia"].as_str()).unwrap_or(&text).trim_matches(QUOTES);
    match text.split_once(':') {
        Some((name, token)) if ["oauth-client-attestation", "wpb_wia\""].contains(&&*name.to_lowercase()) => {
            token.trim_matches(QUOTES).into()
        }
        _ => text.into(),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_stands_around_a_token_or_a_url_is_dropped() {
        for pasted in [
            "ey.a\n  b.c\n",
            r#""ey.ab.c""#,
            "'ey.ab.c'",
            "“ey.ab.c”",
            r#"{"wpb_wia": "ey.ab.c", "wpb_client_instance_id": "1"}"#,
            r#"  "wpb_wia": "ey.ab.c","#,
            "OAuth-Client-Attestation: ey.ab.c",
        ] {
            assert_eq!(subject(pasted), "ey.ab.c", "{pasted}");
        }
        assert_eq!(subject(r#""https:\/\/example.org\/a""#), "https://example.org/a");
    }
}
