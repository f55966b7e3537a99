"""A PostgreSQL primary with a synchronous standby, each behind a relay, and PgBouncer."""

import contextlib
import os
import pwd
import shutil
import signal
import socket
import subprocess
import tempfile
import time
from pathlib import Path

import psycopg

from faults.relay import Relay
from harness.clock import Clock
from harness.process import Process, eventually, free_port

# PostgreSQL and PgBouncer refuse to run as root.
OWNER = pwd.getpwnam("postgres") if os.geteuid() == 0 else pwd.getpwuid(os.geteuid())
AS_OWNER = {"user": OWNER.pw_uid, "group": OWNER.pw_gid, "cwd": "/"} if os.geteuid() == 0 else {}

ACCESS = """
local all all trust
local replication all trust
hostssl all all 127.0.0.1/32 cert
hostssl replication all 127.0.0.1/32 cert
"""
# No fault here loses the page cache, so fsync would only cost time. Replication has no timeouts, since a
# clock that jumps would end it and so hold up every commit.
SETTINGS = """
listen_addresses = '127.0.0.1'
unix_socket_directories = '{folder}'
max_connections = 200
shared_buffers = 16MB
fsync = off
ssl = on
ssl_ca_file = '{folder}/ca.crt'
ssl_cert_file = '{folder}/database.crt'
ssl_key_file = '{folder}/database.key'
synchronous_standby_names = '*'
wal_keep_size = 64MB
wal_sender_timeout = 0
wal_receiver_timeout = 0
wal_retrieve_retry_interval = 200ms
primary_conninfo = 'host=localhost port={upstream} user=wallet sslmode=verify-full sslrootcert={folder}/ca.crt \
sslcert={folder}/database-client.crt sslkey={folder}/database-client.key'
"""
PGBOUNCER = """
[databases]
postgres = host=localhost port={upstream}
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
pool_mode = transaction
default_pool_size = 3
server_round_robin = 1
auth_type = cert
auth_file = {folder}/users
client_tls_sslmode = verify-full
client_tls_ca_file = {folder}/ca.crt
client_tls_cert_file = {folder}/database.crt
client_tls_key_file = {folder}/database.key
server_tls_sslmode = verify-full
server_tls_ca_file = {folder}/ca.crt
server_tls_cert_file = {folder}/database-client.crt
server_tls_key_file = {folder}/database-client.key
"""


class Database(contextlib.ExitStack):
    """Takes over the data of a dev stack, which it stops."""

    def __init__(self, stack):
        super().__init__()
        self.stack = stack

    def __enter__(self):
        with contextlib.ExitStack() as parts:
            self.stack.process.stop()
            # The test's own folder may be closed to the owner.
            self.folder = own(Path(parts.enter_context(tempfile.TemporaryDirectory())))
            self._copy_tls_files()
            self.clock = Clock(self.folder / "clock")
            self.nodes = self.primary, self.standby = [Node(self, name) for name in ("first", "second")]
            self.replication = parts.enter_context(Relay(self.primary.port))
            for node in self.nodes:
                node.relay = parts.enter_context(Relay(node.port))
                parts.callback(node.stop)
            own(Path(shutil.move(self.stack.folder / "postgres", self.primary.data)))
            self.primary.start()
            self.rebuild_standby()
            self.push(parts.pop_all())
        return self

    @property
    def url(self):
        return f"postgres://wallet@{','.join(f'localhost:{node.relay.port}' for node in self.nodes)}/postgres"

    def sql(self, statement, parameters=None):
        return self.primary.sql(statement, parameters)

    def configure(self, name, value):
        """Changes a setting of the running primary."""
        self.sql(f"ALTER SYSTEM SET {name} = '{value}'")
        self.sql("SELECT pg_reload_conf()")
        eventually(lambda: self.sql(f"SHOW {name}") == [(value,)], f"{name} to change")

    def move_clock(self, seconds):
        """Returns once every session's clock is that far ahead."""
        self.clock.set(seconds)
        time.sleep(Clock.LAG_SECONDS)
        [(now,)] = self.sql("SELECT now()")
        assert abs(now.timestamp() - time.time() - seconds) < 60, "libfaketime has no effect on PostgreSQL"

    @contextlib.contextmanager
    def copy(self):
        """A third server, from a backup that is taken now. It is a primary of its own."""
        node = Node(self, "copy")
        self._back_up_to(node)
        node.start("synchronous_standby_names=")
        try:
            yield node
        finally:
            node.stop()

    def promote_standby(self):
        self.standby.sql("SELECT pg_promote()")
        self.primary, self.standby = self.standby, self.primary

    def rebuild_standby(self):
        self.standby.stop()
        self._back_up_to(self.standby)
        (self.standby.data / "standby.signal").touch()
        self.replication.target = self.primary.port
        self.standby.start()
        self.wait_for_standby()

    def wait_for_standby(self):
        streaming = "SELECT 1 FROM pg_stat_replication WHERE state = 'streaming' AND sync_state = 'sync'"
        eventually(lambda: self.sql(streaming), "the standby to follow")

    @contextlib.contextmanager
    def without_standby(self):
        with self.replication.silence():
            yield
        self.replication.cut()
        self.wait_for_standby()

    @contextlib.contextmanager
    def beside_demoted_primary(self):
        """The standby takes over, with no standby of its own, while the old primary keeps running."""
        self.promote_standby()
        self.configure("synchronous_standby_names", "")
        yield
        self.configure("synchronous_standby_names", "*")
        self.rebuild_standby()

    def reload_tls_files(self):
        self._copy_tls_files()
        for node in self.nodes:
            node.sql("SELECT pg_reload_conf()")

    @contextlib.contextmanager
    def behind_pgbouncer(self):
        port, relay, file = free_port(), self.primary.relay, self.folder / "pgbouncer.ini"
        file.write_text(PGBOUNCER.format(folder=self.folder, port=port, upstream=self.primary.port))
        (self.folder / "users").write_text('"wallet" ""\n')
        command = [shutil.which("pgbouncer") or "/usr/sbin/pgbouncer", file]
        with Process(command, self.stack.folder / "log" / "pgbouncer.log", **AS_OWNER) as pgbouncer:
            eventually(lambda: socket.create_connection(("127.0.0.1", port)), "PgBouncer").close()
            relay.target = port
            relay.cut()
            try:
                yield pgbouncer
            finally:
                relay.target = self.primary.port

    def _back_up_to(self, node):
        shutil.rmtree(node.data, ignore_errors=True)
        command = [program("pg_basebackup"), "-D", node.data, "--checkpoint=fast", "--no-sync", "-Xfetch"]
        command += ["-h", self.folder, "-p", str(self.primary.port), "-U", "wallet"]
        subprocess.run(command, check=True, timeout=120, **AS_OWNER)

    def _copy_tls_files(self):
        for name in "ca.crt", "database.crt", "database.key", "database-client.crt", "database-client.key":
            own(Path(shutil.copy(self.stack.folder / "tls" / name, self.folder)))


class Node:
    def __init__(self, database, name):
        self.database, self.data, self.port, self.process = database, database.folder / name, free_port(), None

    def start(self, *overrides):
        settings = SETTINGS.format(folder=self.database.folder, upstream=self.database.replication.port)
        (self.data / "postgresql.auto.conf").write_text(settings)
        (self.data / "pg_hba.conf").write_text(ACCESS)
        log = self.database.stack.folder / "log" / f"postgres-{self.data.name}.log"
        command = [program("postgres"), "-D", self.data, "-p", self.port, *(f"--{each}" for each in overrides)]
        self.process = Process(command, log, self.database.clock.env, **AS_OWNER)
        eventually(lambda: self.sql("SELECT 1"), f"{log} to take connections")

    def stop(self, number=signal.SIGQUIT):
        """SIGQUIT is a crash: no checkpoint, and nothing more for the standby. SIGINT is an orderly stop."""
        if self.process:
            self.process.stop(number)

    def stop_cleanly(self):
        """As `pg_ctl stop` does: only the postmaster is told, and it ends its sessions itself."""
        self.process.child.send_signal(signal.SIGINT)
        self.process.child.wait(60)
        self.stop()

    def connect(self, **options):
        try:
            return psycopg.connect(
                host=str(self.database.folder), port=self.port, user="wallet", dbname="postgres", **options
            )
        except psycopg.OperationalError as error:
            raise ConnectionError(error) from error

    def sql(self, statement, parameters=None):
        with self.connect(autocommit=True) as connection:
            cursor = connection.execute(statement, parameters)
            return cursor.fetchall() if cursor.description else None


def program(name):
    """As `wbctl dev` chooses: from the release on the PATH, or else the newest of Debian's, which are not on it."""
    if shutil.which("postgres") and (chosen := shutil.which(name)):
        return chosen
    installed = Path("/usr/lib/postgresql").glob(f"*/bin/{name}")
    return max(installed, key=lambda path: float(path.parts[-3]), default=name)


def own(path):
    os.chown(path, OWNER.pw_uid, OWNER.pw_gid)
    return path
