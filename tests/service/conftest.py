import pytest

from tests.support.bench import Bench, at, site


@pytest.fixture
def bench(tmp_path, monkeypatch):
    """Sites whose last forecast is yesterday's, unless `new`."""

    def make(*sites, new=False, **more):
        made = Bench(tmp_path, monkeypatch, sites or [site("a")], **more)
        for subject in () if new else (*made.settings.sites, *made.settings.groups):
            made.record(subject.id, "update", at("11:30", 19))
        return made

    return make
