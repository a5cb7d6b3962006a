"""A simulated plant whose owner edits its files and settings between runs. Days count from 0."""

from datetime import date, time
from functools import cache

import numpy as np

from pvdaemon.config import Settings
from pvdaemon.cycle import lineage
from pvdaemon.cycle.ingest import ingest
from pvdaemon.cycle.recall import recall
from pvdaemon.cycle.run import run_cycle
from pvdaemon.cycle.schedule import run_at
from pvdaemon.store import Store
from pvdaemon.timeline import DAY, day_start, instant_of, local_instant
from tests.support.plants import ROOF, make_site, simulate

FIRST = date(2024, 4, 1)
SITE = make_site(timezone="UTC")
START = day_start(FIRST, SITE.zone)
MEMBERS = ["calibrated_physical", "physical", "persistence"]


@cache
def truth(seed=0):
    """(measured, weather) of 130 days, rounded as the files hold them."""
    return tuple(
        series.assign({name: values.round(4) for name, values in series.columns().items()})
        for series in simulate(SITE, FIRST, 130, seed)
    )


def stamp(hour):
    return f"{instant_of(hour):%Y-%m-%d %H:%M}"


def csv_of(series, days, factor=1, without=(), more=""):
    """The text of a file with these days. `factor` may be a function of the day."""
    names = [name for name in series.names if name not in without]
    lines = [",".join(["time", *names])]
    for day in sorted(days):
        times = factor(day) if callable(factor) else factor
        for hour in range(START + 24 * day, START + 24 * day + 24):
            values = (f"{times * series[name][hour - START]:.4f}" for name in names)
            lines.append(",".join([stamp(hour), *values]))
    return "\n".join(lines) + "\n" + more


class Owner:
    """`site`, `meter` and `weather` hold what differs from the right settings."""

    def __init__(self, folder):
        folder.mkdir(exist_ok=True)
        self.folder, self.store = folder, Store(folder / "state", durable=False)
        self.site, self.meter, self.weather, self.top = {}, {}, {}, {}

    def measure(self, days, name="m.csv", seed=0, **how):
        (self.folder / name).write_text(csv_of(truth(seed)[0], days, **how))

    def deliver(self, days, name="w.csv", seed=0, **how):
        (self.folder / name).write_text(csv_of(truth(seed)[1], days, **how))

    def deliver_issues(self, days, hour=6, name="w.csv"):
        """One issue on each of these days, for it and the next two."""
        ghi, lines = truth()[1]["ghi"], ["time,issued_at,ghi"]
        for day in days:
            first = START + 24 * day
            lines += [
                f"{stamp(h)},{stamp(first + hour)},{ghi[h - START]}"
                for h in range(first, first + 72)
            ]
        (self.folder / name).write_text("\n".join(lines) + "\n")

    @property
    def document(self):
        file = {"source": "file", "timezone": "UTC"}
        site = {
            **ROOF,
            "timezone": "UTC",
            "models": {"members": MEMBERS},
            "measurements": {**file, "path": "m.csv", **self.meter},
            "weather": [{**file, "path": "w.csv", **self.weather}],
            **self.site,
        }
        return {"sites": [site], **self.top}

    @property
    def settings(self):
        return Settings.model_validate(self.document, context={"folder": self.folder})

    @property
    def plant(self):
        return self.settings.sites[0]

    def at(self, day, clock=time(9)):
        return local_instant(FIRST + day * DAY, clock, SITE.zone)

    def run_of(self, day, clock=time(9)):
        return run_at(self.settings.schedule, self.at(day, clock), SITE.zone)

    def run(self, day, clock=time(9)):
        return run_cycle(self.settings, self.plant, self.run_of(day, clock), self.store, live=False)

    def read(self, day, clock=time(9), **how):
        return ingest(self.plant, self.store, self.at(day, clock), live=False, **how)

    def known(self, day, **how):
        return recall(self.plant, self.store, self.settings.schedule, self.at(day), **how)

    def days_in_use(self):
        """Those with measured power."""
        power = self.store.measurements.read("roof", START, START + 24 * 130)["power_kw"]
        return set(np.flatnonzero((power.reshape(-1, 24) > 0).any(axis=1)).tolist())

    def marked(self):
        """The day and name of each run that rested on something since corrected."""
        found = lineage.corrected(self.plant, self.store, date.min, date.max)
        return {((day - FIRST).days, name) for day, name in found}

    def outdated(self, day, clock=time(10)):
        return lineage.outdated(self.plant, self.store, self.settings.schedule, self.at(day, clock))

    def problems(self):
        return self.store.reports.get("roof", "problems")

    def trainings(self):
        return len(self.store.models.history("roof"))
