from datetime import time

import numpy as np
import pytest

from pvdaemon.intraday import best_estimate
from pvdaemon.quarters import forecast_steps
from tests.support.outputs import flat_update
from tests.support.plants import make_site
from tests.support.record import make_forecast

SITE = make_site()
FORECAST = make_forecast(SITE)


def test_each_step_has_the_newest_update_that_covers_it_and_else_the_forecast():
    updates = [flat_update(SITE, time(9, 30), 3), flat_update(SITE, time(9), 2)]
    best, scheduled = best_estimate(FORECAST, updates, 15, None), forecast_steps(FORECAST, 15, None)
    assert best["power_kw"][36:62].tolist() == [2] * 2 + [3] * 24
    assert best.values[40].tolist() == [3, 2, 3, 4]
    outside = np.r_[:36, 62:192]
    assert best.values[outside].tolist() == scheduled.values[outside].tolist()


def test_shorter_steps_are_averaged_and_longer_ones_divided_within_the_limit():
    updates = [flat_update(SITE, time(9), 2), flat_update(SITE, time(9, 30), 3)]
    assert best_estimate(FORECAST, updates, 60, None)["power_kw"][8:11].tolist() == [1, 2.5, 3]
    hourly = [flat_update(SITE, time(9), 5, minutes=60)]
    quarters = best_estimate(FORECAST, hourly, 15, 6)["power_kw"][36:40]
    assert quarters.mean() == pytest.approx(5)
    assert quarters[0] < quarters[1] < quarters[3] == 6
