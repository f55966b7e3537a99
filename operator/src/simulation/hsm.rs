//! The HSM, and what `wbctl` does there. It outlives every cluster.

use std::collections::BTreeMap;

use rcgen::{CertificateParams, KeyPair};
use wb_jobs::{Outcome, numbered};

pub(super) const PIN: &str = "the right PIN";

#[derive(Default)]
pub(super) struct Hsm {
    pub(super) keys: BTreeMap<String, KeyPair>,
    /// The cluster whose Job made each key.
    pub(super) makers: BTreeMap<String, u32>,
    /// How often each wrong PIN was tried.
    pub(super) refused_pins: BTreeMap<String, u32>,
    /// How `wbctl` ends, if the HSM answers a wrong PIN with a code of its vendor's.
    pub(super) vague_answer: Option<(u8, &'static str)>,
    /// How many of the next Jobs find it away, and how many after those have their login fail whatever the PIN.
    pub(super) absences: u32,
    pub(super) hiccups: u32,
}

impl Hsm {
    /// The exit code and the termination message.
    pub(super) fn wbctl(&mut self, cluster: u32, pin: String, words: &[&str]) -> (u8, String) {
        for (left, outcome) in
            [(&mut self.absences, Outcome::Failed), (&mut self.hiccups, Outcome::LoginFailed)]
        {
            if *left > 0 {
                *left -= 1;
                return (outcome as u8, "the HSM is unwell".into());
            }
        }
        if pin != PIN {
            *self.refused_pins.entry(pin).or_default() += 1;
            let (code, message) = self.vague_answer.unwrap_or((Outcome::PinRefused as u8, "refused"));
            return (code, message.into());
        }
        let label = words[words.len() - 1];
        match words[1..3] {
            ["keys", "csr"] => {
                if words.contains(&"--generate") && !self.keys.contains_key(label) {
                    assert_eq!(self.makers.insert(label.into(), cluster), None, "{label} was made twice");
                    self.keys.insert(label.into(), new_key());
                }
                let csr = |key| CertificateParams::default().serialize_request(key).unwrap().pem().unwrap();
                self.keys
                    .get(label)
                    .map_or((Outcome::Failed as u8, "0 keys have the label".into()), |key| (0, csr(key)))
            }
            ["keys", "newest"] => {
                let others = self.keys.keys().filter(|label| !words.contains(&&*format!("--except={label}")));
                let numbers =
                    others.filter_map(|label| numbered(label)).filter(|(series, _)| words.contains(series));
                (0, numbers.map(|(_, number)| number).max().unwrap_or(0).to_string())
            }
            ["keys", "destroy"] => {
                let is_gone = self.keys.remove(label).is_none();
                assert!(
                    is_gone || self.makers.get(label) == Some(&cluster),
                    "{label} was another's, and is destroyed"
                );
                (0, String::new())
            }
            _ => (0, "{}".into()),
        }
    }
}

pub(super) fn new_key() -> KeyPair {
    KeyPair::generate_for(&rcgen::PKCS_ECDSA_P256_SHA256).unwrap()
}
