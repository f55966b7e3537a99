"""Today's programs beside those of 0.2.0, on one database and one bucket."""

import re
import subprocess
from concurrent.futures import ThreadPoolExecutor

import pytest

from faults.database import program
from harness import jose
from harness.process import BIN, eventually
from harness.wallet import revoke
from lists.site import served_by

FUNCTIONS = "FROM pg_proc WHERE pronamespace = 'public'::regnamespace"


class Country:
    """Wallets of every fate, and what must hold for each of them whichever programs run."""

    def __init__(self, site):
        self.site, self.api, self.publisher = site, None, None
        self.valid, self.revoked, self.deleted, self.barred, self.entries = [], [], [], [], []

    def roll_out(self, api_programs, publisher_programs):
        """As in a rolling update, the last servers go only when the next are ready. Both give entries meanwhile."""
        publisher = self.site.start_publisher(programs=publisher_programs)
        api = self.site.start_api(programs=api_programs)
        with ThreadPoolExecutor(4) as threads:
            self.valid += threads.map(self.enrol, [api, self.api or api] * 4)
        if self.api:
            assert self.publisher.stop() == 0
            # With no publisher at work, this one is left for the next to publish.
            assert publisher.stop() == 0
            self.revoke(self.valid.pop())
            assert self.api.stop() == 0
            publisher.start()
        self.api, self.publisher = api, publisher.wait_until_ready()
        for wallet in self.valid + self.revoked + self.deleted + self.barred:
            wallet.api_url = api.url

    def enrol(self, api):
        wallet = self.site.wallet(api.url).register()
        wallet.wias = []
        self.attest(wallet)
        return wallet

    def attest(self, wallet):
        wallet.wias.append(wallet.attest().verify(self.site.trust_anchor))
        self.entries.append(wallet.wias[-1].entry)

    def revoke(self, wallet):
        wallet.api_url = self.api.url
        assert wallet.revoke().status == 202
        self.revoked.append(wallet)

    def live(self):
        """The oldest wallets, which other programs registered, meet each fate."""
        by_code, by_admin, deleted, barred = (self.valid.pop(0) for _ in range(4))
        self.revoke(by_code)
        call = {"reason": "MDVM_REVOKE", "wallets": [{"mdvm_wi_id": by_admin.mdvm_id}]}
        assert self.site.admin("POST", "/admin/v1/revocations", call, url=self.api.admin_url).json["revoked"] == 1
        self.revoked.append(by_admin)
        barred.revoke()
        for wallet, fate in (deleted, self.deleted), (barred, self.barred):
            wallet.delete()
            fate.append(wallet)
        for wallet in self.valid:
            self.attest(wallet)

    def check(self):
        assert len(set(self.entries)) == len(self.entries), "an entry was given twice"
        for wallet in self.valid:
            renewed = wallet.attest(wallet.wias[0].instance)
            assert (renewed.instance, renewed.entry) == (wallet.wias[0].instance, wallet.wias[0].entry)
        for wallet in self.revoked:
            assert wallet.attestation().send().error == (403, "ACCOUNT_REVOKED")
            assert wallet.revoke().status == 200
            found = self.site.admin("POST", "/admin/v1/lookups", {"wpb_wi_id": wallet.id}, url=self.api.admin_url)
            assert (found.json["wpb_wi_id"], found.json["state"]) == (wallet.id, "REVOKED")
        for wallet in self.deleted + self.barred:
            assert revoke(self.api.url, wallet.code).status == 404
        for wallet in self.barred:
            assert wallet.registration().send().error == (403, "ACCOUNT_REVOKED")

        ended = {wia.entry for wallet in self.revoked + self.deleted + self.barred for wia in wallet.wias}
        for read in self.site.stored, lambda uri: jose.Token(served_by(self.publisher, uri).body):
            eventually(lambda read=read: self._invalid(read) == ended, "exactly the ended wallets to be INVALID")
        assert not any('"ERROR"' in server.log for server in self.site.servers)

    def _invalid(self, read):
        return {(uri, idx) for uri in self.site.announced() for idx in read(uri).invalid}


@pytest.mark.parametrize("first", ["api-server", "publisher"])
def test_invariants_1_and_4_hold_through_each_pairing_a_return_to_0_2_0_and_the_upgrade_after_it(site, old, first):
    country, new = Country(site), BIN
    mixed = [(new, old), (old, new)] if first == "api-server" else [(old, new), (new, old)]
    for api, publisher in [(old, old), *mixed, (new, new), (old, old), (new, new)]:
        country.roll_out(api, publisher)
        country.check()
        country.live()
        country.check()


def test_a_wia_differs_from_that_of_0_2_0_only_by_the_alg_of_its_key(site, old):
    def timeless(token):
        """Its header and its claims, byte for byte."""
        text = b".".join(jose.decode(part) for part in token.text.split(".")[:2]).decode()
        return re.sub(r'("iat"|"exp"):\d+', r"\1", text)

    site.start_publisher()
    before, today = site.start_api(programs=old), site.start_api()
    wallet, key = site.wallet(before.url).register(), jose.new_key()
    first = wallet.attest(wia_key=key)
    wallet.api_url, new_members = today.url, {"wallet_version": "2.0", "preferred_client_status_period": 10**8}
    renewed = wallet.attest(first.instance, wia_key=key, members=new_members)
    assert timeless(renewed) == timeless(first).replace('"}},"client_status"', '","alg":"ES256"}},"client_status"')
    assert renewed.status["exp"] - first.status["exp"] in (0, 86_400)


def test_0_2_0_runs_on_a_database_that_today_s_programs_made(site, old):
    country = Country(site)
    for programs in BIN, old:
        country.roll_out(programs, programs)
        country.live()
        country.check()


def test_invariant_12_a_drill_on_0_2_0_revokes_no_wallet_and_does_not_stop_the_entries(site, old):
    site.programs = BIN
    site.start()
    stolen, *others = (site.attested_wallet() for _ in range(4))
    uri = stolen.wia.entry[0]
    with site.copy(site.dump()) as drill:
        site.revoke_and_wait(stolen)
        with site.publisher.paused():
            call = {"reason": "ADMIN_REVOKE", "registered_before": "2100-01-01T00:00:00Z"}
            site.admin("POST", "/admin/v1/revocations/all", call, url=drill.start_api(programs=old).admin_url)
            drill.start_publisher(programs=old)
            eventually(lambda: len(site.stored(uri).invalid) == 4 and drill.recoveries(), "the drill to do its harm")
            eventually(lambda: site.mark().keys() == {"run", "serial"}, "the drill's mark")
        eventually(lambda: "client_id" in site.mark(), "production's next mark")

    eventually(lambda: site.stored(uri).invalid == {stolen.wia.entry[1]}, "production's own list")
    for wallet in others:
        assert wallet.attest(wallet.wia.instance).entry == wallet.wia.entry
    eventually(lambda: others[0].attest().entry[0] != uri, "a list that the drill does not know")
    assert site.recoveries() == []


def test_two_sites_that_had_a_key_each_under_0_2_0_both_go_on_signing(site, old):
    site.programs, second = old, site.new_status_key()
    site.start().attested_wallet()
    site.start_publisher(second)
    site.kill_servers()

    site.programs = BIN
    with site.start_publisher(second):
        site.sql("UPDATE status_lists SET state = 'closed'")
        eventually(lambda: list(site.states().values()).count("spare") == 2, "new lists under the second key")
    site.revoke_and_wait(site.start().attested_wallet())


def test_the_functions_of_0_2_0_are_neither_changed_nor_called(site, old):
    country = Country(site)
    country.roll_out(old, old)
    [[ids, names]] = site.sql(f"SELECT array_agg(oid), string_agg(proname, ', ') {FUNCTIONS}")
    definitions = f"SELECT pg_get_functiondef(oid) {FUNCTIONS} AND oid = ANY (%s) ORDER BY proname"
    before = site.sql(definitions, [ids])
    country.roll_out(BIN, BIN)
    assert before and site.sql(definitions, [ids]) == before

    site.sql(f"DROP FUNCTION {names}")
    country.live()
    country.check()
    assert not any("does not exist" in server.log for server in site.servers)


@pytest.mark.parametrize("target", ["over the database", "into an empty schema"])
def test_a_dump_from_before_the_upgrade_is_restored_under_running_servers(site, old, target):
    site.programs = old
    wallet = site.start().attested_wallet()
    site.kill_servers()
    dump = site.dump()
    site.programs = BIN
    wallet.api_url = site.start().api_url

    # Frozen, so that no call holds a lock that the restore needs.
    with site.api.paused(), site.publisher.paused():
        if target == "into an empty schema":
            site.sql("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        command = [program("pg_restore"), "--clean", "--if-exists", "--exit-on-error", "--dbname", site.database_url]
        subprocess.run(command, input=dump, check=True)
        site.shorten_lease()

    eventually(wallet.revoke, "the revocation")
    site.wait_until_invalid(wallet.wia)


def test_wbctl_check_says_when_the_user_of_0_2_0_may_not_install_the_functions(site, old):
    site.start_publisher(programs=old).stop()
    site.sql(f"CREATE ROLE {site.database}; GRANT ALL ON ALL TABLES IN SCHEMA public TO {site.database}")
    site.sql("REVOKE CREATE ON SCHEMA public FROM PUBLIC")
    site.env["WB_DATABASE__URL"] += f"?options=-c%20role%3D{site.database}"
    assert "may not create this release's functions" in site.wbctl("check", check=False).stdout

    site.sql(f"GRANT CREATE ON SCHEMA public TO {site.database}")
    site.wbctl("check")
    site.start().revoke_and_wait(site.attested_wallet())
