"""Whatever an owner got wrong on the way, the right settings give a fresh state's forecast."""

import tempfile
from dataclasses import replace
from datetime import time
from pathlib import Path

import numpy as np
from hypothesis import settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, precondition, rule

from pvdaemon.models.forecasting import predict
from pvdaemon.timeline import DAY
from tests.support.owner import FIRST, MEMBERS, START, Owner, truth

MISTAKES = {
    "unit": ("meter", {"columns": {"power_kw": {"unit": "MW"}}}),
    "zone": ("meter", {"timezone": "+03:00"}),
    "path": ("meter", {"path": "other/*.csv"}),
    "weather zone": ("weather", {"timezone": "-05:00"}),
    "weather scale": ("weather", {"columns": {"ghi": {"scale": 0.5}}}),
    "longitude": ("site", {"longitude": 99.2}),
    "nameplate": ("site", {"arrays": [{"dc_kw": 0.1, "tilt": 30, "azimuth": 180}]}),
    "curtailment": ("site", {"curtailment": [{"start": FIRST, "end": FIRST + 200 * DAY}]}),
}
STRAYS = ["2000-01-01 00:00,0\n", "2099-06-01 12:00,3\n", "1980-01-06 00:00,0\n"]


class Healing(RuleBasedStateMachine):
    """Each step ends with a run. The oracle is the set of days that were read rightly."""

    @initialize(first=st.sampled_from([None, *MISTAKES]))
    def start(self, first):
        self.folder = tempfile.TemporaryDirectory()
        self.owner = self.new_owner("owner")
        self.today, self.since, self.minute, self.stray = 24, 0, 0, ""
        self.old_days, self.mistakes = set(), {first} - {None}
        self.measured, self.forecast, self.given, self.misled = set(), set(), [], set()
        self.run()

    def new_owner(self, name):
        owner = Owner(Path(self.folder.name) / name)
        for files in ("own", "other"):
            (owner.folder / files).mkdir()
        return owner

    def configure(self, owner, mistakes):
        # Daily training makes the day's models comparable. It is no help within one day.
        owner.site = {"models": {"members": MEMBERS, "retrain_days": 1}}
        owner.meter, owner.weather = {"path": "own/*.csv"}, {}
        for name in sorted(mistakes):
            part, change = MISTAKES[name]
            getattr(owner, part).update(change)

    def run(self):
        owner, days = self.owner, set(range(self.since, self.today))
        weather_days = set(range(self.since, self.today + 3))
        self.configure(owner, self.mistakes)
        for files, factor in (("own", 1), ("other", 0.2)):
            owner.measure(days, f"{files}/new.csv", factor=factor, more=self.stray)
            (owner.folder / files / "old.csv").unlink(missing_ok=True)
            if self.old_days:
                owner.measure(self.old_days, f"{files}/old.csv", factor=factor)
        owner.deliver(weather_days)
        first_today = not owner.store.forecasts.issued("roof", *[FIRST + self.today * DAY] * 2)
        self.minute += 1
        self.last = owner.run(self.today, time(9, self.minute))

        if not self.mistakes & {"unit", "zone", "path"}:
            self.measured |= days | self.old_days
        if not self.mistakes & {"weather zone", "weather scale"}:
            self.forecast |= weather_days
        if first_today and self.mistakes - {"curtailment"}:
            self.misled.add(FIRST + self.today * DAY)
        factor = (1000 if "unit" in self.mistakes else 1) * (0.2 if "path" in self.mistakes else 1)
        self.given.append((days | self.old_days, factor, -3 * ("zone" in self.mistakes)))

    @rule(name=st.sampled_from(list(MISTAKES)))
    def get_a_setting_wrong(self, name):
        self.mistakes.add(name)
        self.run()

    @precondition(lambda self: self.mistakes)
    @rule(data=st.data())
    def correct_a_setting(self, data):
        self.mistakes.remove(data.draw(st.sampled_from(sorted(self.mistakes))))
        self.run()

    @rule(days=st.integers(1, 9), window=st.sampled_from([None, 2, 7]))
    def let_the_files_grow_or_roll(self, days, window):
        self.today += days
        self.since = max(self.since, self.today - window) if window else self.since
        self.old_days = set()
        self.run()

    @rule(first=st.integers(0, 12), days=st.integers(1, 10))
    def add_an_old_file_again(self, first, days):
        self.today += 1
        self.old_days = set(range(first, first + days))
        self.run()

    @rule(row=st.sampled_from(["", *STRAYS]))
    def let_a_stamp_stray(self, row):
        self.stray = row
        self.run()

    def teardown(self):
        if not hasattr(self, "owner"):
            return
        fresh = self.new_owner("fresh")
        with self.folder, self.owner.store, fresh.store:
            self.mistakes.clear()
            self.run()
            self.configure(fresh, ())
            fresh.measure(self.measured, "own/all.csv")
            fresh.deliver(self.forecast)
            self.check_forecast(fresh, fresh.run(self.today, time(9, self.minute)))
            self.check_nothing_is_gone()

    def check_forecast(self, fresh, expected):
        owner, run = self.owner, expected.run
        for member in expected.power.names[1:]:
            np.testing.assert_allclose(self.last.power[member], expected.power[member], atol=1e-4)
        known = owner.known(self.today)
        assert not {forecast.run.day for forecast in known.record} & self.misled
        assert not known.measured.differs_from(fresh.known(self.today).measured).any()
        models = owner.store.models.serving(owner.plant, run.issued_at)
        untaught = predict(replace(known, record=()), models, run)
        np.testing.assert_allclose(untaught.power["blend"], expected.power["blend"], atol=1e-4)
        np.testing.assert_allclose(untaught.quantiles.values, expected.quantiles.values, atol=1e-4)

    def check_nothing_is_gone(self):
        kept, power = self.owner.store.editions, truth()[0]["power_kw"]
        for days, factor, shift in self.given:
            rows = np.array([24 * day + hour for day in days for hour in range(24)])
            span = START + shift, START + shift + len(power)
            stored = [kept.read(e, 0, *span)["power_kw"] for e in kept.of("measurements:roof")]
            found = np.isclose(np.array(stored)[:, rows], factor * power[rows], atol=factor * 1e-3)
            assert found.any(axis=0).all()


TestHealing = Healing.TestCase
TestHealing.settings = settings(max_examples=20, stateful_step_count=9)
