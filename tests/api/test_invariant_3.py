"""No WIA points at nothing."""

import json

import pytest

from api.races import Gate, rewrite
from harness import jose
from harness.process import eventually


def check_wias(site, answers):
    for wia in (jose.Token(answer.json["wpb_wia"]) for answer in answers if answer.status == 200):
        (uri, idx), aggregation = wia.entry, site.bucket / "aggregation"
        stored = "SELECT count(*) FROM status_entries, status_lists WHERE list = number AND uri = %s AND idx = %s"
        assert site.sql(stored, [uri, idx]) == [(1,)], "the entry is not committed"
        assert (site.bucket / uri.rsplit("/", 1)[1]).exists(), "the list is not in the bucket"
        assert uri in json.loads(aggregation.read_text())["status_lists"], "the list is not in the aggregation"


def attest_on_both(site):
    wallet = site.wallet().register()
    return [wallet.attestation().send(replica.url) for replica in site.replicas]


def attest_while_commits_fail(site):
    request = site.wallet().register().attestation()
    trigger = "CONSTRAINT TRIGGER gate AFTER INSERT ON status_entries INITIALLY DEFERRED FOR EACH ROW"
    with Gate(site, trigger) as gate:
        calls = [gate.start(lambda url=replica.url: request.send(url)) for replica in site.replicas]
        eventually(lambda: gate.abort_waiting() or all(call.done() for call in calls), "both requests to end")
    return [call.result() for call in calls]


def kill_publisher_before(site, column):
    """Closes the lists in use, and kills the publisher as it first writes `column` of their successor."""
    site.open_lists()
    site.sql("UPDATE status_lists SET state = 'closed'")
    trigger = f"TRIGGER gate BEFORE UPDATE OF {column} ON status_lists FOR EACH ROW WHEN (OLD.state = 'new')"
    with Gate(site, trigger) as gate:
        site.publisher = site.start_publisher(ready=False, at_status_url=True)
        eventually(gate.waiting, "the publisher to reach the new list")
        site.publisher.stop(9)
        gate.abort_waiting()


INTERRUPTIONS = [("fence", "not in the bucket"), ("published_at", "not in the aggregation")]


def test_invariant_3_no_wia_leaves_when_its_commit_fails(site):
    answers = attest_while_commits_fail(site.start())
    check_wias(site, answers)
    assert [answer.error for answer in answers] == [(503, "DB_UNAVAILABLE")] * 2
    assert all(int(answer.headers["retry-after"]) > 0 for answer in answers)


def test_invariant_3_fails_when_the_answer_does_not_depend_on_the_insert(site):
    unchecked = "ON CONFLICT (list, idx) DO NOTHING; FOUND := true;"
    rewrite(site.start(), "give_entry", "ON CONFLICT (list, idx) DO NOTHING;", unchecked)
    rewrite(site, "give_entry", "VALUES (_id, _new, _until, _list, _offered_idx)", "SELECT * FROM status_entries")
    with pytest.raises(AssertionError, match="not committed"):
        check_wias(site, attest_while_commits_fail(site))


@pytest.mark.parametrize("column", dict(INTERRUPTIONS))
def test_invariant_3_no_entry_comes_from_a_list_whose_publisher_died_opening_it(site, column):
    kill_publisher_before(site, column)
    site.start_replicas()
    answers = attest_on_both(site)
    check_wias(site, answers)
    assert [answer.error for answer in answers] == [(503, "STATUS_LIST_UNAVAILABLE")] * 2
    assert all(int(answer.headers["retry-after"]) > 0 for answer in answers)

    site.sql("UPDATE housekeeping SET leased_until = now(); UPDATE status_lists SET leased_until = now()")
    site.publisher.start()
    eventually(lambda: site.sql("SELECT count(*) FROM status_lists WHERE state IN ('open', 'spare')") == [(2,)])
    answers = attest_on_both(site)
    check_wias(site, answers)
    assert [answer.status for answer in answers] == [200, 200]


@pytest.mark.parametrize(("column", "failure"), INTERRUPTIONS)
def test_invariant_3_fails_when_new_lists_may_be_reserved(site, column, failure):
    kill_publisher_before(site, column)
    if column == "published_at":
        # Of the two new lists, either may be the one that was uploaded.
        uploaded = [file.name for file in site.bucket.iterdir()]
        site.sql("UPDATE status_lists SET state = 'closed' WHERE id::text <> ALL (%s)", [uploaded])
    rewrite(site, "reserve_block", "state IN ('open', 'spare')", "state IN ('open', 'spare', 'new')")
    rewrite(site, "granted", "::integer, 0)", "::integer, 16384)")
    site.start_replicas()
    with pytest.raises(AssertionError, match=failure):
        check_wias(site, attest_on_both(site))
