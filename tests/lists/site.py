"""A backend with a database and a key prefix of its own, on servers that the tests share."""

import json
import random
import secrets
import subprocess

from faults.database import program
from harness import http, jose
from harness.bucket import Bucket
from harness.mark import shortened
from harness.pki import DAY, Party, pem
from harness.process import eventually, free_port, wbctl
from harness.stack import Backend, Stack


class Site(Stack):
    def __init__(self, parts, store, folder):
        Backend.__init__(self, parts.file)
        self.parts, self.store, self.folder, self.servers = parts, store, folder, []
        (folder / "log").mkdir()
        self.prefix = f"{secrets.token_hex(4)}/status"
        self.bucket, self.without_proxy = Bucket(store, self.prefix), store.options_env(endpoint=store.endpoint)
        self.status_url = f"http://127.0.0.1:{free_port()}/status"
        self.env = store.server_env(prefix=self.prefix) | {"WB_STATUS__PUBLIC_URL": self.status_url}
        self._use_new_database()

    def start(self, env=None):
        """A publisher at the status URL and an api-server. It returns once the older of two lists is in use."""
        self.publisher = self.start_publisher(env, at_status_url=True)
        # Either list may be ready first, and a running api-server would take that one.
        usable = "SELECT count(*) FROM status_lists WHERE state IN ('open', 'spare')"
        eventually(lambda: self.sql(usable) == [(2,)], "two lists")
        reserved = "SELECT sum(reserved) FROM status_lists"
        before = self.sql(reserved)
        self.api = self.start_api()
        self.api_url = self.api.url
        eventually(lambda: self.sql(reserved) != before, "the api-server to reserve entries")
        return self

    def attested_wallet(self):
        """A registered wallet, with its first WIA as `wia`."""
        wallet = self.wallet().register()
        wallet.wia = wallet.attest()
        return wallet

    def revoke_and_wait(self, wallet):
        wallet.revoke()
        self.wait_until_invalid(wallet.wia)

    def wait_until_invalid(self, wia):
        """Until the bucket has the bit, and the database has noted that."""
        uri, idx = wia.entry
        eventually(lambda: idx in self.stored(uri).invalid, "the revocation to reach the bucket")
        self.wait_until_at_rest()

    def wait_until_at_rest(self, seconds=120):
        busy = """SELECT 1 FROM invalidations WHERE isfinite(created_at) UNION ALL
                  SELECT 1 FROM status_lists WHERE live AND (state = 'new' OR due_at < now() OR leased_until > now())"""
        eventually(lambda: not self.sql(busy), "the publishers to rest", seconds)

    def add_full_lists(self, bitmaps, seconds=120):
        """Lists as they are after years of service. It returns once they are published."""
        self.sql(
            """INSERT INTO status_lists (id, uri, size, reserved, permutation_key, state, promised_until, bits)
               SELECT id, %s || id, 8 * length(bits), 8 * length(bits), sha256(uuid_send(id)), 'full',
                      now() + interval '30 days', bits
               FROM (SELECT gen_random_uuid() id, bits FROM unnest(%b::bytea[]) bits) given""",
            [f"{self.status_url}/", bitmaps],
        )
        self.wait_until_at_rest(seconds)
        eventually(lambda: self.announced() == list(self.states()), "the aggregation")

    def has_repeated_work(self):
        """Whether a deadline or a lease passed, as on a busy machine. An upload may then have been made twice."""
        return any(words in server.log for server in self.servers for words in ("answer within", "lease had passed"))

    def states(self):
        return dict(self.sql("SELECT uri, state FROM status_lists ORDER BY number"))

    def recoveries(self):
        """The cause of each time that the database was found to have gone back."""
        return [cause for (cause,) in self.sql("SELECT reason FROM audit_log WHERE action = 'recover' ORDER BY id")]

    def objects(self):
        return self.bucket.names()

    def stored(self, uri):
        """The list as the bucket has it, verified."""
        return jose.Token(self.bucket.read(uri)).verify(self.trust_anchor)

    def announced(self):
        return json.loads(self.bucket.read("aggregation"))["status_lists"]

    def wbctl(self, *arguments, **options):
        return wbctl(*arguments, env=self.env | {"WB_CONFIG": self.config, "WB_STACK": str(self.file)}, **options)

    def recover(self, *options):
        return json.loads(self.wbctl("recover", "--json", *options).stdout)

    def dump(self):
        command = [program("pg_dump"), "--format=custom", self.database_url]
        return subprocess.run(command, check=True, stdout=subprocess.PIPE).stdout

    def restore(self, dump):
        """Stops the servers, and leaves the site with a new database that holds the backup."""
        self.kill_servers()
        self._use_new_database()
        command = [program("pg_restore"), "--exit-on-error", "--dbname", self.database_url]
        subprocess.run(command, input=dump, check=True)
        self.shorten_lease()

    def shorten_lease(self):
        """Spares a test the half minute for which a restored database watches the mark. Nobody may be writing it."""
        self.bucket.write("mark", shortened(self.bucket.read("mark")))

    def copy(self, dump=None):
        """A site with the same settings and a database of its own, which holds the dump if there is one."""
        (folder := self.folder / f"copy-{secrets.token_hex(2)}").mkdir()
        copy = Site(self.parts, self.store, folder)
        copy.prefix, copy.bucket, copy.status_url = self.prefix, self.bucket, self.status_url
        copy.env = self.env | {"WB_DATABASE__URL": copy.env["WB_DATABASE__URL"]}
        if dump:
            subprocess.run([program("pg_restore"), "--exit-on-error", "-d", copy.database_url], input=dump, check=True)
        return copy

    def mark(self):
        return json.loads(self.bucket.read("mark"))

    def wait_for_marks(self, count=1):
        """Makes each due at once, where it would take 10 s."""
        for _ in range(count):
            before = self.mark()
            self.sql("UPDATE wb_continuity SET proposed_at = 'epoch', written_by = pg_current_xact_id()::xid")
            eventually(lambda before=before: self.mark() != before, "a mark")
            eventually(lambda: self.sql("SELECT 1 FROM wb_continuity WHERE serial = seen_serial"), "its grant")

    def new_status_key(self, label=None):
        """Makes a key in the HSM, has the stack's CA certify it, and returns the settings that name it."""
        name = f"status-{secrets.token_hex(4)}"
        label, file, authority = label or name, self.folder / f"{name}.crt", Party.read(self.trust_anchor)
        leaf = authority.answer(self.wbctl("keys", "csr", "--generate", label).stdout, valid=(-DAY, 90 * DAY))
        file.write_bytes(pem(leaf, authority))
        return {"WB_STATUS_KEY__LABEL": label, "WB_STATUS_KEY__CERTIFICATE_FILE": str(file)}

    def _use_new_database(self):
        self.database = f"site_{secrets.token_hex(4)}"
        self.parts.sql(f"CREATE DATABASE {self.database}")
        self.database_url = self.parts.database_url.replace("/postgres?", f"/{self.database}?")
        self.env["WB_DATABASE__URL"] = self.database_url.split("?")[0]

    def _start(self, program, section, env, ready, config):
        env = {name: value for name, value in (self.env | env).items() if value is not None}
        return super()._start(program, section, env, ready, config)

    def __exit__(self, *_):
        self.kill_servers()
        self.parts.sql(f"DROP DATABASE {self.database} WITH (FORCE)")


def bitmap(share, size=2**20):
    entries = bytearray(size // 8)
    for index in random.Random(1).sample(range(size), int(share * size)):
        entries[index // 8] |= 1 << index % 8
    return bytes(entries)


def name_of(uri):
    return uri.rsplit("/", 1)[-1]


def served_by(publisher, uri, headers=()):
    return http.get(f"{publisher.url}/status/{name_of(uri)}", headers)
