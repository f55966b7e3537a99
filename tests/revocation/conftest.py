import pytest

from revocation.admin import Client


@pytest.fixture
def admin(shared_stack):
    return Client(shared_stack)


@pytest.fixture
def wallet(shared_stack):
    return shared_stack.wallet().register()
