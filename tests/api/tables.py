"""What the database holds."""

ABOUT_WALLETS = ("accounts", "status_entries", "registration_bars", "audit_log")


def contents(site, tables=ABOUT_WALLETS):
    """Every row as text, in which bytes are hexadecimal."""
    rows = site.sql(" UNION ALL ".join(f"SELECT '{table}' || t::text FROM {table} t" for table in tables))
    return sorted(row for (row,) in rows)


def all_tables(site):
    return [name for (name,) in site.sql("SELECT relname FROM pg_stat_user_tables")]


def is_invalid(site, wia):
    """Whether the WIA's entry is INVALID in the database, be it published or not."""
    statement = """
        SELECT coalesce(get_bit(bits, %(idx)s) = 1, false)
            OR EXISTS (SELECT FROM invalidations WHERE list = number AND idx = %(idx)s)
        FROM status_lists WHERE uri = %(uri)s"""
    return site.sql(statement, dict(zip(("uri", "idx"), wia.entry, strict=True)))[0][0]
