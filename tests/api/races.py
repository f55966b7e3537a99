"""Stopping a statement halfway, and taking a guard out of the schema."""

import functools
from concurrent.futures import ThreadPoolExecutor

import psycopg

from harness import functions
from harness.process import eventually


class HeldTooLong(Exception):
    """The machine was so slow that a server gave up a call that the test was holding."""


def repeated_if_slow(race):
    @functools.wraps(race)
    def repeat(*arguments):
        for _ in range(5):
            try:
                return race(*arguments)
            except HeldTooLong as error:
                last = error
        raise last

    return repeat


class Gate:
    """Holds each statement that fires a trigger, until the `with` block ends. `trigger` is its definition."""

    def __init__(self, site, trigger):
        self.connection = psycopg.connect(site.database_url, autocommit=True)
        self.threads, self.calls, self.has_aborted = ThreadPoolExecutor(), [], False
        self.connection.execute("SELECT pg_advisory_lock(1)")
        self.connection.execute(f"""
            CREATE FUNCTION gate() RETURNS trigger LANGUAGE plpgsql
            AS 'BEGIN PERFORM pg_advisory_xact_lock_shared(1); RETURN NEW; END';
            CREATE {trigger} EXECUTE FUNCTION gate()""")

    def start(self, call):
        """Returns the call's future, once it has ended or waits for a lock."""
        before, future = len(self.waiting()), self.threads.submit(call)
        eventually(lambda: future.done() or len(self.waiting()) > before, "the call to end or to wait")
        self.calls.append(future)
        return future

    def waiting(self):
        """The process ids of the sessions that wait for any lock."""
        statement = "SELECT pid FROM pg_stat_activity WHERE datname = current_database() AND wait_event_type = 'Lock'"
        return [pid for (pid,) in self.connection.execute(statement)]

    def abort_waiting(self):
        self.has_aborted = True
        for pid in self.waiting():
            self.connection.execute("SELECT pg_terminate_backend(%s, 30000)", [pid])

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.connection.execute("SELECT pg_advisory_unlock(1)")
        self.threads.shutdown()
        self.connection.execute("DROP FUNCTION gate CASCADE")
        self.connection.close()
        if not self.has_aborted and any(call.result().error == (503, "DB_UNAVAILABLE") for call in self.calls):
            raise HeldTooLong


def hold_new_entries(site):
    """Stops Create WIA after it has found the account VALID, and before it stores the entry."""
    return Gate(site, "TRIGGER gate BEFORE INSERT ON status_entries FOR EACH ROW")


def rewrite(site, function, old, new=""):
    definition = functions.definition(site.sql, function)
    if definition.count(old) != 1:
        raise LookupError(f"{function} does not have {old!r} exactly once")
    site.sql(definition.replace(old, new))


def remove_account_lock(site):
    rewrite(site, "assign_entry", " FOR NO KEY UPDATE")
