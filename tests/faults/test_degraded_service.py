"""An outage that all replicas share takes away only what needs the missing part."""

import random

import pytest

from faults import expect
from faults.injection import FAULTS
from faults.rig import assemble
from harness import http, jose
from harness.process import eventually


@pytest.fixture(scope="module")
def rig(tmp_path_factory):
    with assemble(tmp_path_factory.mktemp("degraded")) as rig:
        yield rig


@pytest.fixture
def api(rig):
    expect.service(rig.stack, rig.servers["api-1"])
    return rig.servers["api-1"]


def injected(rig, name):
    return FAULTS[name].inject(rig, random.Random(0))


def fetch(rig, wia):
    answer = http.get(f"{rig.servers['publisher-1'].url}/status/{wia.entry[0].rsplit('/', 1)[-1]}")
    assert answer.status == 200, answer.body
    return jose.Token(answer.body).verify(rig.stack.trust_anchor)


@pytest.mark.parametrize("fault", ["hsm_hang", "hsm_restart"])
def test_without_the_hsm_wallets_register_revoke_and_delete_and_the_lists_catch_up(rig, api, fault):
    revoking, deleting = (rig.stack.wallet(api.url).register() for _ in range(2))
    wias = revoking.attest(), deleting.attest()
    with injected(rig, fault):
        expect.outage(rig.stack.wallet(api.url).register().attestation(), "HSM_UNAVAILABLE")
        revoking.revoke()
        deleting.delete()
        assert wias[0].entry[1] not in fetch(rig, wias[0]).invalid
        expect.readiness(*rig.servers.values())
    eventually(lambda: all(wia.entry[1] in fetch(rig, wia).invalid for wia in wias))


@pytest.mark.parametrize("fault", ["database_restart", "silent_database"])
def test_without_the_database_callers_are_told_so_and_lists_are_still_served(rig, api, fault):
    wallet = rig.stack.wallet(api.url).register()
    wia = wallet.attest()
    with injected(rig, fault):
        expect.outage(wallet.attestation(), "DB_UNAVAILABLE")
        assert fetch(rig, wia)
        expect.readiness(*rig.servers.values())
    expect.service(rig.stack, api)


def test_without_the_bucket_wallets_notice_nothing_and_publishers_serve_their_copies(rig, api):
    wallet = rig.stack.wallet(api.url).register()
    wia = wallet.attest()
    fetch(rig, wia)
    with rig.bucket("is_down", True):
        wallet.attest()
        wallet.revoke()
        eventually(lambda: "the bucket failed" in rig.servers["publisher-1"].log)
        assert wia.entry[1] not in fetch(rig, wia).invalid
        expect.readiness(*rig.servers.values())
    eventually(lambda: wia.entry[1] in fetch(rig, wia).invalid)
