//! Distinguished names.

use std::fmt;
use std::sync::Arc;

use openssl::nid::Nid;
use openssl::x509::{X509Name, X509NameRef};
use stringprep::tables::{case_fold_for_nfkc, x520_mapped_to_nothing, x520_mapped_to_space};
use unicode_normalization::UnicodeNormalization;

/// A name. It is displayed in quotation marks, escaped and cut short.
///
/// OpenSSL says whether two are equal. It ignores string types, extra spaces and the case of ASCII letters.
#[derive(Clone)]
pub(crate) struct Name(Arc<X509Name>);

impl Name {
    pub(crate) fn new(name: &X509NameRef) -> Option<Self> {
        Some(Self(Arc::new(name.to_owned().ok()?)))
    }

    /// Whether both are equal in any Unicode spelling (RFC 4518 §2). Only a match that takes trust away uses this.
    pub(crate) fn resembles(&self, other: &Self) -> bool {
        self == other || self.folded() == other.folded()
    }

    pub(crate) fn common_names(&self) -> impl Iterator<Item = String> {
        self.0.entries_by_nid(Nid::COMMONNAME).filter_map(|entry| entry.data().to_string().ok())
    }

    fn folded(&self) -> Vec<(Nid, String)> {
        let attributes = self.0.entries();
        attributes
            .map(|each| (each.object().nid(), fold(&each.data().to_string().unwrap_or_default())))
            .collect()
    }
}

impl PartialEq for Name {
    fn eq(&self, other: &Self) -> bool {
        self.0.try_cmp(&other.0).is_ok_and(|order| order.is_eq())
    }
}

impl fmt::Display for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let mut attributes = Vec::new();
        for entry in self.0.entries() {
            let kind = match entry.object().nid().short_name() {
                Ok(name) if entry.object().nid() != Nid::UNDEF => name.to_owned(),
                _ => entry.object().to_string(),
            };
            let value = entry.data().to_string().unwrap_or_else(|_| "?".into());
            attributes.push(format!("{kind}={value}"));
        }
        f.write_str(&wb_display::quote(&attributes.join(", ")))
    }
}

impl fmt::Debug for Name {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}

fn fold(text: &str) -> String {
    let spaced = text.chars().map(|c| if x520_mapped_to_space(c) { ' ' } else { c });
    let visible = spaced.filter(|&c| !x520_mapped_to_nothing(c));
    let folded: String = visible.flat_map(case_fold_for_nfkc).nfkc().collect();
    folded.split_ascii_whitespace().collect::<Vec<_>>().join(" ")
}

#[cfg(test)]
mod tests {
    use super::*;

    fn common_name(value: &str) -> Name {
        let mut name = X509Name::builder().unwrap();
        name.append_entry_by_nid(Nid::COMMONNAME, value).unwrap();
        Name::new(&name.build()).unwrap()
    }

    #[test]
    fn names_in_other_unicode_spellings_resemble_each_other_and_are_not_equal() {
        let name = common_name("Müßig CA");
        for other in ["MÜSSIG CA", "Mu\u{308}ßig CA", "Mü\u{AD}ßig\u{A0}CA"].map(common_name) {
            assert!(other.resembles(&name));
            assert_ne!(other, name);
        }
        assert!(!common_name("MüßigCA").resembles(&name));
    }
}
