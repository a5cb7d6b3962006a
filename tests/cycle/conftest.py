import pytest

from tests.support.owner import Owner


@pytest.fixture
def owner(tmp_path):
    made = Owner(tmp_path / "owner")
    made.deliver(range(100))
    with made.store:
        yield made


@pytest.fixture
def fresh(tmp_path):
    """Another owner, whose state has seen no mistake."""
    made = Owner(tmp_path / "fresh")
    made.deliver(range(100))
    with made.store:
        yield made
