"""The SQL functions of the programs under test, whose names have a prefix that changes with every edit."""


def definition(sql, name):
    """The statement that replaces a function. `sql` runs a query on a database that one release has used."""
    [[found]] = sql("SELECT pg_get_functiondef(oid) FROM pg_proc WHERE proname ~ %s", [f"^wb_[0-9a-f]{{8}}_{name}$"])
    return found
