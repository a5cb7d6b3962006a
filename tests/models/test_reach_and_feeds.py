"""Members under a sun that they have not seen, and weather feeds of unequal worth."""

from datetime import date

import numpy as np
import pytest

from pvdaemon.config.methods import FIRST_DEFAULTS
from pvdaemon.models.inputs import Inputs
from pvdaemon.models.members import method_named, predict_members
from pvdaemon.models.plant import fit_plant
from pvdaemon.physics import sky_over
from tests.support.forecasting import FIRST, known_on
from tests.support.plants import make_site, simulate


@pytest.mark.parametrize("name", ["ensemble", "quantile_ensemble", "kernel_regression"])
def test_a_member_trained_in_a_northern_winter_forecasts_spring(name):
    site = make_site(latitude=60, timezone="Europe/Oslo")
    measured, weather = simulate(site, date(2023, 12, 1), 150)
    # Trees to the south take half of the light until the sun clears them.
    shade = np.interp(sky_over(site, measured.start, measured.end).elevation, (12, 18), (0.5, 1))
    measured = measured.assign({"power_kw": measured["power_kw"] * shade})
    winter = fit_plant(known_on(site, date(2024, 2, 1), measured, weather))
    spring = Inputs(known_on(site, date(2024, 4, 25), measured, weather, days=60), winter.plant)
    spring.size = winter.size
    rows = slice(spring.history.stop - 24 * 14, spring.history.stop)
    members, _ = predict_members(spring, [name], {name: method_named(name).fit(winter)}, rows)
    assert members[name].power_kw.sum() == pytest.approx(spring.power_kw[rows].sum(), rel=0.1)


def with_feeds(days, **errors):
    """Inputs with a feed for each error, which is that of its days' clear-sky index."""
    site, rng = make_site(), np.random.default_rng(0)
    measured, weather = simulate(site, FIRST, days + 3)
    clear = sky_over(site, weather.start, weather.end).clear_ghi
    feeds = {}
    for name, error in errors.items():
        noise = np.repeat(rng.normal(0, error, days + 4), 24)[: len(clear)]
        feeds[name] = weather.assign(
            {"ghi": np.maximum(weather["ghi"] + clear * noise, clear / 20)}
        )
    day = date.fromordinal(FIRST.toordinal() + days)
    return fit_plant(known_on(site, day, measured, feeds))


def test_the_feed_with_the_better_record_counts_for_more():
    inputs = with_feeds(80, good=0.02, poor=0.3)
    weights = inputs.plant.facts["feed_weights"]
    assert weights["good"] > 0.85 and sum(weights.values()) == pytest.approx(1, abs=1e-3)
    good, poor = (inputs.feeds[name]["ghi"] for name in ("good", "poor"))
    expected = weights["good"] * good + weights["poor"] * poor
    np.testing.assert_allclose(inputs.weather["ghi"], expected, atol=0.1)


def test_equal_feeds_count_about_equally_and_a_few_days_decide_nothing():
    weights = with_feeds(80, one=0.15, other=0.15).plant.facts["feed_weights"]
    assert weights["one"] == pytest.approx(0.5, abs=0.15)
    assert "feed_weights" not in with_feeds(4, good=0.02, poor=0.3).plant.facts


def test_the_worse_feed_stands_in_whole_when_the_better_one_fails():
    trained = with_feeds(80, good=0.02, poor=0.3)
    known = trained.known
    alone = known_on(known.site, known.day, known.measured, {"poor": known.weather["poor"]})
    inputs = Inputs(alone, trained.plant)
    np.testing.assert_array_equal(inputs.weather["ghi"], inputs.feeds["poor"]["ghi"])


def test_a_former_default_stays_only_where_it_is_already_trained_or_named():
    unset = make_site().models
    assert "quantile_forest" not in unset.in_use()
    assert unset.in_use(["ensemble", "quantile_forest", "csi_ar"]) == FIRST_DEFAULTS
    named = make_site(models={"members": ["physical"]}).models
    assert named.in_use(FIRST_DEFAULTS) == ("physical",)
    spelled_out = make_site(models={"members": FIRST_DEFAULTS})
    assert spelled_out.models.in_use() == FIRST_DEFAULTS
    assert spelled_out.fingerprint == make_site().fingerprint
