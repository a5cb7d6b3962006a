from importlib import import_module
from pathlib import Path

import pytest

RELEASED = Path(__file__).with_name("released-modules.txt").read_text().split()


def test_every_released_module_path_imports():
    assert len(RELEASED) > 200
    for name in RELEASED:
        import_module(name)


def test_an_old_path_is_the_very_module_at_the_new_one():
    from pvdaemon.models.portfolio import combine

    from pvdaemon.models import portfolio
    from pvdaemon.models.blend import portfolio as moved

    assert portfolio is moved
    assert combine is moved.combine
    assert moved.__spec__.name == "pvdaemon.models.blend.portfolio"


def test_a_path_that_never_was_is_still_an_error():
    with pytest.raises(ModuleNotFoundError):
        import_module("pvdaemon.models.nothing")
