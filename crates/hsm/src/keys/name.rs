//! A key's label and id. Some modules keep only the id and derive a label from it, so ours says all that we need.

use cryptoki::object::{Attribute, AttributeType, ObjectHandle};
use sha2::{Digest, Sha256};
use wb_jobs::numbered;

use crate::HsmError;
use crate::token::Session;

/// As the module reports them.
#[derive(Default)]
pub(super) struct Names {
    pub(super) label: Vec<u8>,
    pub(super) id: Vec<u8>,
}

/// The `CKA_ID` for a label: letters and digits alone, which NetHSM keeps as they are. This is a stored format.
pub(super) fn id(label: &str) -> String {
    match numbered(label) {
        Some((series, number)) => format!("{}n{number}x{}", hash(series), hash(label)),
        None => hash(label),
    }
}

impl Names {
    pub(super) fn of(session: &Session, object: ObjectHandle) -> Result<Self, HsmError> {
        let mut names = Self::default();
        for attribute in super::attributes(session, object, &[AttributeType::Label, AttributeType::Id])? {
            match attribute {
                Attribute::Label(value) => names.label = value,
                Attribute::Id(value) => names.id = value,
                _ => {}
            }
        }
        Ok(names)
    }

    pub(super) fn are_of(&self, label: &str) -> bool {
        self.label == label.as_bytes() || self.id == id(label).as_bytes()
    }

    pub(super) fn number_in(&self, series: &str) -> Option<u32> {
        let by_label = str::from_utf8(&self.label).ok().and_then(numbered).filter(|(own, _)| *own == series);
        by_label.map(|(_, number)| number).or_else(|| {
            let rest = str::from_utf8(&self.id).ok()?.strip_prefix(&hash(series))?;
            rest.strip_prefix('n')?.split_once('x')?.0.parse().ok()
        })
    }
}

fn hash(text: &str) -> String {
    Sha256::digest(text)[..10].iter().map(|byte| format!("{byte:02x}")).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_id_of_a_label_never_changes() {
        assert_eq!(
            [id("wia-2027"), id("a/b/wia/12-c0ffee")],
            ["80a45dda0d7346dcc22e", "687568d88f5bb172d7b6n12xe82ec7139efe83e1d4e9"]
        );
    }

    #[test]
    fn a_number_is_read_from_the_label_or_else_from_the_id() {
        for label in ["a/b/wia/12", "a/b/wia/12-c0ffee"] {
            for names in
                [Names { label: label.into(), id: vec![7] }, Names { label: vec![], id: id(label).into() }]
            {
                assert!(names.are_of(label) && !names.are_of("a/b/wia/12-other"));
                assert_eq!([names.number_in("a/b/wia"), names.number_in("a/b/status")], [Some(12), None]);
            }
        }
    }
}
