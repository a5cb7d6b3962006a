from dataclasses import dataclass, field
from datetime import UTC, datetime
from types import SimpleNamespace

import pytest

from pvdaemon.sources.contract import Request
from pvdaemon.sources.providers import endpoint, ledger
from pvdaemon.sources.weather import feeds_of, read_weather
from tests.support.plants import make_site
from tests.support.providers import weather_server


@dataclass
class Rig:
    """Reads feeds as the cycle does, on a clock that moves only when someone sleeps."""

    scratch: object
    now: datetime = datetime(2025, 6, 10, 7, tzinfo=UTC)
    server: object = None
    days_ahead: int = 1
    sleeps: list = field(default_factory=list)
    cursors: dict = field(default_factory=dict)
    stored: list = field(default_factory=list)

    def read(self, source="open-meteo", place=None, live=True, history_from=None, **settings):
        if source == "met-norway":
            settings.setdefault("contact", "ops@example.org")
        weather = [{"source": source, "url": self.server.url, **settings}]
        site = make_site(weather=weather, **(place or {}))
        before = len(self.stored)
        for feed in feeds_of(site):
            cursor = self.cursors.get(feed.key, {})
            request = Request(
                site, self.now, live, cursor, history_from, self.scratch, self.days_ahead
            )
            for batch in read_weather(feed, request):
                self.stored.append(batch)
                if batch.cursor is not None:
                    self.cursors[feed.key] = batch.cursor
        return [batch for batch in self.stored[before:] if len(batch.values)]


@pytest.fixture
def rig(tmp_path, monkeypatch):
    rig = Rig(tmp_path / "scratch")
    clock = SimpleNamespace(
        time=lambda: rig.now.timestamp() + sum(rig.sleeps), sleep=rig.sleeps.append
    )
    monkeypatch.setattr(endpoint, "time", clock)
    monkeypatch.setattr(ledger, "time", clock)
    with weather_server(now=lambda: rig.now) as rig.server:
        yield rig
