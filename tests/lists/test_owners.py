"""One backend owns a database and a prefix, and one key at a time signs for each of its sites."""

import contextlib
import json
import tomllib
from pathlib import Path

import pytest

from harness import jose
from harness.bucket import Bucket
from harness.process import eventually, free_port
from lists.proxy import is_unavailable, passes_all
from lists.site import served_by

OTHER_PROVIDER = {"WB_PROVIDER__ISSUER": "https://other.example.org", "WB_PROVIDER__CLIENT_ID": "other-wallet"}


def check(site, env, *options):
    with contextlib.ExitStack() as undo:
        undo.callback(setattr, site, "env", site.env)
        site.env = site.env | env
        return site.wbctl("check", *options, check=False)


def signers(site):
    return {site.stored(uri).chain[0] for uri in site.states()}


def leaf(settings):
    return jose.read_certificates(Path(settings["WB_STATUS_KEY__CERTIFICATE_FILE"]))[0]


def new_url():
    return {"WB_STATUS__PUBLIC_URL": f"http://127.0.0.1:{free_port()}/status"}


def test_invariant_12_another_provider_is_refused_the_database_by_name_and_signs_nothing(site):
    before = signers(site.start())
    other = OTHER_PROVIDER | site.new_status_key() | new_url()
    for options in [], ["--without-keys"]:
        done = check(site, other, *options)
        assert done.returncode == 1 and "FAILED  database: the database belongs to the backend" in done.stdout
        assert site.mark()["client_id"] in done.stdout

    publisher = site.start_publisher(other, ready=False)
    eventually(lambda: "the database belongs to" in publisher.log, "the refusal")
    assert not publisher.is_ready and signers(site) == before
    assert site.sql("SELECT count(*) FROM status_keys") == [(1,)]


def test_a_backend_can_change_all_its_names_while_it_keeps_its_key(site):
    wallet, renamed = site.start().attested_wallet(), OTHER_PROVIDER | new_url()
    label = tomllib.loads(Path(site.config).read_text())["status_key"]["label"]
    assert check(site, renamed).returncode == 0
    assert check(site, renamed, "--without-keys", "--expect-key", label).returncode == 0

    site.start_publisher(renamed)
    site.publisher.stop()
    site.revoke_and_wait(wallet)
    site.wait_for_marks()
    assert site.mark()["client_id"] == "other-wallet"
    assert check(site, renamed | site.new_status_key()).returncode == 0


def test_invariant_12_another_provider_with_an_empty_database_is_refused_the_prefix_by_name(site):
    states = site.start().states()
    with site.copy() as other:
        other.env |= OTHER_PROVIDER
        refusal = f'the prefix in bucket.url belongs to the backend "{site.mark()["client_id"]}"'
        assert f"FAILED  bucket: {refusal}" in other.wbctl("check", check=False).stdout
        assert refusal in other.wbctl("recover", check=False).stderr

        publisher = other.start_publisher()
        eventually(lambda: "the prefix in bucket.url belongs to" in publisher.log, "the refusal")
        assert "wbctl recover" not in publisher.log and not other.states()
    assert site.states() == states and site.announced() == list(states)


def test_invariant_12_an_empty_database_beside_a_live_owner_is_not_told_to_recover(site):
    states = site.start().states()
    with site.copy() as other:
        publisher = other.start_publisher()
        eventually(lambda: "stands by" in publisher.log or "wbctl recover" in publisher.log, "its first word")
        site.wait_for_marks()
        eventually(lambda: "another database writes marks" in publisher.log or "wbctl recover" in publisher.log)
        assert "wbctl recover" not in publisher.log
        other.recover()
        site.wait_for_marks(2)
    assert site.states() == states and site.recoveries() == []


def test_invariant_9_a_replaced_status_key_signs_nothing_more_whoever_still_holds_it(site):
    wallet, settings = site.start().attested_wallet(), site.new_status_key()
    successor = site.start_publisher(settings)
    eventually(lambda: signers(site) == {leaf(settings)}, "the new key")
    site.wait_until_at_rest()
    successor.stop()

    wallet.revoke()
    eventually(lambda: "status key was replaced" in site.publisher.log or signers(site) != {leaf(settings)})
    assert signers(site) == {leaf(settings)}
    assert "FAILED  database: another key has replaced" in site.wbctl("check", check=False).stdout
    successor.start()
    site.wait_until_invalid(wallet.wia)


def test_two_sites_with_keys_of_their_own_each_go_on_without_the_other_and_replace_only_their_own(site):
    """The labels and the variable are as the operator makes them."""
    first, second, third = (
        site.new_status_key(f"wallet/{site.database}/status/{tag}") for tag in ("1-a", "1-b", "2-b")
    )
    wallet = site.start(first).attested_wallet()
    third["WB_REPLACED_KEYS"] = jose.thumbprint(leaf(second))
    for settings in second, third:
        with site.start_publisher(settings):
            eventually(lambda settings=settings: signers(site) == {leaf(settings)}, "the other site's key")

    site.revoke_and_wait(wallet)
    assert site.stored(wallet.wia.entry[0]).chain[0] == leaf(first)
    assert [check(site, each).returncode for each in (first, second, third)] == [0, 1, 0]


@pytest.mark.parametrize("is_copied", [False, True], ids=["empty", "copied"])
def test_a_publisher_with_another_bucket_url_waits_until_the_others_have_stopped(site, is_copied):
    wallet, later = site.start().attested_wallet(), site.attested_wallet()
    elsewhere, moved = (
        Bucket(site.store, f"{site.prefix}-moved"),
        {"WB_BUCKET__URL": f"{site.env['WB_BUCKET__URL']}-moved"},
    )
    for name in site.objects() if is_copied else ():
        elsewhere.write(name, site.bucket.read(name))
    site.wait_for_marks()
    before = {name: elsewhere.read(name) for name in elsewhere.names()}

    with site.publisher.paused():
        stray = site.start_publisher(moved)
        wallet.revoke()
        waiting = "SELECT 1 FROM invalidations WHERE isfinite(created_at)"
        eventually(lambda: "another bucket.url" in stray.log or not site.sql(waiting), "the stray publisher")
        assert {name: elsewhere.read(name) for name in elsewhere.names()} == before
    site.wait_until_invalid(wallet.wia)
    assert "the database's latest mark is not in this bucket" in check(site, moved).stderr
    eventually(lambda: served_by(stray, wallet.wia.entry[0]).status == 503, "it to serve no outdated list")

    site.publisher.stop()
    elsewhere.write("mark", json.dumps(site.mark() | {"serial": 0, "lease_seconds": 1}))
    site.bucket = elsewhere
    later.revoke()
    expected = {wallet.wia.entry[1], later.wia.entry[1]}
    eventually(lambda: served_by(stray, later.wia.entry[0]).status == 200, "the move")
    site.wait_until_invalid(later.wia)
    assert site.stored(later.wia.entry[0]).invalid == expected and site.recoveries() == []


@pytest.mark.long(part="faults")
def test_a_publisher_with_another_bucket_url_does_not_take_an_outage_of_the_right_bucket_for_a_move(site, proxy):
    wallet, elsewhere = site.start().attested_wallet(), Bucket(site.store, f"{site.prefix}-stray")
    proxy.rule = is_unavailable
    site.sql("UPDATE wb_continuity SET proposed_at = 'epoch', written_by = pg_current_xact_id()::xid")
    eventually(lambda: "cannot write the mark" in site.publisher.log, "the outage to begin")
    outdated = json.dumps(site.mark() | {"serial": 0, "lease_seconds": 12}).encode()
    elsewhere.write("mark", outdated)
    site.start_publisher(site.without_proxy | {"WB_BUCKET__URL": f"{site.env['WB_BUCKET__URL']}-stray"})
    failures = site.publisher.log.count("cannot write the mark")
    eventually(lambda: site.publisher.log.count("cannot write the mark") > failures + 7, "the outage to last")

    assert elsewhere.names() == {"mark"} and elsewhere.read("mark") == outdated
    proxy.rule = passes_all
    site.revoke_and_wait(wallet)
