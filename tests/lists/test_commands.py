"""`wbctl lists`, and `wbctl verify` as a monitor."""

import json
import time
from datetime import datetime

from harness.process import eventually
from lists.site import name_of


def test_wbctl_lists_shows_state_fill_publication_and_expiry(site):
    wia = site.start().attested_wallet().wia
    token = site.stored(wia.entry[0])

    used, spare = json.loads(site.wbctl("lists", "--json").stdout)
    assert (used["uri"], used["state"], used["size"]) == (wia.entry[0], "open", 2**20)
    assert used["reserved"] > 0
    # The upload ends after the signature, perhaps in a later second.
    assert token.claims["iat"] <= seconds(used["published_at"]) <= time.time()
    assert seconds(used["expires_at"]) == token.claims["exp"]
    assert seconds(used["promised_until"]) == wia.claims["client_status"]["exp"]
    assert (spare["state"], spare["reserved"]) == ("spare", 0)

    site.add_full_lists([bytes(2048)])
    heading, *rows = (line.split() for line in site.wbctl("lists").stdout.splitlines())
    assert heading[:6] == ["LIST", "STATE", "SIZE", "FILL", "PUBLISHED", "EXPIRES"]
    assert [row[:2] for row in rows] == [[name_of(uri), state] for uri, state in site.states().items()]
    assert rows[-1][2:4] == ["16384", "100.0%"]


def test_wbctl_verify_checks_every_list_of_an_aggregation(site, proxy):
    site.status_url = f"{proxy.endpoint}/{site.store.BUCKET}/{site.prefix}"
    site.start_publisher({"WB_STATUS__PUBLIC_URL": site.status_url})
    eventually(lambda: list(site.states().values()) == ["spare", "spare"], "two lists")
    site.add_full_lists([bytes(2048)] * 2)
    aggregation, uris = f"{site.status_url}/aggregation", site.announced()
    words = site.wbctl("verify", aggregation).stdout
    assert all(f"ok {uri}" in words for uri in uris)

    site.kill_servers()
    lost, damaged, swapped, sound = uris
    site.bucket.delete(lost)
    site.bucket.write(damaged, site.stored(damaged).text[:-8] + "AAAAAAAA")
    site.bucket.write(swapped, site.stored(sound).text)

    done = site.wbctl("verify", aggregation, "--json", check=False)
    checks = json.loads(done.stdout)["checks"]
    assert done.returncode == 4
    assert [check["holds"] for check in checks] == [False, False, False, True]
    for check, cause in zip(checks, ["cannot be fetched", "does not verify", "its sub is", "signed at"], strict=True):
        assert cause in check["text"]


def seconds(text):
    return datetime.fromisoformat(text).timestamp()
