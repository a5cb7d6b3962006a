"""A year of output without any weather shows what shades a plant."""

from datetime import date

import numpy as np
import pytest

from pvdaemon.models.inputs import Inputs
from pvdaemon.models.plant import fit_plant
from pvdaemon.physics import clear_sky_power, sky_over
from tests.support.forecasting import known_on, scaled_from
from tests.support.plants import make_site, simulate

OPEN = make_site()
BEHIND_A_HILL = make_site(horizon=[(0, 0), (60, 30), (170, 30), (190, 0)])
FIRST, DAY_OF_FIT = date(2023, 1, 1), date(2024, 3, 1)


def misfit(inputs, real):
    """The mean error of the plant's clear-sky power, over the real plant's mean."""
    truth = 0.85 * clear_sky_power(real, sky_over(real, inputs.start, inputs.end))
    return np.abs(inputs.clear_kw * inputs.scale - truth).mean() / truth.mean()


@pytest.mark.parametrize("real", [OPEN, BEHIND_A_HILL])
def test_the_clear_day_is_learned_in_every_season(real):
    known = known_on(OPEN, DAY_OF_FIT, simulate(real, FIRST, 430)[0], None)
    assert misfit(fit_plant(known), real) < 0.1
    assert (misfit(Inputs(known), real) > 0.15) == (real is BEHIND_A_HILL)


def test_half_a_year_is_too_little():
    known = known_on(OPEN, date(2023, 7, 1), simulate(BEHIND_A_HILL, FIRST, 190)[0], None)
    assert not fit_plant(known).plant.arrays


def test_added_panels_are_not_taken_for_a_sunny_season():
    measured, weather = simulate(OPEN, FIRST, 430)
    doubled = scaled_from(measured, OPEN, date(2024, 1, 20), 2)
    shading = fit_plant(known_on(OPEN, DAY_OF_FIT, doubled, weather)).plant.arrays["shading"]
    assert shading[:, 9:14] == pytest.approx(1, abs=0.15)
