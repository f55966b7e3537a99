"""Running a statement. A connection costs many times what a query does, so queries in a row share one."""

import threading

import psycopg

_last = threading.local()


def sql(url, statement, parameters=None, **options):
    """Returns the rows, if the statement has any. All but a SELECT leave no connection behind."""
    is_query = statement.lstrip().startswith("SELECT")
    if connection := vars(_last).pop("connection", None):
        if is_query and _last.url == url and _is_alive(connection):
            _last.connection = connection
            return _rows(connection, statement, parameters)
        connection.close()
    connection = psycopg.connect(url, autocommit=True, prepare_threshold=None, **options)
    if is_query:
        _last.connection, _last.url = connection, url
        return _rows(connection, statement, parameters)
    with connection:
        return _rows(connection, statement, parameters)


def _is_alive(connection):
    try:
        connection.execute("")
    except psycopg.OperationalError:
        return False
    return True


def _rows(connection, statement, parameters):
    cursor = connection.execute(statement, parameters)
    return cursor.fetchall() if cursor.description else None
