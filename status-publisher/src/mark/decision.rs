//! Whether a database may write to a bucket. It decides, and does nothing.

use wb_lists::NotOurs;
use wb_lists::mark::Comparison;
use wb_store::Continuity;

use super::history::Evidence;
use crate::permission::Blocker;

/// `is_intrusion` says that the bucket's mark is from a writer that does not wait for an owner to fall silent.
/// Release 0.2.0 is such a writer.
pub(super) fn may_write(
    database: &Continuity,
    comparison: &Comparison,
    is_intrusion: bool,
    evidence: Evidence,
) -> Result<(), Blocker> {
    if let Comparison::OtherBackend(name) = comparison {
        return Err(NotOurs::Bucket(name.clone()).into());
    }
    if database.owns_bucket {
        may_go_on(comparison, is_intrusion, evidence)
    } else {
        may_take_over(database, comparison, evidence)
    }
}

/// For a database whose own mark has reached the bucket since it started.
fn may_go_on(comparison: &Comparison, is_intrusion: bool, evidence: Evidence) -> Result<(), Blocker> {
    // Otherwise it cannot tell a bucket that has lost the mark from one that never had it.
    let is_right_bucket = evidence.has_seen_latest_mark;
    match comparison {
        Comparison::Current => Ok(()),
        // Whoever wrote the other mark has gone.
        _ if evidence.is_silent => Ok(()),
        Comparison::Outdated if is_right_bucket => Ok(()),
        Comparison::Outdated => Err(Blocker::OtherBucket),
        // Waiting would hand the bucket to a writer that has taken it without asking.
        Comparison::Rival if is_right_bucket && is_intrusion => Ok(()),
        _ => Err(waiting(evidence)),
    }
}

/// For a database that has just started, or was restored, promoted or copied.
fn may_take_over(database: &Continuity, comparison: &Comparison, evidence: Evidence) -> Result<(), Blocker> {
    // A copy that is only seconds old knows the mark too. What sets it apart is that it has publishers of its own.
    let is_original = !database.may_lack_commits || (evidence.has_served_owner && !database.was_reloaded);
    match comparison {
        Comparison::Current if is_original => Ok(()),
        _ if database.is_copy => Err(Blocker::Copy),
        _ if !evidence.is_silent => Err(waiting(evidence)),
        _ if database.is_empty => Err(Blocker::EmptyDatabase),
        _ => Ok(()),
    }
}

fn waiting(evidence: Evidence) -> Blocker {
    if evidence.has_seen_a_writer { Blocker::OtherDatabase } else { Blocker::Watching }
}

#[cfg(test)]
mod tests {
    use super::Comparison::*;
    use super::*;

    fn decide(database: &Continuity, comparison: Comparison, evidence: Evidence) -> Result<(), Blocker> {
        may_write(database, &comparison, false, evidence)
    }

    fn silent() -> Evidence {
        Evidence { is_silent: true, ..Evidence::default() }
    }

    fn of_the_owner() -> Evidence {
        Evidence { has_served_owner: true, has_seen_latest_mark: true, ..Evidence::default() }
    }

    #[test]
    fn after_a_failover_only_the_owner_s_publishers_go_on_at_once() {
        let promoted = Continuity { may_lack_commits: true, ..Continuity::default() };
        assert_eq!(decide(&promoted, Current, of_the_owner()), Ok(()));
        assert_eq!(decide(&promoted, Current, Evidence::default()), Err(Blocker::Watching));
        assert_eq!(decide(&promoted, Ahead, of_the_owner()), Err(Blocker::Watching));
        assert_eq!(decide(&promoted, Ahead, silent()), Ok(()));
    }

    #[test]
    fn silence_gives_the_bucket_to_no_copy_no_empty_database_and_no_other_backend() {
        let copy = Continuity { is_copy: true, ..Continuity::default() };
        let empty = Continuity { is_empty: true, ..Continuity::default() };
        assert_eq!(decide(&copy, Ahead, silent()), Err(Blocker::Copy));
        assert_eq!(decide(&empty, Ahead, silent()), Err(Blocker::EmptyDatabase));
        assert!(decide(&Continuity::default(), OtherBackend("theirs".into()), silent()).is_err());
    }

    #[test]
    fn an_owner_overwrites_an_intruder_s_mark_and_waits_for_a_successor_to_end() {
        let owner = Continuity { owns_bucket: true, ..Continuity::default() };
        assert_eq!(may_write(&owner, &Rival, true, of_the_owner()), Ok(()));
        assert_eq!(may_write(&owner, &Rival, false, of_the_owner()), Err(Blocker::Watching));
        assert_eq!(may_write(&owner, &Rival, false, silent()), Ok(()));
    }
}
