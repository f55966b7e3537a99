//! The headers by which a client says what it would like, such as `Accept` and `Accept-Language`.

/// A header's items, in lower case and without parameters, each with its weight in thousandths (RFC 9110 §12.4.2).
pub fn weighted(header: &str) -> impl Iterator<Item = (String, u16)> {
    header.split(',').filter(|item| !item.trim().is_empty()).map(|item| {
        let mut parts = item.split(';').map(|part| part.trim().to_ascii_lowercase());
        let name = parts.next().unwrap_or_default();
        let weight = parts.find_map(|part| part.strip_prefix("q=")?.parse::<f32>().ok());
        (name, (weight.unwrap_or(1.0).clamp(0.0, 1.0) * 1000.0).round() as u16)
    })
}
