//! Whether a database may write to a bucket. It decides, and does nothing.

use wb_lists::NotOurs;
use wb_lists::mark::Comparison;
use wb_store::Continuity;

use super::witness::Testimony;
use crate::standby::Standby;

/// `is_intrusion` says that the bucket's mark is from a writer that does not wait for an owner to fall silent.
pub(super) fn may_write(
    database: &Continuity,
    comparison: &Comparison,
    is_intrusion: bool,
    testimony: Testimony,
) -> Result<(), Standby> {
    if let Comparison::OtherBackend(name) = comparison {
        return Err(NotOurs::Bucket(name.clone()).into());
    }
    if database.owns_bucket {
        may_go_on(comparison, is_intrusion, testimony)
    } else {
        may_take_over(database, comparison, testimony)
    }
}

fn may_go_on(comparison: &Comparison, is_intrusion: bool, testimony: Testimony) -> Result<(), Standby> {
    // Otherwise it cannot tell a bucket that has lost the mark from one that never had it.
    let is_right_bucket = testimony.has_seen_latest_mark;
    match comparison {
        Comparison::Current => Ok(()),
        _ if testimony.is_silent => Ok(()),
        Comparison::Outdated if is_right_bucket => Ok(()),
        Comparison::Outdated => Err(Standby::OtherBucket),
        Comparison::Rival if is_right_bucket && is_intrusion => Ok(()),
        _ => Err(waiting(testimony)),
    }
}

fn may_take_over(
    database: &Continuity,
    comparison: &Comparison,
    testimony: Testimony,
) -> Result<(), Standby> {
    // A copy that is only seconds old knows the mark too. What sets it apart is that it has publishers of its own.
    let is_original = !database.may_lack_commits || (testimony.has_served_owner && !database.was_reloaded);
    match comparison {
        Comparison::Current if is_original => Ok(()),
        _ if database.is_copy => Err(Standby::Copy),
        _ if !testimony.is_silent => Err(waiting(testimony)),
        _ if database.is_empty => Err(Standby::EmptyDatabase),
        _ => Ok(()),
    }
}

fn waiting(testimony: Testimony) -> Standby {
    if testimony.has_seen_a_writer { Standby::OtherDatabase } else { Standby::Watching }
}

#[cfg(test)]
mod tests {
    use super::Comparison::*;
    use super::*;

    fn decide(database: &Continuity, comparison: Comparison, testimony: Testimony) -> Result<(), Standby> {
        may_write(database, &comparison, false, testimony)
    }

    fn silent() -> Testimony {
        Testimony { is_silent: true, ..Testimony::default() }
    }

    fn veteran() -> Testimony {
        Testimony { has_served_owner: true, has_seen_latest_mark: true, ..Testimony::default() }
    }

    #[test]
    fn after_a_failover_only_the_owner_s_publishers_go_on_at_once() {
        let promoted = Continuity { may_lack_commits: true, ..Continuity::default() };
        assert_eq!(decide(&promoted, Current, veteran()), Ok(()));
        assert_eq!(decide(&promoted, Current, Testimony::default()), Err(Standby::Watching));
        assert_eq!(decide(&promoted, Ahead, veteran()), Err(Standby::Watching));
        assert_eq!(decide(&promoted, Ahead, silent()), Ok(()));
    }

    #[test]
    fn silence_gives_the_bucket_to_no_copy_no_empty_database_and_no_other_backend() {
        let copy = Continuity { is_copy: true, ..Continuity::default() };
        let empty = Continuity { is_empty: true, ..Continuity::default() };
        assert_eq!(decide(&copy, Ahead, silent()), Err(Standby::Copy));
        assert_eq!(decide(&empty, Ahead, silent()), Err(Standby::EmptyDatabase));
        assert!(decide(&Continuity::default(), OtherBackend("theirs".into()), silent()).is_err());
    }

    #[test]
    fn an_owner_overwrites_an_intruder_s_mark_and_waits_for_a_successor_to_end() {
        let owner = Continuity { owns_bucket: true, ..Continuity::default() };
        assert_eq!(may_write(&owner, &Rival, true, veteran()), Ok(()));
        assert_eq!(may_write(&owner, &Rival, false, veteran()), Err(Standby::Watching));
        assert_eq!(may_write(&owner, &Rival, false, silent()), Ok(()));
    }
}
