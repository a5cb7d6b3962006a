from datetime import date

import numpy as np
import pytest

from pvdaemon.models.networks import Networks
from pvdaemon.models.networks.split import share_of_days
from pvdaemon.models.plant import fit_plant
from pvdaemon.tuning import trials
from pvdaemon.tuning.budget import FULL
from pvdaemon.tuning.intervals import Interval
from pvdaemon.tuning.jaya import jaya
from tests.support.histories import known_on
from tests.support.plants import make_site, simulate


def test_the_interval_is_students():
    # The deviation is √2.5, and the tables give t = 2.776 for four degrees of freedom.
    interval = Interval.of([1, 2, 3, 4, 5])
    assert (interval.mean, interval.margin) == pytest.approx((3, 2.776 * 0.5**0.5), abs=1e-3)
    assert interval.overlaps(Interval(5.9, 1)) and not interval.overlaps(Interval(6, 1))


def test_jaya_finds_a_minimum_that_no_start_is_near():
    point, cost = jaya(lambda x: (x - 0.37) ** 2 + 2, np.array([0.05, 0.6, 0.8, 0.95]), 30, seed=0)
    assert (point, cost) == pytest.approx((0.37, 2), abs=0.01)


def test_the_full_grid_is_the_papers():
    assert len(FULL.units) == 31 + 20 and {62, 84, 160} <= set(FULL.units)
    assert {(120, 30), (120, 60), (120, 90)} <= set(FULL.layouts)


def test_sizing_divides_by_all_24_hours_and_the_nameplate(monkeypatch):
    seen = []

    def silent_networks(examples, recipe):
        seen.extend(examples.day)
        validation = share_of_days(examples.day, 10, recipe.validation_share, recipe.test_share)
        assert validation.mean(axis=1).min() > 0.08
        return Networks((np.zeros((2, examples.inputs.shape[1] + 1, 1)),), 0)

    monkeypatch.setattr(trials, "train_networks", silent_networks)
    site = make_site(timezone="UTC")
    measured, weather = simulate(site, date(2024, 3, 1), 61)
    result = trials.sizing_errors(fit_plant(known_on(date(2024, 5, 1), site, measured, weather)))
    days = date(2024, 3, 1).toordinal() + np.arange(61)
    tested = ~np.isin(days, seen)
    assert tested.mean() == pytest.approx(0.15, abs=0.02)
    mean_power = measured["power_kw"].reshape(-1, 24)[tested].mean()
    assert result["alone"] == pytest.approx([mean_power / 10] * 2, rel=1e-3)
