"""A rollback to 0.1.0 after an import, as the upgrade guide describes it."""

from harness import jose
from harness.guide import blocks
from harness.process import BIN, eventually
from lists.site import served_by
from transfer.folder import NESTED, Folder, bucket_of


def test_0_1_0_serves_an_imported_list_and_only_the_next_upgrade_updates_its_nested_object(site, old, tmp_path):
    # 0.1.0 knows only sizes that are multiples of 8.
    folder, size = Folder(site, tmp_path / "folder"), 100_001
    uri = folder.add_list(size, invalid=[3])
    kept, revoked = (folder.add_wallet((uri, idx)) for idx in (7, size - 1))
    folder.move_in()

    def roll_out(programs):
        for server in site.servers:
            server.stop()
        site.programs = programs
        kept.api_url = revoked.api_url = site.start().api_url
        site.wait_until_at_rest()
        assert kept.attest(kept.entries[0]["client_instance_id"]).entry == (uri, 7)

    def nested():
        return jose.Token(bucket_of(site, uri).read(uri)).invalid

    roll_out(BIN)
    [query] = (block.text for block in blocks("upgrade") if block.language == "sql")
    assert site.sql(query) == [(f"{NESTED}/{uri.rsplit('/', 1)[1]}",)]

    site.bucket.write(uri, bucket_of(site, uri).read(uri))

    roll_out(old)
    assert served_by(site.publisher, uri).status == 200
    assert revoked.revoke().status == 202
    eventually(lambda: jose.Token(served_by(site.publisher, uri).body).invalid == {3, size - 1}, "the revocation")
    assert nested() == {3} and uri in site.announced()

    roll_out(BIN)
    eventually(lambda: nested() == {3, size - 1}, "the nested object to follow")
