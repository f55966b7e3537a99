"""The servers of 0.2.0 on a database that holds an import."""

import pytest

from compatibility.conftest import old, old_parts  # noqa: F401
from harness.process import eventually
from lists.site import Site
from revocation.admin import is_revoked
from transfer.folder import NOW, changes


@pytest.fixture
def site(old_parts, old, s3, tmp_path):  # noqa: F811
    with Site(old_parts, s3, tmp_path) as site:
        site.programs = old
        yield site.start()


def test_0_2_0_serves_imported_wallets(site, folder):
    uri, small = folder.add_list(invalid=[9]), folder.add_list(1000, invalid=[999])
    wallet, revoked = folder.add_wallet((uri, 1), (small, 998)), folder.add_wallet((uri, 2), revoked_at=NOW)
    bare = folder.add_wallet((uri, 3), revocation_code_hash=None, mdvm_wi_id=None, registered_at=None)
    folder.move_in()

    assert wallet.attest(wallet.entries[0]["client_instance_id"]).entry == (uri, 1)
    assert bare.attest().entry[0] not in (uri, small) and is_revoked(revoked)
    found = site.admin("POST", "/admin/v1/lookups", {"wpb_wi_id": bare.id}, url=site.api.admin_url)
    assert (found.status, found.json["state"]) == (200, "VALID")
    wallet.revoke()
    bare.delete()

    expected = [{1, 2, 3, 9}, {998, 999}]
    eventually(lambda: [site.status_list(each).invalid for each in (uri, small)] == expected, "the revocations")
    eventually(lambda: {uri, small} <= set(site.announced()), "the aggregation")
    assert changes(folder.move_in()) == {"skipped_accounts": 1, "ownerless_entries": 1}
    assert not any('"ERROR"' in server.log for server in site.servers)
