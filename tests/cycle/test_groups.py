from datetime import date

import numpy as np
import pytest

from pvdaemon.hourly import Hourly
from pvdaemon.models.blend.portfolio import Part, error_correlation, measured_total
from pvdaemon.store import Store
from pvdaemon.vocabulary import QUARTERS, Flag
from tests.support.plants import make_site, write_plant

TOP = """[compute]
workers = 1
[models]
members = ["calibrated_physical", "physical"]
[[groups]]
id = "both"
sites = ["a", "b"]
"""


def write_group(folder, **second):
    sites = ""
    for name, place in (("a", {}), ("b", {"seed": 1, "longitude": 16, "latitude": 41, **second})):
        text = write_plant(folder / name, days=30, id=name, **place).read_text()
        sites += text.replace('path = "', f'path = "{name}/')
    (folder / "pvdaemon.toml").write_text(TOP + sites)
    return folder / "pvdaemon.toml"


def test_a_group_is_published_and_scored_like_a_site(cli, tmp_path):
    config = write_group(tmp_path)
    for day in range(15, 22):
        assert cli("forecast", "--config", config, "--at", f"2024-03-{day}T09:00").status == 0
    with Store(tmp_path / "state") as store:
        a, b, both = (store.forecasts.latest(name) for name in ("a", "b", "both"))
        scores = store.reports.get("both", "scores")
    assert both.run.day == date(2024, 3, 21)
    assert both.power["blend"] == pytest.approx(a.power["blend"] + b.power["blend"])
    assert (np.diff(both.quantiles.values) >= 0).all()
    widths = [(f.quantiles["p90"] - f.quantiles["p10"]).sum() for f in (a, b, both)]
    assert widths[2] < 0.9 * (widths[0] + widths[1])
    week = next(
        s for s in scores if (s["model"], s["lead_days"], s["window"]) == ("blend", 1, "7d")
    )
    assert week["hours"] == 5 * 24
    assert week["skill"] > 0.5


def test_a_site_without_a_forecast_is_named_and_not_counted_as_zero(cli, tmp_path):
    config = write_group(tmp_path)
    (tmp_path / "b/weather.csv").unlink()
    assert cli("forecast", "--config", config, "--at", "2024-03-15T09:00").status == 2
    with Store(tmp_path / "state") as store:
        a, both = store.forecasts.latest("a"), store.forecasts.latest("both")
    assert both.power["blend"] == pytest.approx(2 * a.power["blend"])
    assert list(both.stood_aside) == ["b"]
    assert both.fallback


def test_a_group_covers_every_lead_and_keeps_below_its_plants_ceilings(cli, tmp_path):
    config = write_group(tmp_path)
    config.write_text("[schedule]\ndays_ahead = 4\n" + config.read_text())
    assert cli("forecast", "--config", config, "--at", "2024-03-20T09:00").status == 0
    with Store(tmp_path / "state") as store:
        a, b, both = (store.forecasts.latest(name) for name in ("a", "b", "both"))
    assert list(both.leads) == list(both.energy) == [0, 1, 2, 3, 4]
    assert both.power["blend"] == pytest.approx(a.power["blend"] + b.power["blend"])
    # The files are day-ahead archives, which cannot serve later leads.
    assert [both.fallback_at(lead).name for lead in (1, 2)] == ["PHYSICAL", "CLIMATOLOGY"]
    assert both.fallback.name == "PHYSICAL"
    assert (both.quantiles["p90"] <= a.basis["ceiling_kw"] + b.basis["ceiling_kw"] + 1e-6).all()


def test_a_group_across_time_zones_is_refused(cli, tmp_path):
    outcome = cli("forecast", "--config", write_group(tmp_path, timezone="Europe/Athens"))
    assert (outcome.status, "different time zones" in outcome.err) == (2, True)


@pytest.mark.parametrize(("correlation", "expected"), [(0, 0.5), (1 / 3, 0.5**0.5), (1, 1)])
def test_the_band_narrows_as_far_as_errors_cancel(correlation, expected):
    shared, *own = np.random.default_rng(0).normal(size=(5, 20_000))
    errors = [correlation**0.5 * shared + (1 - correlation) ** 0.5 * noise for noise in own]
    parts = [Part(make_site(), None, {1: error}) for error in errors]
    assert error_correlation(parts, 1) ** 0.5 == pytest.approx(expected, abs=0.015)


def test_a_total_has_quarter_hours_only_where_all_its_plants_do():
    fine = Hourly.of(0, {"power_kw": [2, 2], **{name: [2, np.nan] for name in QUARTERS}})
    hourly, sites = Hourly.of(0, {"power_kw": [1, 1]}), [make_site()] * 2
    assert measured_total(sites, [fine, fine])[QUARTERS[1]] == pytest.approx(
        [4, np.nan], nan_ok=True
    )
    assert not measured_total(sites, [fine, hourly]).has(QUARTERS[1])
    assert QUARTERS[1] not in measured_total(sites, [hourly, hourly])


def test_a_total_is_missing_or_flagged_when_a_plant_is():
    a = Hourly.of(0, {"power_kw": [1, 2, 3], "flags": [0, 0, Flag.OUTAGE]})
    b = Hourly.of(0, {"power_kw": [4, np.nan, 6], "flags": [0, np.nan, 0]})
    total = measured_total([make_site()] * 2, [a, b])
    np.testing.assert_array_equal(total["power_kw"], [5, np.nan, 9])
    np.testing.assert_array_equal(total.sound_power(), [5, np.nan, np.nan])
