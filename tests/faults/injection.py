"""The faults. Each lasts for a `with` block, and names the servers that it keeps from answering or from being fresh."""

import contextlib
import signal
import time
from dataclasses import dataclass

from faults import certificates
from faults.gateway import Gateway
from faults.rig import APIS, PUBLISHERS
from harness import jose
from harness.clock import Clock
from harness.pki import DAY
from harness.process import eventually

FAULTS = {}
HOUR = 3600


@dataclass
class Fault:
    name: str
    inject: object
    parts: set
    """Faults overlap only if they have no part in common."""
    is_harmless: bool
    """Once it is in place, service must go on beside it."""


def fault(*parts, is_harmless=False):
    def register(inject):
        FAULTS[inject.__name__] = Fault(inject.__name__, contextlib.contextmanager(inject), set(parts), is_harmless)

    return register


@fault("apis")
def api_killed(rig, chance):
    yield from _kill(rig, chance.choice(APIS))


@fault("publishers")
def publisher_killed(rig, chance):
    yield from _kill(rig, _at_work(rig, chance))


@fault("apis")
def api_paused(rig, chance):
    yield from _pause(rig, chance.choice(APIS))


@fault("publishers")
def publisher_paused(rig, chance):
    yield from _pause(rig, _at_work(rig, chance))


@fault("database")
def database_restart(rig, chance):
    rig.database.primary.stop(chance.choice([signal.SIGINT, signal.SIGQUIT]))
    yield
    rig.database.primary.start()
    rig.database.wait_for_standby()


@fault("database")
def failover(rig, chance):
    """The standby hears nothing of the primary's last seconds, and the primary's connections die in silence."""
    with rig.database.replication.silence():
        yield
        rig.database.primary.relay.silence_open_connections()
        rig.database.primary.stop()
    rig.database.promote_standby()
    rig.database.rebuild_standby()


@fault("database", is_harmless=True)
def read_only_primary(rig, chance):
    """The standby soon takes over, and the old primary keeps its connections and answers reads."""
    rig.database.configure("default_transaction_read_only", "on")
    time.sleep(chance.uniform(1, 3))
    with rig.database.beside_demoted_primary():
        yield


@fault("database")
def silent_database(rig, chance):
    with rig.database.primary.relay.silence():
        yield


@fault("database", is_harmless=True)
def pgbouncer(rig, chance):
    with rig.database.behind_pgbouncer():
        yield


@fault("hsm")
def hsm_restart(rig, chance):
    rig.hsm.stop()
    yield
    rig.hsm.start()


@fault("hsm")
def hsm_hang(rig, chance):
    rig.hsm.send_signal(signal.SIGSTOP)
    yield
    rig.hsm.send_signal(signal.SIGCONT)


@fault("hsm", "apis", "publishers")
def pin_refused(rig, chance):
    """The one fault whose cure is a restart."""
    before = rig.hsm.shim.refused_pins
    with rig.hsm.shim.ordered("refuse-pin"):
        rig.hsm.restart()
        yield APIS + PUBLISHERS
        for name, server in rig.servers.items():
            assert server.is_running, f"{name} ended over a refused PIN"
            rig.kill(name)
    assert rig.hsm.shim.refused_pins - before <= len(rig.servers), "a process tried a refused PIN again"
    for server in rig.servers.values():
        server.start()
    _wait_until_listening(rig.servers.values())


@fault("bucket")
def bucket_down(rig, chance):
    yield from _alter_gateways(rig, chance, "is_down", True)


@fault("bucket")
def bucket_slow(rig, chance):
    yield from _alter_gateways(rig, chance, "delay", lambda: chance.choice([0.3, 1, 2, 6]))


@fault("bucket")
def bucket_full(rig, chance):
    yield from _alter_gateways(rig, chance, "is_full", True)


@fault("clocks", is_harmless=True)
def clocks_apart(rig, chance):
    for pair in APIS, PUBLISHERS:
        for name, seconds in zip(pair, chance.sample([-30, 30], 2), strict=True):
            rig.clocks[name].set(seconds)

    def clock(name):
        return jose.Token(rig.stack.wallet(rig.servers[name].url).challenge()).claims["iat"]

    eventually(lambda: abs(clock(APIS[0]) - clock(APIS[1])) >= 59, "libfaketime to take effect")
    yield
    for name in rig.servers:
        rig.clocks[name].set(0)


@fault("clocks", "publishers")
def publisher_clock_jumped(rig, chance):
    yield from _jump(rig, chance.choice(PUBLISHERS), chance)


@fault("clocks", "apis")
def api_clock_jumped(rig, chance):
    yield from _jump(rig, chance.choice(APIS), chance)


@fault("clocks", "database", is_harmless=True)
def database_clock_jumped(rig, chance):
    rig.database.move_clock(chance.choice([3 * HOUR, 20 * DAY, -HOUR // 2]))
    yield
    rig.database.move_clock(0)


@fault("drill", is_harmless=True)
def drill(rig, chance):
    """A second set of servers with production's bucket, on a copy that is seconds old, revokes every wallet."""
    with rig.database.copy() as copy, Gateway(rig.s3) as gateway, contextlib.ExitStack() as servers:
        gateway.on_upload = rig.on_drill_upload
        env = rig.s3.server_env(gateway.endpoint) | {
            "WB_DATABASE__URL": f"postgres://wallet@localhost:{copy.port}/postgres"
        }
        api = servers.enter_context(rig.stack.start_api(env))
        call = {"reason": "ADMIN_REVOKE", "registered_before": "2100-01-01T00:00:00Z"}
        assert rig.stack.admin("POST", "/admin/v1/revocations/all", call, url=api.admin_url).json["revoked"]
        servers.enter_context(rig.stack.start_publisher(env))
        yield


@fault("database", "hsm", "apis", is_harmless=True)
def tls_renewed(rig, chance):
    """Every connection is then cut, so service goes on only with the new files."""
    certificates.renew(rig.stack.folder / "tls")
    rig.database.reload_tls_files()
    rig.database.primary.relay.cut()
    rig.hsm.restart()
    yield APIS


def _at_work(rig, chance):
    """A publisher, if possible in the middle of an upload, with a lease in hand."""
    name = chance.choice(PUBLISHERS)
    rig.gateways[name].wait_for_upload(2)
    return name


def _jump(rig, name, chance):
    rig.clocks[name].set(chance.choice([HOUR // 2, 3 * HOUR, 70 * DAY, 400 * DAY, -2 * DAY]))
    yield [name]
    rig.clocks[name].set(0)
    time.sleep(Clock.LAG_SECONDS)


def _kill(rig, name):
    rig.kill(name)
    yield [name]
    rig.servers[name].start()
    _wait_until_listening([rig.servers[name]])


def _pause(rig, name):
    rig.servers[name].send_signal(signal.SIGSTOP)
    yield [name]
    rig.servers[name].send_signal(signal.SIGCONT)


def _alter_gateways(rig, chance, setting, value):
    names = chance.choice([PUBLISHERS, PUBLISHERS, PUBLISHERS[:1], PUBLISHERS[1:]])
    with rig.bucket(setting, value, names):
        yield names


def _wait_until_listening(servers):
    for server in servers:
        eventually(lambda server=server: server.is_ready in (True, False), f"{server.log_file} to listen")
