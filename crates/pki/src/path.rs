//! Finding paths from a leaf upwards, and checking one as RFC 5280 §6.1 does. Time and revocation are left to the caller.

use std::collections::HashMap;
use std::ptr;
use std::sync::Arc;

use crate::certificate::Certificate;
use crate::error::{Fault, Flaw};

/// More than four certificates can form, and than any honest bundle does.
const MAX_PATHS: usize = 64;

/// A leaf, then its issuer, and so on.
pub(crate) type Path<'a> = Vec<&'a Arc<Certificate>>;

/// Signatures that were verified, by issuer and subject, since paths share most of them.
#[derive(Default)]
pub(crate) struct Signatures(HashMap<[*const Certificate; 2], Result<(), Flaw>>);

/// Every path from `leaf` through `pool` that cannot be made longer, in the pool's order.
pub(crate) fn longest<'a>(
    leaf: &'a Arc<Certificate>,
    pool: &'a [Arc<Certificate>],
    mut issued: impl FnMut(&Certificate, &Certificate) -> bool,
) -> Vec<Path<'a>> {
    let (mut open, mut paths) = (vec![vec![leaf]], Vec::new());
    while let Some(path) = open.pop().filter(|_| paths.len() < MAX_PATHS) {
        let (top, before) = (path[path.len() - 1], open.len());
        if !issued(top, top) {
            let unused = pool.iter().rev().filter(|issuer| !contains(&path, issuer));
            open.extend(
                unused.filter(|issuer| issued(issuer, top)).map(|issuer| [&path[..], &[issuer]].concat()),
            );
        }
        if open.len() == before {
            paths.push(path);
        }
    }
    paths
}

pub(crate) fn contains(path: &[&Arc<Certificate>], certificate: &Arc<Certificate>) -> bool {
    path.iter().any(|each| Arc::ptr_eq(each, certificate))
}

impl Signatures {
    /// For putting our own files in order. An algorithm that we cannot check leaves the names to decide.
    pub(crate) fn may_have_issued(&mut self, issuer: &Certificate, subject: &Certificate) -> bool {
        issuer.subject_key == subject.issuer_key
            && !matches!(self.verify(issuer, subject), Err(Flaw { fault: Fault::Signature(_), .. }))
    }

    /// Whether each issued the one before it. From the top, so that no stranger's key is ever used.
    pub(crate) fn check(&mut self, path: &[&Arc<Certificate>]) -> Result<(), Flaw> {
        path.array_windows().rev().try_for_each(|&[subject, issuer]| self.verify(issuer, subject))
    }

    fn verify(&mut self, issuer: &Certificate, subject: &Certificate) -> Result<(), Flaw> {
        self.0.entry([issuer, subject].map(ptr::from_ref)).or_insert_with(|| issuer.signed(subject)).clone()
    }
}

/// Whether each may stand where it does. The last is held to its own constraints, be it an anchor or not.
pub(crate) fn check_rules(path: &[&Arc<Certificate>], ends_in_anchor: bool) -> Result<(), Flaw> {
    for (position, certificate) in path.iter().enumerate().rev() {
        if let Some(fault) = certificate.fault() {
            return Err(certificate.flaw(fault));
        }
        if position > 0 {
            check_issuer(certificate, &path[..position], ends_in_anchor && position == path.len() - 1)?;
        }
    }
    Ok(())
}

fn check_issuer(issuer: &Certificate, below: &[&Arc<Certificate>], is_anchor: bool) -> Result<(), Flaw> {
    let (subject, name) = (below[below.len() - 1], || issuer.subject.to_string());
    // §6.1.4: a CA's certificate for a new key of its own is no step down.
    let steps =
        || below.iter().enumerate().filter(|(position, each)| *position == 0 || !each.is_self_issued());
    if !issuer.may_issue(is_anchor) {
        return Err(issuer.flaw(Fault::NotCa));
    } else if subject.issuer.strictly() != issuer.subject.strictly() {
        return Err(subject.flaw(Fault::Spelling(subject.issuer.to_string())));
    } else if !subject.extensions.authority.fits(issuer) {
        return Err(subject.flaw(Fault::AuthorityId(name())));
    } else if subject.is_self_issued() && subject.extensions.authority.fits(subject) {
        return Err(subject.flaw(Fault::LikeARoot));
    } else if issuer.extensions.path_length.is_some_and(|most| steps().count() - 1 > most as usize) {
        return Err(issuer.flaw(Fault::PathLength));
    }
    let Some(constraints) = &issuer.extensions.constraints else { return Ok(()) };
    steps().try_for_each(|(position, each)| {
        let refused = each.constrained_names(position == 0).into_iter().find(|own| !constraints.allow(own));
        refused.map_or(Ok(()), |own| Err(each.flaw(Fault::Constraint(own.to_string(), name()))))
    })
}
