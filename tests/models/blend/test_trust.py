"""Leads past tomorrow, on a simulated plant whose weather is independent from day to day."""

from dataclasses import replace
from datetime import date

import numpy as np
import pytest
from scipy.stats import norm

from pvdaemon.forecast import Fallback, stitched
from pvdaemon.hourly import Hourly
from pvdaemon.models.blend.spread import LEVELS, mixture
from pvdaemon.models.blend.trust import USUAL_TRUST, trust_from
from pvdaemon.models.training import train
from pvdaemon.physics import clear_sky_power, sky_over
from pvdaemon.store.model_file import decode, encode
from pvdaemon.timeline import DAY, day_start
from tests.support.forecasting import FIRST, forecast_on, known_on
from tests.support.plants import make_site, simulate

MEMBERS = ["kernel_regression", "robust_mlp", "calibrated_physical", "persistence"]
SITE = make_site(models={"members": MEMBERS, "robust_mlp": {"hidden": [4]}})
MEASURED, WEATHER = simulate(SITE, days=170)
UNRELATED = simulate(SITE, days=170, seed=1)[1]
TRAINED_ON = FIRST + 110 * DAY


@pytest.fixture(scope="module")
def trained():
    return train(known_on(SITE, TRAINED_ON, MEASURED, WEATHER))


def trust(forecast, lead):
    return 1 - forecast.weights[lead]["climatology"]


def hour(day):
    return day_start(day, SITE.zone)


@pytest.mark.parametrize("day", [TRAINED_ON, date(2024, 3, 30), date(2024, 3, 27)])
def test_today_and_tomorrow_do_not_depend_on_days_ahead(day):
    """Under the midnight sun the hours around tomorrow's end matter. Clocks change on 31 March."""
    site = make_site(latitude=78, models={"members": ["kernel_regression", "physical"]})
    measured, weather = simulate(site, days=130)
    models = [train(known_on(site, day, measured, weather, days_ahead=n)) for n in (1, 14)]
    assert encode(models[0]) == encode(models[1])
    short, long = (forecast_on(site, day, measured, weather, models[0], (), n) for n in (1, 14))
    for table in ("power", "quantiles"):
        first_days = getattr(long, table).between(short.power.start, short.power.end)
        assert first_days.same_as(getattr(short, table))
    assert [long.energy[n] for n in (0, 1)] == list(short.energy.values())
    assert (long.fallback, long.stood_aside) == (short.fallback, short.stood_aside)
    assert [long.span(n)[0] for n in long.leads] == [hour(day + n * DAY) for n in range(15)]


def test_without_evidence_trust_falls_and_the_band_widens(trained):
    forecast = forecast_on(SITE, TRAINED_ON, MEASURED, WEATHER, trained, days_ahead=14)
    assert [trust(forecast, n) for n in range(2, 15)] == pytest.approx(USUAL_TRUST, abs=1e-3)
    assert sum(forecast.weights[5].values()) == pytest.approx(1, abs=1e-3)
    widths = [energy["p90"] - energy["p10"] for energy in forecast.energy.values()]
    assert min(widths[5:]) > 2 * max(widths[:2])
    assert (np.diff(forecast.quantiles.values) >= 0).all()


def test_past_the_weathers_end_the_forecast_is_climatology_and_says_so(trained):
    weather = WEATHER.between(WEATHER.start, hour(TRAINED_ON + 3 * DAY) + 12)
    forecast = forecast_on(SITE, TRAINED_ON, MEASURED, weather, trained, days_ahead=5)
    fallbacks = [forecast.fallback_at(lead) for lead in forecast.leads]
    assert fallbacks == [Fallback.NONE] * 3 + [Fallback.CLIMATOLOGY] * 3
    assert (forecast.fallback, forecast.stood_aside) == (Fallback.NONE, {})
    assert list(forecast.stood_aside_at(2)) == ["robust_mlp"]
    assert forecast.stood_aside_at(4)["kernel_regression"] == "no weather forecast for these hours"
    assert np.isnan(forecast.fields("kernel_regression", 4)["power_kw"]).all()
    assert forecast.weights[4]["climatology"] == 1
    month = MEASURED.between(hour(TRAINED_ON - 45 * DAY), hour(TRAINED_ON))["power_kw"]
    assert forecast.energy[4]["energy_kwh"] == pytest.approx(month.sum() / 45, rel=0.1)


def test_a_member_without_tomorrows_weather_stands_aside_for_tomorrow_alone(trained):
    weather = WEATHER.between(WEATHER.start, hour(TRAINED_ON + DAY))
    forecast = forecast_on(SITE, TRAINED_ON, MEASURED, weather, trained)
    assert [forecast.fallback_at(n) for n in (0, 1)] == [Fallback.NONE, Fallback.HISTORY]
    assert not forecast.stood_aside_at(0)
    assert set(forecast.stood_aside_at(1)) == {"kernel_regression", "calibrated_physical"}


def test_with_nothing_known_every_lead_has_a_forecast():
    forecast = forecast_on(SITE, TRAINED_ON, Hourly.empty(), None, days_ahead=7)
    clear_kwh = clear_sky_power(SITE, sky_over(SITE, *forecast.span(7))).sum()
    assert forecast.energy[7]["energy_kwh"] == pytest.approx(0.65 * clear_kwh, rel=0.03)
    assert not np.isnan(forecast.quantiles.values).any()


def test_archived_issues_teach_each_lead_its_trust():
    known = known_on(SITE, TRAINED_ON, MEASURED, WEATHER, days_ahead=3)
    aged = {
        lead: {"file1": weather.between(WEATHER.start, known.today)}
        for lead, weather in ((2, WEATHER), (3, UNRELATED))
    }
    models = decode(encode(train(replace(known, weather_by_lead=aged))))
    forecast = forecast_on(SITE, TRAINED_ON, MEASURED, WEATHER, models, days_ahead=3)
    assert trust(forecast, 2) > 0.92
    assert trust(forecast, 3) < 0.35


def test_the_record_teaches_each_lead_its_trust_and_its_band(trained):
    record = []
    for n in range(55):
        day = TRAINED_ON + n * DAY
        weather = WEATHER.spliced(UNRELATED.between(hour(day + 3 * DAY), WEATHER.end))
        record.append(forecast_on(SITE, day, MEASURED, weather, trained, record, days_ahead=3))
    assert trust(record[-1], 2) > 0.92
    assert trust(record[-1], 3) < 0.4
    span = record[10].span(3)[0], record[-1].span(2)[1]
    truth, lit = MEASURED.between(*span)["power_kw"], sky_over(SITE, *span).elevation > 5
    for lead in (2, 3):
        band = stitched(record, "quantiles", lead, *span)
        assert 0.7 < ((band["p10"] <= truth) & (truth <= band["p90"]))[lit].mean() < 0.9


def test_climatology_remembers_the_season_from_last_year():
    site = make_site(models={"members": ["persistence"]})
    measured, _ = simulate(site, date(2021, 1, 1), 3 * 365)
    day_of_year = sky_over(site, measured.start, measured.end).day_of_year
    monsoon = (day_of_year > 170) & (day_of_year < 260)
    measured = measured.assign({"power_kw": measured["power_kw"] * np.where(monsoon, 0.4, 1)})
    day = date(2023, 6, 20)
    models = train(known_on(site, day, measured, None))
    remembering, new = (
        forecast_on(site, day, measured, None, fit, days_ahead=14).energy[14]["energy_kwh"]
        for fit in (models, None)
    )
    assert remembering < 0.8 * new
    silent = measured.between(measured.start, hour(day))
    blind = forecast_on(site, day + 30 * DAY, silent, None, models)
    assert blind.fallback is Fallback.CLEAR_SKY
    assert blind.energy[1]["energy_kwh"] < 0.8 * new


def test_trust_never_rises_with_the_lead_nor_leaves_its_range():
    days = 10**6
    found = trust_from({2: [3, 1, days], 3: [0.2, 1, days], 4: [0.6, 1, days], 5: [-1, 1, days]})
    assert list(found.values()) == pytest.approx([1, 0.4, 0.4, 0], abs=1e-3)


def test_a_mixture_has_the_quantiles_of_either_outcome():
    low, high = (np.tile(norm.ppf(LEVELS, mean), (3, 1)) for mean in (0, 100))
    mixed = mixture(low, high, np.array([1, 0.4, 0]))
    assert mixed[[0, 2]] == pytest.approx(np.array([low[0], high[0]]), abs=0.02)
    # P20 is the median of the lower 40%, and P70 that of the upper 60%.
    assert mixed[1, [3, 8]] == pytest.approx([0, 100], abs=0.02)
