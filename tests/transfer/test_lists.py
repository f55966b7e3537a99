"""Imported lists, from their first upload to their removal."""

import zlib

import psycopg
import pytest

from harness import http, jose
from harness.process import eventually, wbctl
from lists.site import bitmap, name_of, served_by
from revocation.admin import is_revoked
from transfer.folder import DAY, NESTED, NOW, Folder, bucket_of, changes, export, read, start_import

IMPORT_LOCK = int.from_bytes(b"wb_impor")


@pytest.fixture
def folder(running, tmp_path):
    return Folder(running, tmp_path / "folder")


def publish(folder):
    folder.move_in()
    uris = {row["uri"] for row in folder.lists}
    eventually(lambda: uris <= set(folder.site.announced()), "the lists to be in the aggregation")


def stored(site, uri):
    return jose.Token(bucket_of(site, uri).read(uri)).verify(site.trust_anchor)


def bits_of(token):
    return zlib.decompress(jose.decode(token.claims["status_list"]["lst"]))


def test_a_list_keeps_its_uri_and_size_and_is_stored_and_served_at_its_path(running, folder):
    shapes = {1: "", 7: "a", 1003: "v1.0/Pool_2/wpb-wia", 100_000: NESTED, 2**20 + 1: NESTED, 2**24: NESTED}
    uris = {size: folder.add_list(size, below, invalid=[0, size - 1]) for size, below in shapes.items()}
    publish(folder)
    second = running.start_publisher()

    for size, uri in uris.items():
        token, path = stored(running, uri), uri.removeprefix(running.status_url)
        assert (token.claims["sub"], token.invalid, len(bits_of(token))) == (uri, {0, size - 1}, (size + 7) // 8)
        assert token.claims["status_list"]["aggregation_uri"] == f"{running.status_url}/aggregation"
        assert bucket_of(running, uri).headers(uri)["content-type"] == "application/statuslist+jwt"
        assert {name for name in running.objects() if name_of(uri) in name} == {path[1:]}
        for url in uri, f"{second.url}/status{path}":
            assert (
                eventually(lambda url=url: running.status_list(url)).claims["status_list"]
                == token.claims["status_list"]
            )
    assert http.get(f"{running.status_url}/{NESTED}/aggregation").json["status_lists"] == running.announced()
    assert second.stop() == 0


def test_the_last_entry_of_a_list_of_any_size_can_be_revoked(running, folder):
    entries = [(folder.add_list(size), size - 1) for size in (1, 9, 1003, 100_000)]
    wallet = folder.add_wallet(*entries)
    publish(folder)

    wallet.revoke()

    eventually(lambda: all(running.status_list(uri).invalid == {idx} for uri, idx in entries), "the revocation")


def test_a_list_under_another_host_is_warned_of_and_lies_directly_below_the_prefix(running, folder):
    uri = folder.add_list(base="https://old.example.org/status-lists", invalid=[3])
    uris = [uri, folder.add_list(base=f"{running.status_url}-lists"), folder.add_list(below="a/../..")]
    wallet = folder.add_wallet((uri, 4))

    warnings = running.wbctl("import", folder.write()).stderr

    assert "WARNING 3 lists" in warnings and "status.public_url" in warnings
    eventually(lambda: set(uris) <= set(running.announced()), "the aggregation")
    assert [running.stored(each).claims["sub"] for each in uris] == uris
    assert wallet.attest(wallet.entries[0]["client_instance_id"]).entry == (uri, 4)
    wallet.revoke()
    routed = uri.replace("https://old.example.org", running.publisher.url)
    eventually(lambda: running.status_list(routed).invalid == {3, 4}, "the revocation")


def test_an_imported_list_gives_no_entry_even_when_no_other_has_one(running, folder):
    uri = folder.add_list(2**20, below="")
    wallet = folder.add_wallet((uri, 1))
    publish(folder)
    known = running.states()

    running.sql("UPDATE status_lists SET state = 'closed' WHERE state IN ('open', 'spare')")

    assert known[uri] == "closed"
    assert not {eventually(wallet.attest, "a WIA").entry[0] for _ in range(10)} & set(known)


def test_a_list_is_kept_for_its_latest_entry_and_for_at_least_the_lifetime_of_an_entry(running, folder):
    empty, lasting = folder.add_list(), folder.add_list()
    wallet = folder.add_wallet()
    entry = folder.add_entry(wallet.id, lasting, 1, expires_at=NOW + 400 * DAY)

    for _ in "first", "later":
        folder.move_in()
        kept_until = dict(running.sql("SELECT uri, promised_until FROM status_lists"))
        assert kept_until[empty] >= NOW + 62 * DAY and kept_until[lasting] >= entry["expires_at"]
        entry["expires_at"] += 100 * DAY


def test_bitmaps_of_100_000_entries_are_compressed_nearly_as_well_as_by_zlib_level_9(running, folder):
    patterns = [b"\x01", b"\x55", b"\x01\0\0", b"\x01" + bytes(24), b"\x11\x42\0\x80\x07", b"\x01" + bytes(124)]
    bitmaps = [(pattern * 12_500)[:12_500] for pattern in patterns] + [bitmap(share, 100_000) for share in (0.01, 0.3)]
    for bits in bitmaps:
        folder.add_list()
        folder.lists[-1]["bits"] = bits
    publish(folder)

    for number, row in enumerate(folder.lists):
        served = jose.decode(stored(running, row["uri"]).claims["status_list"]["lst"])
        best = len(zlib.compress(row["bits"], 9))
        assert served[:2] == b"\x78\xda" and zlib.decompress(served) == row["bits"], number
        assert len(served) <= best + max(best / 10, 100), number


def test_a_deleted_object_is_repaired_at_its_path(running, folder):
    uri = folder.add_list(1003, invalid=[1002])
    publish(folder)
    running.wait_until_at_rest()

    bucket_of(running, uri).delete(uri)

    eventually(lambda: name_of(uri) in bucket_of(running, uri).names(), "the repair")
    assert stored(running, uri).invalid == {1002} and name_of(uri) not in running.objects()
    assert "not ours" not in running.publisher.log


def test_a_list_retires_and_leaves_the_export_and_the_bucket_and_cannot_be_imported_again(running, folder):
    uri = folder.add_list()
    wallet = folder.add_wallet((uri, 1))
    publish(folder)
    running.wait_until_at_rest()

    running.sql("UPDATE status_lists SET promised_until = now() - interval '61 minutes' WHERE uri = %s", [uri])
    eventually(lambda: uri not in running.announced(), "the list to leave the aggregation")
    exported = export(running)
    assert uri not in {row["uri"] for file in ("lists.csv", "entries.csv") for row in read(exported, file)}
    assert wallet.id in {row["wpb_wi_id"] for row in read(exported, "accounts.csv")}

    running.sql("UPDATE status_lists SET token_expires_at = now() - interval '61 minutes' WHERE uri = %s", [uri])
    eventually(lambda: running.states()[uri] == "removed", "the removal")
    assert not any(name_of(uri) in name for name in running.objects())
    refused = running.wbctl("import", folder.path, check=False)
    assert refused.returncode == 1 and "lists.csv, line 2" in refused.stderr and "retired" in refused.stderr


@pytest.mark.parametrize("healer", ["the publisher", "wbctl recover"])
def test_a_list_is_adopted_at_its_path_after_a_restore_from_before_the_import(site, tmp_path, healer):
    folder, backup = Folder(site.start(), tmp_path / "folder"), site.dump()
    uri, odd = folder.add_list(invalid=[7]), folder.add_list(1003, invalid=[1002])
    kept, revoked = folder.add_wallet((uri, 1), (odd, 1)), folder.add_wallet((uri, 2))
    publish(folder)
    stale = stored(site, uri)
    revoked.revoke()
    eventually(lambda: stored(site, uri).invalid == {2, 7}, "the revocation")
    site.restore(backup)
    # As release 0.1.0 may have left one.
    site.bucket.write(uri, stale.text)

    if healer == "wbctl recover":
        report = site.recover()
        assert (report["adopted_lists"], report["unreadable_lists"]) == (2, [])
    site.start_publisher(at_status_url=True, ready=False)
    eventually(lambda: [site.states().get(each) for each in (uri, odd)] == ["closed"] * 2, "the adoption")
    site.wait_until_at_rest()
    assert {uri, odd} <= set(site.announced())

    # The wallets come back with the same folder, but for the one whose revocation only the bucket knows.
    assert changes(folder.move_in())["added_accounts"] == 1
    kept.api_url = revoked.api_url = site.start_api().url
    assert revoked.attestation().send().status in (403, 404)
    kept.revoke()
    eventually(lambda: [stored(site, each).invalid for each in (uri, odd)] == [{1, 2, 7}, {1, 1002}], "the revocation")
    assert name_of(odd) not in site.objects()


def test_a_recovery_takes_the_bits_that_fill_the_last_byte_for_no_entries(site, tmp_path):
    folder = Folder(site, tmp_path / "folder")
    folder.add_wallet((folder.add_list(9), 0))
    folder.move_in()
    assert site.recover("--dry-run")["unowned_entries"] == 8


def test_a_revocation_that_is_recovered_while_an_import_runs_reaches_its_wallet(site, tmp_path):
    folder, backup = Folder(site.start(), tmp_path / "folder"), site.dump()
    uri = folder.add_list()
    kept, revoked = folder.add_wallet((uri, 1)), folder.add_wallet((uri, 2))
    publish(folder)
    revoked.revoke()
    eventually(lambda: stored(site, uri).invalid == {2}, "the revocation")
    site.restore(backup)

    with psycopg.connect(site.database_url) as connection:
        connection.execute("SELECT pg_advisory_xact_lock(%s)", [IMPORT_LOCK])
        with start_import(site, folder.path) as run:
            eventually(lambda: site.sql("SELECT 1 FROM pg_locks WHERE NOT granted"), "the import to have checked")
            assert site.recover()["adopted_lists"] == 1
            connection.rollback()
            assert run.child.wait() == 0, run.log

    kept.api_url = revoked.api_url = site.start().api_url
    assert is_revoked(revoked) and not is_revoked(kept)


def test_a_publisher_without_the_database_serves_a_list_from_its_path(running, folder):
    uri = folder.add_list(invalid=[3])
    publish(folder)

    absent = {"WB_DATABASE__URL": f"{running.env['WB_DATABASE__URL']}_absent"}
    with running.start_publisher(absent, ready=False) as publisher:
        eventually(lambda: served_by(publisher, uri).status == 200, "the list")
        assert jose.Token(served_by(publisher, uri).body).invalid == {3}


def test_the_object_s_path_is_fixed_at_the_first_import(running, folder):
    uri = folder.add_list()
    publish(folder)

    folder.invalidate(uri, 5)
    moved = running.env | {"WB_STATUS__PUBLIC_URL": "https://new.example.org/status"}
    wbctl("import", folder.write(), "--config", running.config, env=moved)

    eventually(lambda: stored(running, uri).invalid == {5}, "the new bit")
    assert name_of(uri) not in running.objects()
