"""Settings that an administrator changes under running servers."""

import pytest

from api.races import rewrite
from api.site import Site
from api.test_invariant_2 import RACES, check_race
from harness.process import eventually, wbctl


@pytest.fixture
def site(bare_stack, tmp_path):
    """On a PostgreSQL of its own."""
    with Site(bare_stack, tmp_path / "site") as site:
        yield site.start()


def reload(site, name, value):
    site.sql(f"ALTER SYSTEM SET {name} = '{value}'")
    site.sql("SELECT pg_reload_conf()")
    eventually(lambda: site.sql(f"SHOW {name}") == [(value,)], f"{name} to change")


def race_with_connections_open(site, change):
    for ending, first in RACES:
        check_race(site, ending, first)
    change()
    return [check_race(site, ending, first) for ending, first in RACES]


@pytest.mark.parametrize("level", ["repeatable read", "serializable"])
def test_invariant_2_holds_and_service_goes_on_when_a_reload_changes_the_isolation(site, level):
    statuses = race_with_connections_open(site, lambda: reload(site, "default_transaction_isolation", level))

    assert statuses == [200, 403, 200, 403, 200, 404]
    assert "default_transaction_isolation" in site.one.log
    wallet = site.wallet(site.start_api().url).register()
    wia = wallet.attest()
    wallet.revoke()
    eventually(lambda: site.is_invalid(wia), "the revocation to be published")


def test_invariant_2_fails_without_the_guard_on_the_isolation(site):
    rewrite(site, "guard", "<> 'read committed'", "IS NULL")
    with pytest.raises(AssertionError, match="a WIA escaped"):
        race_with_connections_open(site, lambda: reload(site, "default_transaction_isolation", "repeatable read"))


def test_every_commit_is_synchronous_whatever_a_reload_says(site):
    site.wallet().register().attest()
    # A deferred trigger runs at the commit, after the function has returned.
    site.sql("""
        CREATE TABLE commits (place text, setting text);
        CREATE FUNCTION note() RETURNS trigger LANGUAGE plpgsql AS $$
        BEGIN INSERT INTO commits VALUES (TG_TABLE_NAME, current_setting('synchronous_commit')); RETURN NULL; END $$""")
    tables = {"accounts", "status_entries", "invalidations", "audit_log", "status_lists", "housekeeping"}
    for given, expected in ("off", "on"), ("local", "on"), ("remote_apply", "remote_apply"):
        reload(site, "synchronous_commit", given)
        for table in tables:
            site.sql(f"""CREATE CONSTRAINT TRIGGER note_{given} AFTER INSERT OR UPDATE OR DELETE ON {table}
                         INITIALLY DEFERRED FOR EACH ROW EXECUTE FUNCTION note()""")
        site.sql("DELETE FROM commits")
        wallet = site.wallet().register()
        wallet.attest()
        wallet.revoke()
        eventually(lambda: {place for (place,) in site.sql("SELECT place FROM commits")} == tables, "every write")
        assert site.sql("SELECT DISTINCT setting FROM commits") == [(expected,)]


def test_wbctl_check_warns_of_what_could_lose_revocations_and_of_too_few_connections(site):
    def warnings(*options):
        lines = wbctl("check", "--config", site.config, *options, env=site.env).stderr.splitlines()
        return "\n".join(line for line in lines if line.startswith("WARNING database"))

    assert "synchronous_standby_names" in warnings() and "fsync" in warnings()
    reload(site, "fsync", "on")
    assert "fsync" not in warnings()

    # 200 connections, of which PostgreSQL keeps 3 for superusers. A replica takes 25, and an update adds two quarters.
    assert "max_connections" not in warnings("--replicas", 4)
    assert "max_connections" in warnings("--replicas", 5)
    site.sql(f"ALTER DATABASE {site.database} CONNECTION LIMIT 60")
    assert "CONNECTION LIMIT" in warnings()
