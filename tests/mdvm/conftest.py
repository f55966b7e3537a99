import contextlib

import pytest

from mdvm.trust import configuration


@pytest.fixture
def trusting(shared_stack):
    """Starts an api-server that trusts the given issuers alone."""
    with contextlib.ExitStack() as servers:
        yield lambda *issuers, **options: servers.enter_context(
            shared_stack.start_api(config=configuration(shared_stack, issuers), **options)
        )


@pytest.fixture
def save(tmp_path):
    """Puts a whole file in place at once, and returns its path in a list, as the configuration takes it."""

    def save(name, content):
        (tmp_path / "partial").write_bytes(content)
        return [str((tmp_path / "partial").replace(tmp_path / name))]

    return save
