//! What should happen next to the lists. It decides, and does nothing.

use std::collections::HashSet;

use jiff::SignedDuration;
use wb_config::Status;
use wb_protocol::status_list;
use wb_store::{Continuity, List, ListState};

/// For clocks that differ and caches that lag: how long a list or an entry is kept past its time.
pub(crate) const GRACE: SignedDuration = SignedDuration::from_hours(1);

#[derive(Debug, PartialEq, Eq)]
pub(crate) enum Step<'a> {
    Add,
    Advance(&'a List, ListState),
}

/// The URIs that the aggregation should have: every list that is kept signed and can be fetched.
///
/// One that it had `before` stays, since a database that has gone back may have forgotten the upload.
pub(crate) fn to_announce(lists: &[List], before: &[String]) -> Vec<String> {
    lists
        .iter()
        .filter(|list| list.state.is_live() && (list.published_at.is_some() || before.contains(&list.uri)))
        .map(|list| list.uri.clone())
        .collect()
}

/// `announced` is what the aggregation in the bucket has.
pub(crate) fn plan<'a>(
    lists: &'a [List],
    announced: &[String],
    database: &Continuity,
    config: &Status,
) -> Vec<Step<'a>> {
    use ListState::{Closed, Full, New, Open, Removed, Retired, Spare};
    // Only if both clocks say so.
    let has_passed = |time| database.agreed_time.is_some_and(|now| time + GRACE < now);
    // A list that was still in use then may have made a promise that the database has lost.
    let is_in_doubt =
        |list: &List| database.doubted_since.is_some_and(|since| since <= list.promised_until + GRACE);
    let is_current = |list: &List| {
        let is_contested = list.number <= database.contested_through;
        list.size == config.list_size
            && list.uri == status_list::url(&config.public_url, list.id)
            && !is_contested
    };
    let current = |state| lists.iter().filter(|list| list.state == state && is_current(list)).count();
    let has_successor = current(Spare) + current(Open) > 0;
    let in_supply = current(New) + current(Spare) + current(Open).min(1);
    let announced: HashSet<_> = announced.iter().collect();
    let is_announced = |list: &List| announced.contains(&list.uri);
    let next = |list: &List| match list.state {
        New | Spare | Open if !is_current(list) && has_successor => Some(Closed),
        New if is_announced(list) && list.published_at.is_some() => Some(Spare),
        Full | Closed if has_passed(list.promised_until) && !is_in_doubt(list) => Some(Retired),
        Retired if !is_announced(list) && list.token_expires_at.is_none_or(has_passed) => Some(Removed),
        _ => None,
    };
    let advances = lists.iter().filter_map(|list| Some(Step::Advance(list, next(list)?)));
    // One to fill, and one ready for when it is full.
    advances.chain((in_supply..2).map(|_| Step::Add)).collect()
}

#[cfg(test)]
mod tests {
    use jiff::Timestamp;
    use wb_protocol::id::ListId;

    use super::ListState::*;
    use super::*;

    const NOW: Timestamp = Timestamp::constant(1_800_000_000, 0);

    fn at(now: Timestamp) -> Continuity {
        Continuity { agreed_time: Some(now), ..Continuity::default() }
    }

    fn config(url: &str) -> Status {
        let address = ([127, 0, 0, 1], 0).into();
        Status {
            issuer: None,
            public_url: url.parse().unwrap(),
            listen: address,
            monitoring_listen: address,
            list_size: 16_384,
            publish_every: None,
        }
    }

    fn list(state: ListState) -> List {
        let id = ListId::random();
        List {
            number: 1,
            id,
            uri: format!("https://example.org/a/{id}"),
            object: id.to_string(),
            state,
            size: 16_384,
            reserved: 0,
            promised_until: NOW,
            published_at: Some(NOW),
            token_expires_at: Some(NOW),
            token_digest: None,
            last_key_number: 1,
            is_leased: false,
            was_behind: false,
            fence: 1,
        }
    }

    #[test]
    fn a_spare_is_kept_beside_the_open_list() {
        let config = config("https://example.org/a/");
        assert_eq!(plan(&[], &[], &at(NOW), &config), [Step::Add, Step::Add]);
        assert_eq!(plan(&[list(Full), list(Open)], &[], &at(NOW), &config), [Step::Add]);
        assert_eq!(plan(&[list(Open), list(Spare)], &[], &at(NOW), &config), []);
    }

    #[test]
    fn a_list_is_used_only_after_it_is_announced_and_announced_only_after_its_upload() {
        let (config, lists) =
            (config("https://example.org/a"), [list(New), List { published_at: None, ..list(New) }]);
        assert_eq!(plan(&lists, &[], &at(NOW), &config), []);
        assert_eq!(
            plan(&lists, &to_announce(&lists, &[]), &at(NOW), &config),
            [Step::Advance(&lists[0], Spare)]
        );
    }

    #[test]
    fn a_list_under_an_old_url_closes_only_once_its_successor_is_ready() {
        let (config, mut lists) = (config("https://example.org/b"), [list(Open), list(New), list(New)]);
        lists[1..].iter_mut().for_each(|list| list.uri = list.uri.replace("/a/", "/b/"));
        assert_eq!(plan(&lists, &[], &at(NOW), &config), []);
        lists[1].state = Spare;
        assert_eq!(plan(&lists, &[], &at(NOW), &config), [Step::Advance(&lists[0], Closed)]);
    }

    #[test]
    fn a_list_retires_after_its_last_promise_and_leaves_the_aggregation_before_the_bucket() {
        let (config, lists) =
            (config("https://example.org/a"), [list(Full), list(Retired), list(Open), list(Spare)]);
        let all: Vec<_> = lists.iter().map(|list| list.uri.clone()).collect();
        let later = NOW + 2 * GRACE;
        assert_eq!(plan(&lists, &[], &at(NOW + GRACE), &config), []);
        assert_eq!(plan(&lists, &all, &at(later), &config), [Step::Advance(&lists[0], Retired)]);
        assert_eq!(
            plan(&lists, &to_announce(&lists, &[]), &at(later), &config)[1],
            Step::Advance(&lists[1], Removed)
        );
    }

    #[test]
    fn a_list_that_was_in_use_when_commits_may_have_been_lost_does_not_retire() {
        let (config, lists) = (config("https://example.org/a"), [list(Full), list(Open), list(Spare)]);
        let steps = |doubted_since| {
            plan(
                &lists,
                &[],
                &Continuity { doubted_since: Some(doubted_since), ..at(NOW + 9 * GRACE) },
                &config,
            )
        };
        assert_eq!(steps(NOW - GRACE), []);
        assert_eq!(steps(NOW + 2 * GRACE), [Step::Advance(&lists[0], Retired)]);
    }
}
