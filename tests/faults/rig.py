"""Two api-servers and two publishers on a replicated database, a network HSM and S3."""

import contextlib
import signal
from pathlib import Path

from faults import certificates
from faults.database import Database
from faults.gateway import Gateway
from faults.hsm import NetworkHsm
from harness.clock import Clock
from harness.mark import shortened
from harness.process import eventually
from harness.s3 import S3
from harness.stack import Stack

APIS, PUBLISHERS = ("api-1", "api-2"), ("publisher-1", "publisher-2")
KEY_STORE = """
[[key_stores]]
name = "remote"
key_storage = ["iso_18045_high"]
certification = "https://wallet.example.org/certification"
"""


@contextlib.contextmanager
def assemble(folder):
    with contextlib.ExitStack() as parts:
        yield Rig(folder, parts)


def add_key_service(stack):
    config, client = Path(stack.config), '{ name = "key-service", role = "key-service", key_stores = ["remote"] },'
    config.write_text(config.read_text().replace("clients = [", f"clients = [{client}") + KEY_STORE)
    stack.key_service_cert, stack.key_service_key = (stack.folder / f"tls/key-service.{end}" for end in ("crt", "key"))
    stack.key_service_store = "remote"


class Rig:
    def __init__(self, folder, parts):
        self.stack = stack = parts.enter_context(Stack(folder / "stack", servers=False))
        certificates.renew(stack.folder / "tls")
        add_key_service(stack)
        self.database = parts.enter_context(Database(stack))
        self.hsm = parts.enter_context(NetworkHsm(stack))
        self.s3 = parts.enter_context(S3(folder / "s3"))
        self.gateways = {name: parts.enter_context(Gateway(self.s3)) for name in PUBLISHERS}
        self.on_drill_upload = lambda name, body, start: None
        self.servers, self.clocks = {}, {name: Clock(stack.folder / f"{name}.clock") for name in PUBLISHERS + APIS}
        for name in PUBLISHERS + APIS:
            self.servers[name] = self._start(name)
            parts.callback(self.kill, name)
        for server in self.servers.values():
            server.wait_until_ready()
        self.wait_for_spare_list()

    def kill(self, name):
        self.servers[name].stop(signal.SIGKILL)

    @contextlib.contextmanager
    def bucket(self, setting, value, publishers=PUBLISHERS):
        """Changes a setting of these publishers' gateways for a while."""
        usual = getattr(self.gateways[publishers[0]], setting)
        for name in publishers:
            setattr(self.gateways[name], setting, value)
        try:
            yield
        finally:
            for name in publishers:
                setattr(self.gateways[name], setting, usual)

    def close_lists(self, states=("open",)):
        """As a new list size does. Filling a list would take hours at this rate."""
        self.database.sql("UPDATE status_lists SET state = 'closed' WHERE state = ANY (%s)", [list(states)])

    def shorten_lease(self):
        self.s3.client.put_object(
            Bucket=self.s3.BUCKET, Key=f"{self.s3.PREFIX}/mark", Body=shortened(self.s3.read("mark"))
        )

    def wait_for_spare_list(self):
        eventually(lambda: self.database.sql("SELECT 1 FROM status_lists WHERE state = 'spare'"), "a spare list")

    def _start(self, name):
        env = (
            self.hsm.client_env
            | self.clocks[name].env
            | {
                "WB_DATABASE__URL": self.database.url,
                "WB_STATUS__LIST_SIZE": 16384,
                "WB_LIFETIMES__TTL": "10s",
                "WB_RETENTION__REVOKED_ACCOUNTS": "1d",
            }
        )
        if name in APIS:
            return self.stack.start_api(env, ready=False)
        return self.stack.start_publisher(env | self.s3.server_env(self.gateways[name].endpoint), ready=False)
