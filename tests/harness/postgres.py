"""Running a statement. A connection costs many times what a query does, so a wait uses one for all its attempts."""

import contextlib
import threading

import psycopg

_thread = threading.local()


def sql(url, statement, parameters=None, **options):
    """Returns the rows, if the statement has any. Only a SELECT shares a connection, since it may be repeated."""
    kept = getattr(_thread, "kept", None)
    if kept is None or not statement.lstrip().startswith("SELECT"):
        with psycopg.connect(url, autocommit=True, **options) as connection:
            return _rows(connection, statement, parameters)
    if url in kept:
        # The server may have ended it since.
        with contextlib.suppress(psycopg.OperationalError):
            return _rows(kept[url], statement, parameters)
        kept.pop(url).close()
    kept[url] = psycopg.connect(url, autocommit=True, prepare_threshold=None, **options)
    return _rows(kept[url], statement, parameters)


@contextlib.contextmanager
def keeping_connections():
    outer, _thread.kept = getattr(_thread, "kept", None), {}
    try:
        yield
    finally:
        for connection in _thread.kept.values():
            connection.close()
        _thread.kept = outer


def _rows(connection, statement, parameters):
    cursor = connection.execute(statement, parameters)
    return cursor.fetchall() if cursor.description else None
